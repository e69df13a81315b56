"""The exact solver beside Storm: python tests/benchmarks/solver.py [SECTION ...]"""

import json

from harness import command, main, report, tandem_file
from rivals import storm

import isframework as isf


def solve(arrival, service, level):
    """The result of a fresh `isf exact`, and its peak megabytes."""
    _, peak, output = command("exact", tandem_file(arrival, service, level), "--json")
    return json.loads(output), peak


def beside_storm(arrival, service, level, repeats):
    file = tandem_file(arrival, service, level)
    pairs = [(isf.exact(file), storm(arrival, service, level)) for _ in range(repeats)]
    ours = min((solved for solved, _ in pairs), key=lambda solved: solved.seconds)
    p, seconds = min((theirs for _, theirs in pairs), key=lambda theirs: theirs[1])
    agrees = abs(float(ours.p) / p - 1) < 3e-6
    figure = f"{ours.seconds:.2f} s, against Storm's {seconds:.2f} s"
    report(
        f"{len(service)} nodes, level {level}",
        figure,
        "no slower",
        agrees and ours.seconds <= seconds,
    )


def small():
    beside_storm(0.1, [0.55, 0.35], 400, 5)
    beside_storm(0.1, [0.3] * 3, 100, 5)
    beside_storm(0.04, [0.24] * 4, 50, 5)


def large():
    seconds = solve(0.1, [0.55, 0.35], 1000)[0]["seconds"]
    report("2 nodes, level 1000", f"{seconds:.1f} s", "10 s", seconds < 10)
    beside_storm(0.04, [0.24] * 4, 100, 1)
    solved, peak = solve(0.04, [0.24] * 4, 100)
    report("Its memory", f"{peak:,.0f} MB for {solved['states']:,} states", "1.5 GB", peak < 1500)
    seconds = command("exact", "example:nine-nodes")[0]
    report("Refusing 39 million states", f"{seconds:.1f} s", "2 s", seconds < 2)


if __name__ == "__main__":
    main(small, large)
