"""Tables 1 to 3 and Figures 2 and 3, beside exact solves."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import isframework as isf
from isframework_plugins.downstream.cost import Cost
from isframework_plugins.downstream.picture import plot_regions
from isframework_plugins.downstream.scheme import Downstream
from isframework_plugins.networks import Tandem

# For each table its `domains`, and rows of B, the first queue, p and its relative error.
_PRINTED: dict[int, tuple[int | None, list[tuple[int, int, float, float]]]] = {
    1: (None, [
        (20, 12, 2.00e-5, 7.01e-4), (50, 30, 3.12e-12, 7.67e-4),
        (20, 20, 1.29e-2, 6.38e-4), (50, 50, 3.95e-5, 7.20e-4),
    ]),
    2: (6, [
        (20, 12, 2.00e-5, 7.77e-4), (50, 30, 3.12e-12, 9.98e-4), (100, 60, 1.82e-23, 1.41e-3),
        (20, 20, 1.29e-2, 8.94e-4), (50, 50, 3.94e-5, 1.20e-3), (100, 100, 3.66e-9, 1.57e-3),
    ]),
    3: (2, [
        (20, 12, 2.00e-5, 1.87e-3), (50, 30, 3.12e-12, 2.73e-3), (100, 60, 1.81e-23, 4.48e-3),
        (20, 20, 1.29e-2, 7.02e-3), (50, 50, 3.67e-5, 6.00e-2), (100, 100, 5.62e-9, 6.40e-1),
    ]),
}  # fmt: skip


class Miretskiy(isf.Paper):
    """Tables 1 to 3, the regions of Figures 2 and 3, and the cost in region B1."""

    citation = Downstream.citation

    def reproduce(self, lab: isf.Lab) -> Iterator[isf.Table | isf.Plot]:
        for number, (domains, rows) in _PRINTED.items():
            scheme = f"with {domains} domains" if domains else "in full"
            caption = (
                f"The scheme {scheme}, at (0.1, 0.55, 0.35) and ε = 0.05. Errors are relative, for "
                "a million runs. The exact error is that of the scheme as the paper states it, so "
                "a printed error far from it was measured on other settings, or missed a tail."
            )
            yield isf.Table(f"table-{number}", caption, [_row(lab, domains, *row) for row in rows])
        caption = "The regions and most likely paths when the {} node is slower (Figure {})."
        yield isf.Plot("figure-2", caption.format("second", 2), plot_regions(Cost(0.1, 0.55, 0.35)))
        yield isf.Plot("figure-3", caption.format("first", 3), plot_regions(Cost(0.1, 0.2, 0.7)))
        caption = (
            "At (0.1, 0.35, 0.55). Region B1 of (17) also needs x1 ≤ α2. As printed it takes in "
            "states where its cost is too low. The slope is that of −log p from B = 60 to 120."
        )
        yield isf.Table("region-B1", caption, [_cost_row(lab, x1) for x1 in (0.2, 1.0, 2.0)])


def _problem(service: tuple[float, float], level: int, first: int) -> isf.Problem:
    return isf.Problem(Tandem(0.1, service), isf.Queue(level, queue=2, start=(first, 0)))


def _solve(problem: isf.Problem, options: dict[str, Any] | None = None) -> list[float | None]:
    solved = isf.exact(problem, "downstream" if options else None, options, tolerance=1e-4)
    return [solved.log10_p, solved.rel_error_per_run]


def _row(
    lab: isf.Lab, domains: int | None, level: int, first: int, p: float, error: float
) -> dict[str, Any]:
    problem, options = _problem((0.55, 0.35), level, first), {"eps": 0.05, "domains": domains}
    runs = 10**6 if lab.full else 200_000
    ours = lab.estimate(problem, "downstream", options, runs=runs)
    solved = lab.saved([level, first, options], functools.partial(_solve, problem, options))
    truth, true_error = 10 ** solved[0], float(solved[1]) / 1000
    rounding = 0.005 * 10 ** math.floor(math.log10(p))
    verdict = "agrees"
    if abs(p - truth) > 3 * error * p + rounding:
        verdict = f"printed p is too {'low' if p < truth else 'high'}"
    elif not 0.8 < error / true_error < 1.25:
        verdict = f"p agrees; printed error too {'small' if error < true_error else 'large'}"
    return {
        "B": level,
        "Start": f"({first}, 0)",
        "Printed p": f"{p:.2e}",
        "Measured p": f"{float(ours.p or 0):.3e}",
        "Exact p": f"{truth:.3e}",
        "Printed error": error,
        "Measured error": (ours.sample_rel_error or math.nan) * math.sqrt(runs) / 1000,
        "Exact error": true_error,
        "Status": ours.status,
        "Verdict": verdict,
    }


def _cost_row(lab: isf.Lab, x1: float) -> dict[str, Any]:
    cost = Cost(0.1, 0.35, 0.55)
    problems = [_problem((0.35, 0.55), level, round(x1 * level)) for level in (60, 120)]
    low, high = (lab.saved(p.to_table(), functools.partial(_solve, p))[0] for p in problems)
    slope = (low - high) * math.log(10) / 60
    as_printed = cost.decay_rate - x1 * math.log(cost.first / cost.arrival)
    return {
        "State": f"({x1:g}, 0)",
        "Printed cost": as_printed,
        "Corrected cost": float(cost((x1, 0))),
        "Exact slope": slope,
        "Verdict": "agrees" if abs(as_printed - slope) < 0.03 else "print is wrong",
    }
