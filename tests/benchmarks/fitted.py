"""Measures `fitted`. Run: python tests/benchmarks/fitted.py [SECTION ...]

Times are CPU seconds on one worker, training included and compiling left out.
"""

import math
import statistics
import time
from unittest import mock

import numpy as np
from fitted_cases import LONG_RUN, OVERFLOW, random_problem
from harness import main, report

import isframework as isf
from isframework_plugins.fitted import fit, pilot, training, warm_up

RIVAL_SECONDS = 5


def timed(problem, scheme="fitted", seed=1, **keywords):
    began = time.process_time()
    result = isf.estimate(problem, scheme, seed=seed, workers=1, exact_check=False, **keywords)
    return result, time.process_time() - began


def standard_errors(result, truth):
    """How far the estimate is above the `truth`, in its own standard errors."""
    return (1 - truth / float(result)) / result.rel_error if result.value else -math.inf


def to_one_percent(problem, scheme="fitted", **keywords):
    """A result at 2%, its seconds, and the seconds that 1% would take at the same pace."""
    result, seconds = timed(problem, scheme, rel_error=0.02, **keywords)
    sampling = seconds * result.seconds / (result.seconds + result.setup_seconds)
    more = max((result.rel_error or math.inf) / 0.01, 1) ** 2
    return result, seconds, seconds + sampling * (more - 1)


def compile_kernels():
    timed(OVERFLOW["loaded-2"][0], runs=1)


def _cases(cases):
    compile_kernels()
    for name, (problem, truth) in cases.items():
        result, seconds, longer = to_one_percent(problem, max_seconds=600)
        off = standard_errors(result, truth) if truth else 0.0
        figure = (
            f"{result.status}, z {off:+.1f}, {seconds:.1f} s to 2%, {longer:.1f} s to 1%, "
            f"error per run {result.rel_error * math.sqrt(result.runs):.2f}"
        )
        met = result.status == "ok" and abs(off) < 4 and seconds < 60
        report(name, figure, "right and ok in 30 s on two cores", met)


def overflow():
    _cases(OVERFLOW)


def long_run():
    _cases(LONG_RUN)


def with_no_options():
    """By `auto` on every core, in real seconds. The true values are good to 0.4%."""
    compile_kernels()
    for name, (problem, truth) in OVERFLOW.items():
        began = time.perf_counter()
        result = isf.estimate(problem, rel_error=0.02, seed=1)
        seconds, off = time.perf_counter() - began, (float(result) / (truth or float(result)) - 1)
        met = (
            result.status == "ok"
            and abs(off) < 4 * math.hypot(result.rel_error, 0.004)
            and seconds < 30
        )
        figure = f"{result.scheme}, {result.status}, {off:+.1%}, {seconds:.1f} s"
        report(name, figure, "right and ok in 30 s", met)


def rivals():
    """The quickest of the other schemes that is ok and right."""
    for name, (problem, truth) in OVERFLOW.items():
        times = {}
        for scheme, _ in isf.applicable(problem):
            if scheme.name != "fitted" and not scheme.rarest:
                result, _, seconds = to_one_percent(problem, scheme, timeout=RIVAL_SECONDS)
                if result.status == "ok" and not (
                    truth and abs(standard_errors(result, truth)) > 4
                ):
                    times[scheme.name] = seconds
        best = min(times, key=times.get, default=None)
        report(name, f"{best}, {times[best]:.2f} s to 1%" if best else "no other scheme is ok")


def random_networks():
    offs = []
    for seed in range(100):
        problem = random_problem(seed)
        result, _ = timed(problem, seed=seed, rel_error=0.02)
        if result.status == "ok":
            offs.append(abs(standard_errors(result, float(isf.exact(problem)))))
    outside = int((np.array(offs) > 1.96).sum())
    report("random networks that are ok", len(offs), "95 of 100", len(offs) >= 95)
    report("ok, but outside the 95% interval", outside, "at most 7", outside <= 7)
    report("the most standard errors out", f"{max(offs):.1f}", "under 5", max(offs) < 5)


def constants():
    """The time to 1% with each constant at a third and at three times, over that as it is."""

    def typical():
        names = "six-last", "priority-6", "jackson-8-total"
        problems = [OVERFLOW[name][0] for name in names] + [LONG_RUN["long-pipeline"][0]]
        runs = (to_one_percent(p, seed=seed)[2] for p in problems for seed in (1, 2))
        return statistics.geometric_mean(runs)

    compile_kernels()
    usual = typical()
    for module, names in {
        fit: "_PATH _ANCHORS _COMMON _SCATTERED _ROOF _RIDGE _ITERATIONS",
        pilot: "_FOCUS",
        warm_up: "_CUTS",
        training: "_POINTS_A_WEIGHT _PILOT_RUNS _PILOT_STEPS",
    }.items():
        for name in names.split():
            value, ratios = getattr(module, name), []
            for factor in 1 / 3, 3:
                with mock.patch.object(module, name, type(value)(factor * value)):
                    ratios.append(f"{typical() / usual:.2f}")
            report(f"{name} = {value}", " and ".join(ratios))


if __name__ == "__main__":
    main(overflow, long_run, with_no_options, rivals, random_networks, constants)
