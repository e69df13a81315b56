"""`mollified` and `state-independent`, by exact solves."""

import math

import pytest

import isframework as isf
from isframework_plugins.networks import Jackson
from isframework_plugins.state_independent import RegionMap, regions, theorems
from support import CUSTOM, assert_agrees, total

BEST = {
    (0.1, 0.45, 0.45): (1.74, 3.93, 4.92),
    (0.1, 0.55, 0.35): (0.79, 0.79, 0.79),
    (0.1, 0.35, 0.55): (3.53, 10.9, 15.9),
    (0.3, 0.36, 0.34): (1.72, 2.46, 2.46),
}
"""The least error per run on a grid of ε and δ, at levels 20, 100 and 200."""


def error_per_run(rates, level, scheme="mollified"):
    return isf.exact(total(rates, level), scheme, tolerance=1e-2).rel_error_per_run


@pytest.mark.parametrize("rates", BEST)
def test_mollified_defaults_are_near_the_best(rates):
    for level, best in zip((20, 100, 200), BEST[rates], strict=True):
        assert error_per_run(rates, level) <= 1.5 * best


@pytest.mark.parametrize(
    "rates", [*BEST, (0.25, 0.375, 0.375), (0.001, 0.2, 0.78), (0.1, 0.3), (0.2, 0.33, 0.31, 0.29)]
)
def test_mollified_defaults_have_finite_variance(rates):
    levels = [*range(5, 21), 30, *([50, 400] if rates[0] < 0.2 else [])]
    assert all(error_per_run(rates, level) < 30 for level in levels)


def test_eps_alone_takes_the_papers_delta():
    options = isf.exact(total((0.1, 0.45, 0.45), 10), "mollified", {"eps": 0.1}).options
    assert options["delta"] == pytest.approx(-0.1 * math.log(0.1))


@pytest.mark.parametrize(
    ("rates", "theorem", "verdict"),
    [
        ((0.1, 0.65, 0.25), "By Theorem 6.6", "bounded error"),
        ((0.1, 0.5, 0.4), "By Theorem 4.1", "exponential growth"),
        ((0.16, 0.43, 0.41), "4.1 and 5.1", "infinite variance"),
    ],
)
def test_the_theorems_are_shown_and_hold(rates, theorem, verdict):
    assert theorem in isf.estimate(total(rates, 10), "state-independent", runs=10).warnings[0]
    assert isf.classify(total(rates, 80), "state-independent").verdict == verdict


def test_the_region_map_solves_borders_and_fills_in_the_rest():
    def by_theorem(points):
        return [
            regions.EXPONENTIAL if theorems.inefficient(*p) else regions.BOUNDED for p in points
        ]

    found = RegionMap.scan(96, by_theorem)
    stable = found.classes >= 0
    points = found.rates[:, stable].T
    assert (found.classes[stable] == by_theorem(points)).mean() > 0.99
    assert found.solved.sum() < 0.4 * stable.sum()


def test_the_onset_of_infinite_variance():
    assert regions.CLASSES[regions.behaviour((0.416, 0.416))] == "infinite from level 7 or less"
    assert regions.CLASSES[regions.behaviour((0.45, 0.45))] != "infinite from level 7 or less"


def test_the_derived_tilt_of_a_tandem_is_the_swap():
    same = isf.Problem(Jackson((0.1, 0), (0.6, 0.3), ((0, 1), (0, 0))), isf.Total(30))
    derived = isf.exact(same, "state-independent").rel_error_per_run
    assert derived == pytest.approx(error_per_run((0.1, 0.6, 0.3), 30, "state-independent"), 0.02)


@pytest.mark.parametrize(("problem", "p"), CUSTOM[::3], ids=["slowdown", "modulated"])
def test_only_an_exact_variance_vouches_for_a_derived_tilt(problem, p):
    result = isf.estimate(problem, "state-independent", runs=100_000, seed=1)
    assert_agrees(result, math.log10(p))
    assert result.rel_error >= result.exact_rel_error_per_run / math.sqrt(result.runs) * 0.999
    blind = isf.estimate(problem, "state-independent", runs=5000, seed=1, exact_check=False)
    assert blind.status == "unreliable"


def test_more_runs_are_not_offered_as_a_cure_for_infinite_variance():
    result = isf.estimate(total((0.1, 0.45, 0.45), 20), "state-independent", runs=1000, seed=1)
    assert result.warnings[-1].startswith("Try --scheme reversal")
