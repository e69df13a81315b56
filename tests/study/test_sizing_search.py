"""The search alone, on curves whose crossing is known, with noise of a known size."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from isframework.study.sizing.grid import SearchGrid
from isframework.study.sizing.search import Reading, Search
from isframework.study.sizing.verdict import verdict

SHAPES = {
    "line": lambda ratio: 20 * (1 - ratio),
    "power": lambda ratio: -8 * math.log(ratio),
    "cliff": lambda ratio: 20 * math.tanh(10 * (1 - ratio)),
    "step": lambda ratio: 5.0 if ratio < 1 else -math.inf,
}
FINEST = 0.003


def searched(excess, grid, seed=None, valid=lambda setting: True, trusted=lambda setting: True):
    """The search, with its status, its warnings and its cost in trials at an error of 1%."""
    rng, costs = np.random.default_rng(seed), []

    def measure(tick, precision, earlier):
        if not valid(setting := grid.setting(tick)):
            return Reading(refusal=ValueError("unstable"))
        error = 0.0 if seed is None else max(precision, FINEST)
        costs.append((0.01 / error) ** 2 if error else 0)
        return Reading(
            excess=excess(setting) + error * rng.normal(),
            error=error,
            is_final=error <= FINEST,
            is_trusted=trusted(setting),
        )

    search = Search(grid, measure, lambda tick: valid(grid.setting(tick)), lambda _: seed is None)
    search.run()
    setting = None if search.best is None else grid.setting(search.best)
    return setting, *verdict(search, "x", True), search.trials, sum(costs)


def whole(start):
    return SearchGrid(start, 1, 100_000, True)


def real(start):
    return SearchGrid(start, start / 1e6, start * 1e6, False)


@settings(max_examples=150)
@given(st.sampled_from(list(SHAPES)), st.floats(1.5, 3000), st.integers(15, 300))
def test_exact_trials_give_the_least_whole_setting(shape, root, start):
    setting, status, _, trials, _ = searched(lambda x: SHAPES[shape](x / root), whole(start))
    assert (setting, status) == (math.ceil(root), "ok")
    assert trials <= 32


@settings(max_examples=150)
@given(st.sampled_from(list(SHAPES)), st.floats(0.01, 100), st.sampled_from([1, -1]))
def test_exact_trials_give_a_real_setting_to_one_percent_either_way(shape, root, sign):
    setting, status, _, trials, _ = searched(lambda x: SHAPES[shape]((x / root) ** sign), real(1))
    assert status == "ok"
    assert 1 - 1e-12 <= (setting / root) ** sign <= 1.01
    assert trials <= 32


@pytest.mark.parametrize("make", [whole, real])
@pytest.mark.parametrize("shape", ["line", "power"])
def test_noisy_trials_are_right_or_say_that_they_cannot_tell(make, shape):
    """A trial is wrong once in 4,000 at worst, and only if it is at the crossing."""
    rng, results = np.random.default_rng(1), []
    for seed in range(200):
        root = rng.uniform(20, 200)
        setting, status, warnings, trials, cost = searched(
            lambda x, root=root: SHAPES[shape](x / root), make(30), seed
        )
        assert setting >= root
        if status == "ok":
            assert setting == math.ceil(root) if make is whole else setting <= 1.01 * root
        else:
            assert status == "incomplete"
            assert "told apart" in warnings[0]
        results.append((status == "ok", trials, cost))
    share, trials, cost = np.mean(results, axis=0)
    assert share > 0.7
    assert trials < 14
    assert cost < 30  # One trial at the finest error costs 11.


def test_settings_that_cannot_be_told_apart_are_named():
    setting, status, warnings, *_ = searched(lambda x: 0.5 * (40 - x), whole(10), seed=1)
    assert (setting, status) == (41, "incomplete")
    assert "40 and 41 can't be told apart" in warnings[0]


def test_a_start_that_is_invalid_is_left_and_the_edge_of_validity_is_found():
    setting, status, warnings, *_ = searched(lambda x: -x / 9, whole(1), valid=lambda x: x > 777)
    assert (setting, status) == (778, "ok")
    assert "unstable" in warnings[0]


def test_an_unreliable_trial_matters_only_if_it_decides():
    def line(x):
        return 40.5 - x

    assert searched(line, whole(10), 1, trusted=lambda x: x > 30)[:2] == (41, "ok")
    assert searched(line, whole(10), 1, trusted=lambda x: x != 40)[:2] == (41, "unreliable")


def test_an_unreliable_trial_on_the_wrong_side_is_overruled():
    def line(x):
        return -math.inf if x == 8 else 40.5 - x

    assert searched(line, whole(10), 1, trusted=lambda x: x != 8)[:2] == (41, "ok")


@pytest.mark.parametrize("start", [10, 45, 90])
@pytest.mark.parametrize("floor", [-3, 3])
def test_a_valley_is_not_monotone(start, floor):
    grid = SearchGrid(start, 1, 100, True, is_given=True)
    _, status, warnings, *_ = searched(lambda x: abs(x - 50) / 3 + floor, grid)
    assert status == "unreliable"
    assert "not monotone" in warnings[0]


@pytest.mark.parametrize("seed", [None, 1])
def test_a_floor_above_the_target_ends_the_search(seed):
    setting, status, warnings, trials, _ = searched(lambda x: max(30 - x, 4), whole(10), seed)
    assert (setting, status) == (None, "ok")
    assert "levelled off" in warnings[0]
    assert trials <= 12


def test_a_number_that_does_not_matter_is_said_not_to():
    setting, _, warnings, *_ = searched(lambda x: 3.0, real(1), seed=1)
    assert setting is None
    assert "does not change" in warnings[0]
