"""The compiled, tilted draws of the GI/GI/1 tandem."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isframework import laws
from isframework_plugins.networks.general import variates

TILTABLE = [
    laws.Uniform(0.5, 3),
    laws.Exponential(mean=0.5),
    laws.Gamma(0.7, rate=2),
    laws.Erlang(3, mean=1.5),
    laws.Erlang(40, mean=1.5),
    laws.Hyperexponential((1, 3), (2, 5)),
    laws.Discrete((0, 1, 4), (2, 1, 1)),
    laws.Deterministic(1.5),
]
DRAWS = 40_000


def drawn(law, tilt, count=DRAWS):
    table = variates.law_table([law], np.zeros(1), [tilt != 0])
    draws = variates.new_draws(table, count, np.random.default_rng(1))
    draws.tilts[:] = tilt
    variates.draw(draws, 0, count)
    return draws.times, draws.log_ratios


@pytest.mark.parametrize("law", TILTABLE, ids=repr)
@pytest.mark.parametrize("tilt", [-3.0, 0.0, 1e-4, 0.8])
def test_draws_have_the_tilted_mean_and_the_exact_ratio(law, tilt):
    times, log_ratios = drawn(law, tilt)
    mean = np.diff(law.log_mgf(tilt + np.array([-1e-5, 1e-5])))[0] / 2e-5
    assert abs(times.mean() - mean) <= 4 * times.std() / DRAWS**0.5 + 1e-8
    assert np.allclose(log_ratios, law.log_mgf(np.array([tilt])) - tilt * times, 0, 1e-9)


@pytest.mark.parametrize("law", [laws.Lognormal(2, 0.5), laws.Weibull(0.5, 2), laws.Pareto(4, 2)])
def test_a_heavy_tail_is_drawn_untilted(law):
    times, log_ratios = drawn(law, 0.0)
    assert abs(times.mean() - 2) <= 4 * times.std() / DRAWS**0.5
    assert not log_ratios.any()


def test_a_law_that_draws_otherwise_is_left_to_itself():
    class Doubled(laws.Uniform):
        def sample(self, tilts, rng):
            return 2 * super().sample(tilts, rng)

    assert variates.law_table([Doubled(0, 1)], np.zeros(1), [False]) is None


@given(st.floats(-1e6, 1e6))
def test_a_uniform_law_takes_any_tilt(tilt):
    times, log_ratios = drawn(laws.Uniform(1, 3), tilt, 64)
    assert ((times >= 1 - 1e-8) & (times <= 3 + 1e-8)).all()
    assert np.isfinite(log_ratios).all()


@given(st.floats(1e-300, 1e300), st.floats(-1000, 0))
def test_the_vector_arithmetic_is_accurate(number, power):
    assert variates.log.py_func(number) == pytest.approx(math.log(number), 1e-12, 0)
    assert variates.expm1.py_func(power) == pytest.approx(math.expm1(power), 1e-11, 1e-300)
