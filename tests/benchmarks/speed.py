"""Simulation on exponential networks: python tests/benchmarks/speed.py [SECTION ...]"""

import time
from functools import partial

import numpy_scheme  # noqa: F401 (it registers itself)
from harness import baseline_pace, command, in_turn, main, pace, report, tandem_file
from rivals import ciw_pace, simpy_pace

import isframework as isf
from isframework.engines.choice import sampler_for

TANDEM, EPS = isf.load("example:tandem"), {"eps": 0.02}


def against_c():
    c = partial(baseline_pace, "mollified", 300_000)
    report("C baseline", f"{1e9 / c():.0f} ns a step")
    for name, *scheme in [
        ("mollified", "mollified", EPS),
        ("The same in NumPy", "plain-numpy", {}),
    ]:
        ratio = in_turn(partial(pace, TANDEM, *scheme, runs=2_000_000), c)
        report(f"{name}, one core", f"{ratio:.1f} times C", "5", ratio >= 5)


def nine_nodes():
    nine = partial(pace, "example:nine-nodes", "mollified")
    ratio = in_turn(partial(nine, runs=50_000), partial(nine, runs=3000, engine="reference"), 3)
    report("Direct kernel, nine nodes", f"{ratio:.0f} times the reference engine", "5", ratio >= 5)
    for level in (25, 250):
        seconds = isf.estimate(
            isf.load("example:nine-nodes", level=level), "reversal", seed=1
        ).seconds
        report(
            f"reversal, nine nodes, level {level}, to 1%", f"{seconds:.2f} s", "1 s", seconds < 1
        )


def workers():
    two, one = (partial(pace, TANDEM, "mollified", EPS, runs=n * 4e6, workers=n) for n in (2, 1))
    ratio = in_turn(two, one, 11)
    report("Two workers", f"{ratio:.2f} times one", "1.7", ratio >= 1.7)


def commands():
    words = "estimate", "example:tandem", "--scheme", "mollified"
    command(*words)
    few, many = (command(*words, "--runs", runs)[1] for runs in (2_000_000, 20_000_000))
    figure = f"{few:.0f} MB, and {many:.0f} MB at ten times the runs"
    report("Peak memory", figure, "400 MB, flat", many < min(400, 1.05 * few))
    for what, arguments, target in [
        ("`isf --help`", ["--help"], 0.5),
        ("`isf estimate example:tandem`", words[:2], 2),
        ("The same with `--scheme mollified`", words, 2),
        ("`isf verify` on that", ["verify", *words[1:]], 10),
    ]:
        seconds = min(command(*arguments)[0] for _ in range(3))
        report(what, f"{seconds:.2f} s", f"{target} s", seconds < target)
    seconds = command("estimate", tandem_file(0.1, [0.55, 0.35], 1000))[0]
    report("`isf estimate` at level 1000", f"{seconds:.1f} s")


def downstream():
    def problem(level):
        model = {"kind": "tandem", "arrival": 0.1, "service": [0.55, 0.35]}
        event = {"kind": "queue", "queue": 2, "level": level, "start": [0.6 * level, 0]}
        return isf.load({"model": model, "event": event})

    jobs = (problem(100), "downstream"), (TANDEM, "mollified")
    ratio = in_turn(*(partial(pace, *job, runs=300_000) for job in jobs), 3)
    report("downstream, steps a second", f"{ratio:.2f} times mollified", "0.5", ratio >= 0.5)
    start = time.perf_counter()
    isf.estimate(problem(100), "downstream", {"eps": 0.05}, runs=10**6, workers=1, seed=1)
    seconds, start = time.perf_counter() - start, time.perf_counter()
    report(
        "downstream, B = 100, a million runs, one core", f"{seconds:.1f} s", "10 s", seconds < 10
    )
    sampler_for(isf.registered(isf.Scheme)["downstream"]().build(problem(500)))
    seconds = time.perf_counter() - start
    report("downstream, the table for B = 500", f"{seconds:.1f} s", "5 s", seconds < 5)


def other_simulators():
    ours = pace(TANDEM, "crude", runs=5_000_000)
    for name, measure in [("SimPy", simpy_pace), ("Ciw", ciw_pace)]:
        theirs = measure(0.1, [0.45, 0.45])
        report(
            name, f"{theirs:,.0f} events a second; crude makes {ours / theirs:.0f} times the steps"
        )


if __name__ == "__main__":
    main(against_c, nine_nodes, workers, commands, downstream, other_simulators)
