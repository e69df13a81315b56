"""Measures `twisted`: python tests/benchmarks/twisted.py [SECTION ...]

Times are CPU seconds to 1% on one worker, training included and compiling left out.
"""

import re
import statistics
import subprocess
import tempfile
import time

from fitted import compile_kernels, standard_errors, timed, to_one_percent
from fitted_cases import OVERFLOW
from harness import HERE, main, report
from twisted_cases import FURTHER, LARGE, POOLS, TWIST

import isframework as isf

_build = tempfile.TemporaryDirectory()


def measured(problem, truth, scheme="twisted", **limits):
    """The seconds to 1%, and a line that says how it went."""
    timed(problem, "crude", runs=1)  # It compiles the handlers.
    result, _, seconds = to_one_percent(problem, scheme, max_seconds=120, **limits)
    found = (
        f"z {standard_errors(result, truth):+.1f}" if truth and result.value else f"{result.value}"
    )
    return seconds, f"{result.scheme}, {result.status}, {found}, {seconds:.1f} s"


def against_study(study, cases):
    program, ratios = f"{_build.name}/{study}", []
    source = HERE / "baselines" / study / f"{study}.c"
    flags = "-O3", "-march=native", "-ffast-math"
    subprocess.run(["cc", *flags, source, "-lm", "-o", program], check=True)
    timed(isf.Problem(*TWIST["erlang"][:2]), "twisted", runs=1)
    for name, (model, event, truth) in cases.items():
        printed = subprocess.check_output([program, name], text=True)
        theirs = float(re.search(r"= *([\d.]+)", printed)[1])
        ours, words = measured(isf.Problem(model, event), truth)
        ratios.append(ours / theirs)
        report(name, words, f"{theirs} s in C")
    mean = statistics.geometric_mean(ratios)
    report(f"{study}: our time over C's", f"{mean:.2f}", "at most 1", mean <= 1)


def twist():
    against_study("twist", TWIST)


def pools():
    against_study("pools", POOLS)


def further():
    for name, (model, event, truth) in FURTHER.items():
        report(name, measured(isf.Problem(model, event), truth, "auto")[1])


def large():
    """With no options, on every core."""
    for name, (model, event, _) in LARGE.items():
        problem = isf.Problem(model, event)
        timed(problem, "crude", runs=1)
        began, result = time.perf_counter(), isf.estimate(problem, rel_error=0.05, seed=1)
        seconds = time.perf_counter() - began
        figure = f"{result.status}, {result.value}, {seconds:.0f} s"
        report(name, figure, "5% in 60 s", result.status == "ok" and seconds < 60)


def against_fitted():
    compile_kernels()
    for name, (problem, truth) in OVERFLOW.items():
        theirs = to_one_percent(problem)[2]
        ours, words = measured(problem, truth, timeout=min(max(3 * theirs, 15), 40))
        report(name, words, f"`fitted` takes {theirs:.1f} s", ours < 2 * theirs)


if __name__ == "__main__":
    main(twist, pools, further, large, against_fitted)
