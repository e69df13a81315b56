"""Laws as the engine of clocks reads them: tables of their cumulative hazard."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import isframework as isf
from isframework.engines.clocks.hazards import Lookup, cumulative_hazard, time_left_law
from isframework.laws import (
    Discrete,
    Empirical,
    Erlang,
    Gamma,
    Hyperexponential,
    Lognormal,
    Pareto,
    Uniform,
    Weibull,
)

SMOOTH = [
    Lognormal(1, cv=2),
    Pareto(2.5, 1),
    Weibull(0.5, 1),
    Gamma(0.05, mean=1),
    Uniform(1, 3),
    Hyperexponential((9, 1), (6, 0.1)),
]
SCALE = 1e9


def times_at(law, levels):
    times, marks = cumulative_hazard(law, SCALE)
    return np.interp(levels, marks, times) / SCALE


@pytest.mark.parametrize("law", SMOOTH, ids=lambda law: law.name)
def test_a_table_keeps_the_tail_of_its_law_and_the_time_left(law):
    levels = np.geomspace(1e-3, 25, 999)
    assert law.hazard(times_at(law, levels)) == pytest.approx(levels, rel=2e-3)
    rng = np.random.default_rng(1)
    left = law.length_biased(20_000, rng) * rng.random(20_000)
    times, marks = time_left_law(*cumulative_hazard(law, SCALE))
    assert stats.kstest(np.interp(left * SCALE, times, marks), "expon").pvalue > 1e-4


@given(st.dictionaries(st.integers(1, 10**6), st.floats(1e-12, 1), min_size=1, max_size=40))
def test_atoms_are_exact(masses):
    law, levels = Discrete(tuple(masses), tuple(masses.values())), np.geomspace(1e-3, 50, 97)
    assert np.array_equal(times_at(law, levels), law.inverse_hazard(levels))


def test_a_reading_of_much_data_looks_at_few_knots():
    law = Empirical(values=np.random.default_rng(1).lognormal(0, 1, 200_000))
    times, levels = cumulative_hazard(law, SCALE)
    assert np.diff(Lookup.through(levels, times).guide).max() < 100


@attrs.frozen
class OnlySampled(isf.Law):
    expectation, tilt_limit = 1.0, 2.0

    def log_mgf(self, tilts):
        return Erlang(2, 2).log_mgf(tilts)

    def sample(self, tilts, rng):
        return Erlang(2, 2).sample(tilts, rng)


def test_a_law_with_no_hazard_gets_its_tail_from_tilted_samples():
    levels = np.array([0.01, 1, 5, 20, 30])
    assert Erlang(2, 2).hazard(times_at(OnlySampled(), levels)) == pytest.approx(levels, abs=0.05)
