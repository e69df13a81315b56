import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from isframework import laws
from isframework.compiled import alias_table

DENSITIES = {
    laws.Uniform(0.5, 3): stats.uniform(0.5, 2.5).pdf,
    laws.Exponential(mean=0.5): stats.expon(scale=0.5).pdf,
    laws.Gamma(0.7, rate=2): stats.gamma(0.7, scale=0.5).pdf,
    laws.Erlang(3, mean=1.5): stats.gamma(3, scale=0.5).pdf,
    laws.Hyperexponential((1, 3), (2, 5)): lambda x: np.exp(-2 * x) / 2 + 3.75 * np.exp(-5 * x),
}
TILTABLE = [*DENSITIES, laws.Discrete((0, 1, 4), (2, 1, 1)), laws.Deterministic(1.5)]
DRAWS = 40_000


def slope(law, tilt):
    """The tilted mean, which is the slope of the log moment generating function."""
    return float(np.diff(law.log_mgf(tilt + np.array([-1e-5, 1e-5])))[0] / 2e-5)


def assert_mean(times, mean):
    assert abs(times.mean() - mean) <= 4 * times.std() / len(times) ** 0.5 + 1e-8


@pytest.mark.parametrize("law", DENSITIES, ids=repr)
@pytest.mark.parametrize("tilt", [-3.0, 0.0, 0.8])
def test_log_mgf_agrees_with_quadrature(law, tilt):
    low, high = law.support
    value = integrate.quad(lambda x: np.exp(tilt * x) * DENSITIES[law](x), low, min(high, 60))[0]
    assert law.log_mgf(np.array([tilt]))[0] == pytest.approx(np.log(value), abs=1e-7)


@pytest.mark.parametrize("law", TILTABLE, ids=repr)
@pytest.mark.parametrize("tilt", [-3.0, 0.0, 1e-12, 0.8])
@pytest.mark.parametrize("spread", [np.full, lambda size, tilt: np.broadcast_to(tilt, size)])
def test_tilted_draws_have_the_tilted_mean(law, tilt, spread):
    assert_mean(law.sample(spread(DRAWS, tilt), np.random.default_rng(1)), slope(law, tilt))


@pytest.mark.parametrize("law", TILTABLE, ids=repr)
def test_log_mgf_is_accurate_near_zero(law):
    assert law.log_mgf(np.array([1e-13]))[0] == pytest.approx(1e-13 * law.expectation, 1e-6, 0)


@given(st.floats(-1e12, 1e12), st.sampled_from([laws.Uniform(1, 3), laws.Discrete((1, 2, 3))]))
def test_a_bounded_law_takes_any_tilt(tilt, law):
    times = law.sample(np.full(50, tilt), np.random.default_rng(1))
    assert ((times >= 1) & (times <= 3)).all()
    low, high = sorted([tilt, 3 * tilt])
    assert low - 1e-9 <= law.log_mgf(np.array([tilt]))[0] <= high + 1e-9


@given(st.lists(st.floats(0, 1), min_size=1, max_size=12).filter(lambda w: sum(w) > 1e-6))
def test_an_alias_table_holds_its_law(weights):
    law = np.array(weights) / sum(weights)
    keep, other = (table[0] for table in alias_table(law[None]))
    kept = keep.clip(0, 1)
    assert (kept + np.bincount(other, 1 - kept, len(law))) / len(law) == pytest.approx(
        law, abs=1e-9
    )
