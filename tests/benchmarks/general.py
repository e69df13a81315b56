"""GI/GI/1 tandems: python tests/benchmarks/general.py [SECTION ...]"""

import statistics
import time
from functools import partial

from harness import baseline, baseline_pace, in_turn, main, pace, report

import isframework as isf
from isframework.laws import Exponential, Uniform
from isframework_plugins.networks import GeneralTandem
from isframework_plugins.residual.paper import MODELS, PRINTED_RUNS, printed


def at_level(table, level):
    model, scale = MODELS[table]
    return isf.Problem(model, isf.Total(level)), "residual", {"eps": scale / level**0.5}


def residual():
    for table, runs in [(4, 10_000), (7, 100_000)]:
        ours = partial(pace, *at_level(table, 100), runs=runs)
        ratio = in_turn(ours, partial(baseline_pace, "residual", table, 100, runs))
        report(f"residual, Table {table}, one core", f"{ratio:.1f} times C", "1.5", ratio >= 1.5)
    start = time.perf_counter()
    for row in printed(7):
        isf.estimate(*at_level(7, int(row["level"])), runs=PRINTED_RUNS, seed=1)
    seconds = time.perf_counter() - start
    report("Table 7 in full, two cores", f"{seconds:.0f} s", "120 s", seconds < 120)


def critical_path():
    """One core each. C's time to 1% follows from its time a run and the printed error."""
    isf.estimate("example:uniform", "critical-path", runs=1)
    ratios = []
    for table in MODELS:
        row = printed(table)[2]
        runs = int(1e7 / row["seconds"])
        theirs = baseline("residual", table, 100, runs)["seconds"] * PRINTED_RUNS / runs
        theirs *= (row["rel_error"] / 0.01) ** 2
        result = isf.estimate(at_level(table, 100)[0], "critical-path", seed=1, workers=1)
        ours = result.setup_seconds + result.seconds
        ratios.append(theirs / ours)
        figure = f"{ours:.2f} s, {ratios[-1]:.1f} times less than C"
        report(
            f"critical-path to 1%, Table {table}",
            figure,
            "1",
            result.status == "ok" and ours < theirs,
        )
    mean = statistics.geometric_mean(ratios)
    report("Their geometric mean", f"{mean:.0f}", "15", mean >= 15)


def harder_tandems():
    for name, arrival, service, level in [
        ("2 exponential nodes", 0.1, [Exponential(0.45)] * 2, 100),
        ("3 exponential nodes", 0.1, [Exponential(0.3)] * 3, 50),
        ("4 exponential nodes", 0.04, [Exponential(0.24)] * 4, 50),
        ("3 uniform nodes", 0.5, [Uniform(0, 3)] * 3, 50),
        ("4 uniform nodes", 0.5, [Uniform(0, 3)] * 4, 50),
    ]:
        problem = isf.Problem(GeneralTandem(Exponential(arrival), service), isf.Total(level))
        result = isf.estimate(problem, "critical-path", seed=1)
        figure = f"{result.setup_seconds + result.seconds:.1f} s"
        report(f"critical-path to 1%, {name}, level {level}", figure, "60 s", result.status == "ok")


if __name__ == "__main__":
    main(residual, critical_path, harder_tandems)
