"""Tables 1 to 3 and Figures 2 to 5, beside exact solves."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import isframework as isf
from isframework_plugins.downstream.cost import Cost
from isframework_plugins.downstream.picture import plot_regions
from isframework_plugins.downstream.scheme import Downstream
from isframework_plugins.networks import Tandem
from isframework_plugins.surfaces import plot_minimum

# For each table its `domains`, and rows of B, the first queue, ψ, p and its relative error.
_PRINTED: dict[int, tuple[int | None, list[tuple[int, int, float, float, float]]]] = {
    1: (None, [
        (20, 12, 1.96, 2.00e-5, 7.01e-4), (50, 30, 1.98, 3.12e-12, 7.67e-4),
        (20, 20, 1.92, 1.29e-2, 6.38e-4), (50, 50, 1.96, 3.95e-5, 7.20e-4),
    ]),
    2: (6, [
        (20, 12, 1.95, 2.00e-5, 7.77e-4), (50, 30, 1.97, 3.12e-12, 9.98e-4),
        (100, 60, 1.98, 1.82e-23, 1.41e-3), (20, 20, 1.86, 1.29e-2, 8.94e-4),
        (50, 50, 1.91, 3.94e-5, 1.20e-3), (100, 100, 1.93, 3.66e-9, 1.57e-3),
    ]),
    3: (2, [
        (20, 12, 1.86, 2.00e-5, 1.87e-3), (50, 30, 1.91, 3.12e-12, 2.73e-3),
        (100, 60, 1.94, 1.81e-23, 4.48e-3), (20, 20, 1.10, 1.29e-2, 7.02e-3),
        (50, 50, 1.18, 3.67e-5, 6.00e-2), (100, 100, 1.30, 5.62e-9, 6.40e-1),
    ]),
}  # fmt: skip

_BARE = (
    "Section 6 gives this scheme by its rates alone, so it runs with no boundary strips, and a "
    "blocked service keeps its probability, as in (1). With the strips of ε = 0.05 the error "
    "is as a rule further from the print."
)
_NOTES = {
    1: [
        "The printed errors are below the exact ones of the scheme as stated, and the gap widens "
        "with B. They are close to those of the same rates with no strips, so the strips seem to "
        "have had little part in the printed runs."
    ],
    2: [_BARE],
    3: [
        _BARE,
        "From (B, 0) the weights are heavy-tailed. A sample's error is then itself unsteady, and "
        "as a rule too small: at B = 100 a million runs miss the paths that carry the variance.",
    ],
}


class Miretskiy(isf.Paper):
    """Tables 1 to 3, Figures 2 to 5, and the cost in region B1."""

    citation = Downstream.citation

    def reproduce(self, lab: isf.Lab) -> Iterator[isf.Table | isf.Plot]:
        for number, (domains, printed) in _PRINTED.items():
            scheme = f"with {domains} domains" if domains else "in full, with ε = 0.05"
            caption = (
                f"Table {number}: the scheme {scheme}, at (0.1, 0.55, 0.35). Errors are relative, "
                "for a million runs. The efficiency ψ is log E[L²] / log p, and at best 2."
            )
            rows = [_row(lab, domains, *row) for row in printed]
            yield isf.Table(f"table-{number}", caption, rows, _NOTES[number])
        yield from _figures()
        caption = (
            "At (0.1, 0.35, 0.55). Region B1 of (17) also needs x1 ≤ α2. As printed it takes in "
            "states where its cost is too low. The slope is that of −log p from B = 60 to 120."
        )
        yield isf.Table("region-B1", caption, [_cost_row(lab, x1) for x1 in (0.2, 1.0, 2.0)])


def _figures() -> Iterator[isf.Plot]:
    cases = [(2, "second", (0.55, 0.35), "W"), (3, "first", (0.2, 0.7), "V")]
    for number, slower, service, _ in cases:
        caption = (
            f"Figure {number}: regions and most likely paths when the {slower} node is slower."
        )
        yield isf.Plot(f"figure-{number}", caption, plot_regions(Cost(0.1, *service)))
    for number, slower, service, letter in cases:
        caption = (
            f"Figure {number + 2}: the least of {letter}1, {letter}2 and {letter}3 when the "
            f"{slower} node is slower, and where each is least. The paper gives no numbers for it. "
            f"Here the rates are those of Figure {number}, and δ = 0.1."
        )
        soft_min = Downstream(eps=0.05, delta=0.1).soft_min(_problem(service, 100, 1))
        yield isf.Plot(f"figure-{number + 2}", caption, plot_minimum(soft_min, letter, 1.2))


def _problem(service: tuple[float, float], level: int, first: int) -> isf.Problem:
    return isf.Problem(Tandem(0.1, service), isf.Queue(level, queue=2, start=(first, 0)))


def _solve(problem: isf.Problem, options: dict[str, Any] | None = None) -> list[float | None]:
    solved = isf.exact(problem, "downstream" if options else None, options, tolerance=1e-4)
    return [solved.log10_p, solved.rel_error_per_run]


def _row(
    lab: isf.Lab, domains: int | None, level: int, first: int, psi: float, p: float, error: float
) -> dict[str, Any]:
    problem, runs = _problem((0.55, 0.35), level, first), 10**6 if lab.full else 200_000
    stripped, bare = {"eps": 0.05, "domains": domains}, {"strips": False, "domains": domains}
    options, other = (bare, stripped) if domains else (stripped, bare)
    ours = lab.estimate(problem, "downstream", options, runs=runs)
    solved, otherwise = (
        lab.saved([level, first, each], functools.partial(_solve, problem, each))
        for each in (options, other)
    )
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
        "Printed ψ": f"{psi:.2f}",
        "Exact ψ": f"{2 + math.log10(1 + float(solved[1]) ** 2) / solved[0]:.2f}",
        f"Error {'with' if domains else 'without'} strips": float(otherwise[1]) / 1000,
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
