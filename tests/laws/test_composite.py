"""Mixtures, sums, phase-type laws, SciPy's laws and scaled ones."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, stats

import isframework as isf
from isframework.laws import (
    Deterministic,
    Discrete,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Lognormal,
    Mixture,
    Pareto,
    PhaseType,
    Scipy,
    Sum,
    Uniform,
)
from isframework_plugins.networks import Node, QueueNetwork, Source

LEVELS = np.geomspace(1e-16, 700, 500)
LOOP = PhaseType([0.7, 0.3, 0], [[-3, 1, 1], [0.5, -2, 0], [0, 4, -4]])


def queue(service, event=None):
    model = QueueNetwork(Source("a", Exponential(0.3)), Node("a", service))
    return isf.Problem(model, event or isf.Total(12))


@pytest.mark.parametrize(
    ("law", "hazard"),
    [
        (Sum([Gamma(0.5, 1), Gamma(1.7, 1)]), Gamma(2.2, 1).hazard),
        (Sum([Erlang(3, 2), Exponential(2)]), Gamma(4, 2).hazard),
        (Sum([stats.invgauss(1)] * 3), Scipy("invgauss", mu=1 / 3, scale=9).hazard),
        (
            PhaseType([1 - 1e-6, 1e-6], [[-1e3, 0], [0, -1e-5]]),
            Hyperexponential((1 - 1e-6, 1e-6), (1e3, 1e-5)).hazard,
        ),
        (
            Mixture([Exponential(1e9), Exponential(1)], [1e-14, 1 - 1e-14]),
            lambda t: t - np.log1p(1e-14 * np.expm1(t - 1e9 * t)),
        ),
        (Scipy("lognorm", s=1), lambda t: -stats.norm.logsf(np.log(t))),
        (Scipy("rice", b=0), lambda t: t**2 / 2),  # SciPy's own tail ends at a hazard of 37.
        (Scipy("fisk", c=3), lambda t: np.log1p(t**3)),
        (Gamma(2.5, 1).scaled(4), Gamma(2.5, 0.25).hazard),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_the_hazard_and_its_inverse_are_accurate_at_every_level(law, hazard):
    times = law.inverse_hazard(LEVELS)
    assert hazard(times) == pytest.approx(LEVELS, rel=1e-5, abs=0)
    assert law.hazard(times) == pytest.approx(LEVELS, rel=1e-9, abs=0)
    assert law.hazard(np.array([-1, 0, np.inf])).tolist() == [0, 0, np.inf]


@pytest.mark.parametrize("time", [0.5, 3, 40, 1e4])
def test_a_sum_with_heavy_tails_agrees_with_quadrature(time):
    first, second = stats.lognorm(1), stats.pareto(1.5, scale=1 / 3)
    reach = time - 1 / 3
    above = first.sf(reach) + sum(
        integrate.quad(lambda x: first.pdf(x) * second.sf(time - x), *ends, epsabs=0, limit=200)[0]
        for ends in [(0, reach / 100), (reach / 100, 0.99 * reach), (0.99 * reach, reach)]
    )
    law = Sum([Lognormal(np.exp(0.5), np.expm1(1) ** 0.5), Pareto(1.5, 1)])
    assert law.hazard(np.array([time]))[0] == pytest.approx(-np.log(above), rel=1e-5)


@pytest.mark.parametrize(
    "law", [Sum([Uniform(1, 2), Uniform(0, 1)]), Scipy("triang", c=0.5, loc=1, scale=2)]
)
def test_a_bounded_law_is_accurate_near_both_ends(law):
    near = np.geomspace(1e-8, 1, 50)
    assert law.hazard(1 + near) == pytest.approx(-np.log1p(-(near**2) / 2), rel=1e-5, abs=0)
    assert law.hazard(3 - near) == pytest.approx(-np.log(near**2 / 2), rel=1e-5)


@given(st.lists(st.lists(st.integers(1, 9), min_size=1, max_size=4), min_size=1, max_size=3))
def test_the_atoms_of_a_sum_are_the_coefficients_of_a_product(lists):
    product = np.ones(1)
    for values in lists:
        product = np.convolve(product, np.bincount(values) / len(values))
    values, masses = Sum([Discrete(values) for values in lists]).atoms()
    assert values.tolist() == np.flatnonzero(product).tolist()
    assert masses == pytest.approx(product[product > 0])


def test_an_atom_beside_a_density_stays_an_atom():
    cache = Mixture([1, Exponential(1)], [0.9, 0.1])
    law, around = Sum([cache, cache, 0.5]), np.array([2.5 - 1e-12, 2.5])
    assert -np.diff(np.exp(-law.hazard(around)))[0] == pytest.approx(0.81)
    assert law.inverse_hazard(np.array([1.0])) == [2.5]
    assert law.has_atoms
    assert law.atoms() is None


def test_a_sum_with_measured_times_averages_over_them():
    values, times = np.random.default_rng(1).gamma(4, 1, 300), np.array([3.0, 10, 300])
    above = stats.expon.sf(times[:, None] - values).mean(axis=1)
    law = Sum([Empirical(values=values), Exponential(1)])
    assert law.hazard(times) == pytest.approx(-np.log(above), rel=1e-5)


def test_a_phase_type_law_has_the_tail_of_its_matrix_exponential():
    times = np.array([0.01, 1, 30, 400])
    above = [np.sum(LOOP.start @ linalg.expm(time * np.array(LOOP.rates))) for time in times]
    assert LOOP.hazard(times) == pytest.approx(-np.log(above), rel=1e-5)
    assert PhaseType([1, 0], [[-2, 0], [0, -1e-3]]).tilt_limit == 2


def test_phase_types_in_any_combination_are_solved_exactly():
    """The chance that an M/G/1 busy cycle has a second customer is 1 − E exp(−λS)."""
    law = Mixture([Sum([LOOP, Erlang(2, 5)]), Exponential(1).scaled(0.5)], [0.4, 0.6])
    rates = np.array(LOOP.rates)
    loop = LOOP.start @ np.linalg.solve(0.3 * np.eye(3) - rates, -rates.sum(axis=1))
    alone = 0.4 * loop * (5 / 5.3) ** 2 + 0.6 * 2 / 2.3
    assert float(isf.exact(queue(law, isf.Total(2)))) == pytest.approx(1 - alone, rel=1e-6)
    assert Mixture([LOOP, 1], [0.5, 0.5]).phase_type() is None


def test_a_sampled_answer_with_a_scipy_law_is_that_of_its_exact_twin():
    sampled = isf.estimate(queue(stats.gamma(2), isf.Total(4)), "crude", runs=50_000, seed=1)
    exact = float(isf.exact(queue(Erlang(2, 1), isf.Total(4))))
    assert abs(float(sampled) / exact - 1) < 4 * sampled.rel_error


def test_a_discrete_law_of_scipy_lists_its_atoms():
    values, masses = Scipy("poisson", mu=3, loc=1).atoms()
    assert masses == pytest.approx(stats.poisson.pmf(values - 1, 3), rel=1e-9, abs=1e-300)
    assert Source("a", 1, batch=stats.poisson(3, loc=1)).customer_rate == pytest.approx(4)


def test_a_scaled_law_keeps_its_atoms_and_phases():
    law = Discrete((0.1, 0.7)).scaled(3).scaled(1.1)
    assert np.exp(-law.hazard(law.atoms()[0])).tolist() == [0.5, 0]
    assert Erlang(2, 3).scaled(2).phase_type().occupancy.sum() == pytest.approx(4 / 3)
    assert Deterministic(0).scaled(2).length_biased(1, np.random.default_rng(1)) == [0]


def test_a_law_gives_no_more_than_its_parts_do():
    class Doubled(Exponential):
        def sample(self, tilts, rng):
            return 2 * super().sample(tilts, rng)

    for law in (Doubled(1).scaled(2), Sum([Doubled(1), 1]), Mixture([Doubled(1)], [1])):
        assert not any(map(law.gives, ["hazard", "inverse_hazard", "phase_type"]))


def test_paths_reach_every_number_and_the_table_loads_again():
    triangle = {"dist": "scipy", "name": "triang", "c": 0.3, "scale": "2 s"}
    parts = [{"dist": "sum", "parts": [0.1, triangle]}, LOOP.scaled(0.5)]
    problem = queue({"dist": "mixture", "parts": parts, "weights": [0.75, 0.25]})
    root = "model.node.a.service"
    ends = "weights.1 parts.1.parts.1.value parts.1.parts.2.c parts.1.parts.2.scale parts.2.factor"
    for end in [*ends.split(), "parts.2.law.start.1", "parts.2.law.rates.1.2"]:
        assert f"{root}.{end}" in problem.paths()
        changed = problem.replace(f"{root}.{end}", 0.4)
        assert changed.value_at(f"{root}.{end}") == 0.4
        assert changed.value_at(root).expectation != problem.value_at(root).expectation
    assert problem.replace(f"{root}.weights.1", 0.4).value_at(f"{root}.weights") == (0.4, 0.6)
    problem.value_at(root).hazard(np.ones(1))
    assert isf.load(problem.to_table()) == problem == pickle.loads(pickle.dumps(problem))


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ({"dist": "mixture", "parts": [1, 2], "weights": [9, 1]}, "weights must sum to 1.* 10"),
        ({"dist": "mixture", "parts": [1, 2], "weights": [1]}, "weights has length 1"),
        ({"dist": "sum", "parts": [1, {"dist": "gama"}]}, r"parts \(entry 2\).*'gamma'"),
        ({"dist": "sum", "parts": []}, "parts must be a list"),
        ({"dist": "phase-type", "start": [0.5], "rates": [[-1]]}, "start must sum to 1"),
        ({"dist": "phase-type", "start": [1], "rates": [[1]]}, "rates row 1 is not"),
        ({"dist": "phase-type", "start": [1, 0], "rates": [[-1, 1], [2, -2]]}, "never ends"),
        ({"dist": "scipy", "name": "triangle"}, "Did you mean 'triang'"),
        ({"dist": "scipy", "name": "triang"}, "'c' of triang is missing"),
        ({"dist": "scipy", "name": "triang", "c": 2}, "does not allow"),
        ({"dist": "scipy", "name": "triang", "c": 1, "mean": 2}, "unknown key of triang 'mean'"),
        ({"dist": "scipy", "c": 1}, "'name' is missing"),
        (stats.norm(5), "cannot be negative"),
        (stats.pareto(1), "no finite mean"),
        (stats.gamma, "with its parameters given"),
        (stats.rv_histogram(([1], [0, 1]))(), "subclass isf.Law"),
    ],
)
def test_a_bad_law_is_refused_with_its_key(law, message):
    with pytest.raises(isf.InputError, match=message):
        queue(law)
