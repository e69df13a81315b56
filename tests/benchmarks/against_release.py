"""Processor time against another installation: python tests/benchmarks/against_release.py PYTHON

PYTHON is the interpreter of an environment that holds an earlier release. The two take turns.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile

WORKER = """
import sys, time
import isframework as isf
from isframework_plugins.networks import Tandem
from isframework_plugins.residual.paper import MODELS

def total(rates, level, **keys):
    return isf.Problem(Tandem(rates[0], rates[1:]), isf.Total(level, **keys))

def table(number):
    return isf.Problem(MODELS[number][0], isf.Total(100))

def steps(problem, scheme, runs, **options):
    settings = {"runs": runs, "workers": 1, "seed": 1, "exact_check": False}
    return isf.estimate(problem, scheme, options, **settings).steps

def answer(problem, scheme, seeds=iter(range(1000))):
    return bool(isf.estimate(problem, scheme, rel_error=0.02, workers=1, seed=next(seeds)))

def solve(problem):
    return bool(isf.exact(problem))

for line in sys.stdin:
    began = time.process_time()
    units = eval(line)
    print((time.process_time() - began) / units, flush=True)
"""
JOBS = {
    "mollified, table engine": "steps('example:tandem', 'mollified', 500_000)",
    "crude, table engine": "steps('example:tandem', 'crude', 5_000_000)",
    "mollified, direct kernel": "steps('example:nine-nodes', 'mollified', 20_000)",
    "reversal": "steps('example:nine-nodes', 'reversal', 50_000)",
    "downstream": "steps('example:downstream', 'downstream', 500_000)",
    "splitting": "steps(total((0.1, 0.55, 0.35), 20), 'splitting', 20_000)",
    "residual, Table 7": "steps(table(7), 'residual', 30_000, eps=0.0025)",
    "critical-path, Table 7": "steps(table(7), 'critical-path', 50_000, shares=[0.3, 0.03])",
    "fitted, 2 nodes": "answer(total((0.1, 0.45, 0.45), 100), 'fitted')",
    "fitted, 6 nodes": "answer(total((1, 3, 4, 2.5, 5, 3, 4), 30), 'fitted')",
    "fitted, long run": "answer(total((1, 3, 2.5, 4), 25, ask='long-run'), 'fitted')",
    "fitted, heavy load": "answer(total((1, 1.15, 1.3), 100, ask='long-run'), 'fitted')",
    "fitted, phases": "answer('example:blocking', 'fitted')",
    "mollified, mean time": "answer(total((1, 3, 2.5), 25, ask='mean-time'), 'mollified')",
    "mollified, within": "answer(total((1, 3, 2.5), 25, ask='within', time=1e6), 'mollified')",
    "auto, 9 nodes": "answer('example:nine-nodes', 'auto')",
    "exact, 2 nodes": "solve(total((0.1, 0.55, 0.35), 400))",
    "exact, 3 nodes": "solve(total((0.1, 0.3, 0.3, 0.3), 100))",
    "exact, 4 nodes": "solve(total((0.04, 0.24, 0.24, 0.24, 0.24), 50))",
    "verify": "bool(isf.verify('example:tandem', 'mollified'))",
}
COMMANDS = ["--help", "estimate example:tandem", "estimate example:tandem --scheme mollified"]


class Installation:
    def __init__(self, python, environment):
        self.python, self.where = python, {"cwd": tempfile.gettempdir(), "env": environment}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.worker = subprocess.Popen([python, "-c", WORKER], **pipes, **self.where)

    def seconds(self, job):
        if job in COMMANDS:
            before, words = os.times(), [self.python, "-m", "isframework", *job.split()]
            subprocess.run(words, capture_output=True, check=True, **self.where)
            return sum(os.times()[2:4]) - sum(before[2:4])
        print(JOBS[job], file=self.worker.stdin, flush=True)
        return json.loads(self.worker.stdout.readline())


if __name__ == "__main__":
    now = Installation(sys.executable, os.environ)
    then = Installation(sys.argv[1], os.environ | {"PYTHONPATH": ""})
    for job in [*JOBS, *COMMANDS]:
        if all(word in job for word in sys.argv[2:]):
            ratios = [now.seconds(job) / then.seconds(job) for _ in range(6)][1:]
            print(f"{job}: {statistics.median(ratios):.2f} of the time", flush=True)
