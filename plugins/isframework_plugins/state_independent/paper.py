"""The region maps, and the paper's theorems against exact solves."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import isframework as isf
from isframework_plugins.networks import Tandem
from isframework_plugins.state_independent import regions, theorems
from isframework_plugins.state_independent.regions import Point, RegionMap


class Deboer2006(isf.Paper):
    """The region maps of Figures 2 to 4, and Theorems 3.1, 4.1, 5.1 and 6.6."""

    citation = (
        'de Boer (2006), "Analysis of state-independent importance-sampling measures for the '
        'two-node tandem queue", ACM TOMACS 16(3)'
    )

    def reproduce(self, lab: isf.Lab) -> Iterator[isf.Table | isf.Plot]:
        def solve(points: Sequence[Point]) -> list[int]:
            lab.announce("the swap near (μ, ν) = ({:.3f}, {:.3f})".format(*points[0]))
            return list(
                lab.saved(points, functools.partial(regions.behaviours, points, lab.workers))
            )

        resolution = lab.resolution or (400 if lab.full else 120)
        found = RegionMap.scan(resolution, solve)
        caption = (
            f"The swap's error as the level grows (Figure 3), on a grid of step 1/{resolution} and "
            "up to level 160. Near load 1, and on borders, that level is too low to show the "
            "limit. The curves A', C' and D are those of Theorems 6.6, 4.1 and 5.1."
        )
        yield isf.Plot("figure-3", caption, found.plot())
        caption = (
            "The onset of infinite variance (Figure 4). Level 7 holds only near μ = ν = 0.416."
        )
        yield isf.Plot("figure-4", caption, found.plot_onset())
        caption = (
            "Each printed claim, at the solved points where it applies. A point is open if level "
            "160 is too low to show the limit."
        )
        yield isf.Table("theorems", caption, [*_theorems(found), _onset()])
        caption = (
            "Theorem 3.1 says that no constant rates but the swap are efficient. The first row is "
            "the swap for (0.1, 0.6, 0.3). Each other row scales two of its rates by a fifth."
        )
        yield isf.Table("other-tilts", caption, list(_other_tilts(lab)))


def _theorems(found: RegionMap) -> Iterator[dict[str, Any]]:
    first, second = found.rates
    covered = found.solved & (first > second)
    rates, classes = (first[covered], second[covered]), found.classes[covered]
    bad, infinite = classes >= regions.EXPONENTIAL, classes >= regions.INFINITE
    bounded = classes == regions.BOUNDED
    clear = (
        theorems.inefficiency_margin(*rates) > 0.01
    )  # Any nearer, the growth is too slow to see.
    for claim, margin, agrees, against in [
        ("Theorem 4.1: not efficient", theorems.inefficiency_margin, bad, bounded & clear),
        ("Theorem 5.1: infinite variance", theorems.infinite_variance_margin, infinite, bounded),
        ("Theorem 6.6: efficient", theorems.efficiency_margin, bounded, bad),
    ]:
        applies = margin(*rates) > 0
        yield _tally(claim, *(int((applies & mark).sum()) for mark in (applies, agrees, against)))


def _onset() -> dict[str, Any]:
    problem = isf.Problem(Tandem(0.168, (0.416, 0.416)), isf.Total(7))
    six, seven = (isf.exact(problem.at_level(k), "state-independent") for k in (6, 7))
    agrees = seven.rel_error_per_run == math.inf != six.rel_error_per_run
    return _tally("Figure 4: infinite from level 7 at the centre", 1, int(agrees), int(not agrees))


def _tally(claim: str, points: int, agree: int, against: int) -> dict[str, Any]:
    return {
        "Printed claim": claim,
        "Points": points,
        "Agree": agree,
        "Open": points - agree - against,
        "Against": against,
        "Verdict": "differs" if against else "agrees" if agree else "untested",
    }


def _other_tilts(lab: isf.Lab) -> Iterator[dict[str, Any]]:
    problem, swap = isf.Problem(Tandem(0.1, (0.6, 0.3)), isf.Total(160)), (0.3, 0.6, 0.1)
    changes = [(1.0, 1.0, 1.0), *itertools.permutations((0.8, 1.0, 1.2))]
    for change in changes:
        rates = [rate * factor for rate, factor in zip(swap, change, strict=True)]
        rates = [rate / sum(rates) for rate in rates]
        lab.announce("other constant rates")
        growth = lab.saved(["rates", rates], functools.partial(_growth, problem, rates))
        efficient = growth["verdict"] in ("bounded error", "polynomial growth")
        yield {
            "Rates": "({:.3f}, {:.3f}, {:.3f})".format(*rates),
            "Printed claim": "may be efficient" if change == changes[0] else "not efficient",
            "Measured": growth["verdict"],
            "Level": growth["levels"][-1],
            "Error per run": float(growth["errors"][-1]),
            "Verdict": "agrees" if efficient == (change == changes[0]) else "differs",
        }


def _growth(problem: isf.Problem, rates: list[float]) -> dict[str, Any]:
    return isf.classify(problem, "state-independent", {"rates": rates}, max_level=320).to_json()
