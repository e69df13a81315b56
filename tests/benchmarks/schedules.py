"""The default ε and δ against the best on a grid: python tests/benchmarks/schedules.py

ε = c / N and δ = kε. Each row has exact errors per run.
"""

import itertools

from harness import main, report

import isframework as isf
from isframework_plugins.networks import Tandem

WIDTHS, LAYERS = (0.7, 1, 1.5, 2, 3), (0.5, 1, 1.5, 2, 3, 4)
RATES = (0.1, 0.45, 0.45), (0.1, 0.55, 0.35), (0.1, 0.35, 0.55), (0.3, 0.36, 0.34)


def against_grid(scheme, rates, event):
    problem = isf.Problem(Tandem(rates[0], rates[1:]), event)
    fixed = {"floor": "smooth"} if scheme == "downstream" else {}

    def error(**options):
        return isf.exact(problem, scheme, fixed | options, tolerance=1e-2).rel_error_per_run

    best, c, k = min(
        (error(eps=c / event.level, delta=k * c / event.level), c, k)
        for c, k in itertools.product(WIDTHS, LAYERS)
    )
    what = f"{scheme}, {rates}, level {event.level}, from {event.start or 'empty'}"
    report(what, f"{error():.3g}", f"the best is {best:.3g}, at c = {c} and k = {k}")


def mollified():
    for rates, level in itertools.product([*RATES, (0.1, 0.3, 0.3, 0.3)], (20, 60)):
        against_grid("mollified", rates, isf.Total(level))


def downstream():
    for rates, start in itertools.product(RATES[:3], [None, (18, 0)]):
        against_grid("downstream", rates, isf.Queue(30, queue=2, start=start))


if __name__ == "__main__":
    main(mollified, downstream)
