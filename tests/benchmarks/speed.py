"""Simulation on exponential networks: python tests/benchmarks/speed.py [SECTION ...]"""

import time

import numpy_scheme  # noqa: F401 (it registers itself)
from harness import baseline_pace, command, main, pace, report, tandem_file
from rivals import ciw_pace, simpy_pace

import isframework as isf
from isframework.simulation.engines import sampler_for

TANDEM, EPS = isf.load("example:tandem"), {"eps": 0.02}


def against_c():
    c = baseline_pace("mollified", 300_000)
    report("C baseline", f"{1e9 / c:.1f} ns a step")
    for name, scheme, options in [
        ("mollified", "mollified", EPS),
        ("plain NumPy", "plain-numpy", {}),
    ]:
        ours = pace(TANDEM, scheme, options, runs=2_000_000)
        figure = f"{ours / c:.1f} times C ({1e9 / ours:.1f} ns a step)"
        report(f"{name}, one core", figure, "5", ours >= 5 * c)


def nine_nodes():
    direct = pace("example:nine-nodes", "mollified", runs=50_000)
    reference = pace("example:nine-nodes", "mollified", runs=3000, engine="reference")
    figure = f"{direct / reference:.0f} times the reference engine"
    report("Direct kernel, nine nodes", figure, "5", direct >= 5 * reference)
    for level in (25, 250):
        seconds = isf.estimate(
            isf.load("example:nine-nodes", level=level), "reversal", seed=1
        ).seconds
        report(
            f"reversal, nine nodes, level {level}, to 1%", f"{seconds:.2f} s", "1 s", seconds < 1
        )


def workers():
    one, two = (pace(TANDEM, "mollified", EPS, runs=5_000_000, workers=n) for n in (1, 2))
    report("Two workers", f"{two / one:.2f} times one", "1.7", two >= 1.7 * one)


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

    paces = pace(problem(100), "downstream", runs=500_000), pace(TANDEM, "mollified", runs=500_000)
    ratio = paces[0] / paces[1]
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
