"""`isf benchmark` on one core, with its clock in CPU seconds, so that other work does not count.

python tests/benchmarks/standings.py FOLDER
"""

import sys
import time
from unittest import mock

import isframework as isf

LEFT_OUT = "auto", "crude", "cross-entropy", "splitting", "windows"

if __name__ == "__main__":
    schemes = [name for name in isf.registered(isf.Scheme) if name not in LEFT_OUT]
    with mock.patch("time.perf_counter", time.process_time):
        print(isf.benchmark(schemes, seconds=10, workers=1, seed=1, out=sys.argv[1]))
