import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import isframework as isf
from isframework import laws
from isframework.compiled import alias_table

DENSITIES = {
    laws.Uniform(0.5, 3): stats.uniform(0.5, 2.5).pdf,
    laws.Exponential(mean=0.5): stats.expon(scale=0.5).pdf,
    laws.Gamma(0.7, rate=2): stats.gamma(0.7, scale=0.5).pdf,
    laws.Weibull(1, 0.5): stats.expon(scale=0.5).pdf,
    laws.Weibull(1.3, 0.5): stats.weibull_min(1.3, scale=0.5 / special.gamma(1 + 1 / 1.3)).pdf,
    laws.Weibull(6, 2): stats.weibull_min(6, scale=2 / special.gamma(7 / 6)).pdf,
    laws.Erlang(3, mean=1.5): stats.gamma(3, scale=0.5).pdf,
    laws.Hyperexponential((1, 3), (2, 5)): lambda x: np.exp(-2 * x) / 2 + 3.75 * np.exp(-5 * x),
    laws.Mixture([laws.Erlang(2, 3), laws.Exponential(2)], [0.25, 0.75]): lambda x: (
        2.25 * x * np.exp(-3 * x) + 1.5 * np.exp(-2 * x)
    ),
    laws.Sum([0.5, laws.Erlang(2, 2), laws.Exponential(2)]): stats.gamma(3, 0.5, 0.5).pdf,
    laws.PhaseType([1, 0], [[-4, 2], [0, -2]]): stats.expon(scale=0.5).pdf,
    laws.Gamma(0.7, rate=4).scaled(2): stats.gamma(0.7, scale=0.5).pdf,
}
TILTABLE = [*DENSITIES, laws.Discrete((0, 1, 4), (2, 1, 1)), laws.Deterministic(1.5)]
TILTABLE.append(laws.Empirical(values=np.arange(50) ** 2 / 500))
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


HEAVY = [laws.Lognormal(2, 1.5), laws.Pareto(3.5, 2), laws.Weibull(0.5, 2)]
HEAVY += [laws.Scipy("fisk", c=4), laws.Mixture([0, HEAVY[0]], [0.3, 0.7]), laws.Sum(HEAVY[:2])]


@pytest.mark.parametrize("law", TILTABLE + HEAVY, ids=repr)
def test_the_hazard_and_its_inverse_describe_the_draws(law):
    rng = np.random.default_rng(1)
    times = law.sample(np.zeros(DRAWS), rng)
    assert_mean(times, law.expectation)
    assert_mean(law.inverse_hazard(rng.standard_exponential(DRAWS)), law.expectation)
    for time in np.quantile(times, [0.1, 0.5, 0.99], method="lower"):
        assert_mean(times > time, np.exp(-law.hazard(np.array([time]))[0]))
    assert law.gives("hazard")
    assert law.gives("inverse_hazard")


@pytest.mark.parametrize(
    ("law", "time", "hazard"),
    [
        (laws.Erlang(3, rate=2), 500, 1000 - np.log(1 + 1000 + 1000**2 / 2)),
        (laws.Gamma(0.5, rate=1), 900, -np.log(2) - special.log_ndtr(-(1800**0.5))),
        (laws.Erlang(2, rate=1), 1e-9, 5e-19),
        (laws.Hyperexponential((1, 3), (2, 5)), 1000, 2000 + np.log(4)),
        (laws.Lognormal(np.exp(0.5), np.expm1(1) ** 0.5), np.exp(50), -stats.norm.logsf(50)),
        (laws.Pareto(2, 2), 1e100, 200 * np.log(10)),
        (laws.Weibull(0.5, 2), 1e8, 1e4),
    ],
)
def test_the_hazard_is_accurate_at_both_ends(law, time, hazard):
    assert law.hazard(np.array([time], dtype=float))[0] == pytest.approx(hazard, 1e-8, 0)
    assert law.inverse_hazard(np.array([hazard]))[0] == pytest.approx(time, 1e-8, 0)


class Released(isf.Law):
    """A law with only the three members that a plugin must define."""

    expectation = 1.0

    def log_mgf(self, tilts):
        return laws.Uniform(0, 2).log_mgf(tilts)

    def sample(self, tilts, rng):
        return laws.Uniform(0, 2).sample(tilts, rng)


@pytest.mark.parametrize("law", [*TILTABLE, *HEAVY, Released()], ids=lambda law: law.name)
def test_the_gap_that_covers_an_instant_is_biased_by_its_length(law):
    rng = np.random.default_rng(1)
    covering, plain = law.length_biased(DRAWS, rng), law.sample(np.zeros(DRAWS), rng)
    assert_mean(1 / (1 + covering) - plain / (1 + plain) / law.expectation, 0)


def test_a_law_says_what_it_cannot_give():
    class Doubled(laws.Exponential):
        def sample(self, tilts, rng):
            return 2 * super().sample(tilts, rng)

    class Keyed(Released):
        atoms = 3

    for law in (Released(), Doubled(1), Keyed()):
        assert not any(map(law.gives, ["hazard", "inverse_hazard", "phase_type", "atoms"]))
    with pytest.raises(isf.NotApplicableError, match="Define `hazard`"):
        Released().inverse_hazard(np.ones(1))


@pytest.mark.parametrize("law", HEAVY, ids=repr)
def test_a_heavy_tail_refuses_a_tilt_and_names_the_remedy(law):
    assert law.tilt_limit == 0
    with pytest.raises(isf.InputError, match="twisted"):
        law.sample(np.full(2, 0.1), np.random.default_rng(1))


def test_many_values_take_different_tilts_in_one_batch():
    law, tilts = laws.Discrete(np.linspace(0, 2, 20_000)), np.tile([-2.0, 0.0, 3.0], DRAWS // 3)
    times = law.sample(tilts, np.random.default_rng(1))
    for first in range(3):
        assert_mean(times[first::3], slope(law, tilts[first]))
    assert law.log_mgf(tilts) == pytest.approx(laws.Uniform(0, 2).log_mgf(tilts), abs=1e-3)


def test_many_values_take_one_tilt_after_another_and_can_still_be_sent():
    times, rng = np.linspace(0, 4, 500) ** 2, np.random.default_rng(1)
    law = laws.Empirical(values=times)
    for tilt in (0.3, -2, 0.3, 0):
        draws = law.sample(np.full(20_000, tilt), rng)
        mean = np.average(times, weights=np.exp(tilt * times))
        assert abs(draws.mean() - mean) < 4 * stats.sem(draws)
    assert pickle.loads(pickle.dumps(law)) == law
