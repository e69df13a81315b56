"""`sadowsky`, `failure-biasing` and `asmussen-kroese` are right, and keep their claims."""

import math

import pytest

import isframework as isf
from isframework.laws import Deterministic, Erlang, Exponential, Lognormal, Pareto, Uniform, Weibull
from isframework_plugins.networks import GeneralTandem, Node, QueueNetwork, Source
from support import assert_near, lone, sampled, total


def per_run(result):
    return result.sample_rel_error * math.sqrt(result.runs)


def test_sadowsky_has_a_bounded_error_at_one_server():
    model = GeneralTandem(Exponential(0.7), [Deterministic(1)])
    low, high = (
        sampled(isf.Problem(model, isf.Total(n)), "sadowsky", runs=2000) for n in (50, 400)
    )
    assert_near(low, 10**-14.48727247)  # By the embedded chain.
    assert per_run(high) < 1.2 * per_run(low) < 2


def test_its_tables_keep_that_error_at_a_high_level():
    model = lone(Uniform(0, 2), Uniform(0, 1))
    low, high = (
        sampled(isf.Problem(model, isf.Total(n)), "sadowsky", runs=200) for n in (20, 2000)
    )
    assert per_run(high) < 1.3 * per_run(low)


@pytest.mark.parametrize("keys", [{}, {"ask": "long-run"}])
def test_sadowsky_is_right_at_two_servers(keys):
    model = lone(Erlang(2, mean=1), Erlang(2, mean=1.2), servers=2)
    problem = isf.Problem(model, isf.Total(30, **keys))
    assert_near(sampled(problem, "sadowsky"), float(isf.exact(problem)))


def test_splitting_takes_its_levels_from_a_subsolution_on_clocks():
    problem = isf.Problem(lone(Exponential(0.5), Uniform(0, 2)), isf.Total(5))
    tilted = sampled(problem, "sadowsky", 0.01)
    split = sampled(problem, "splitting", 0.02, options={"guide": "sadowsky"})
    assert_near(split, float(tilted), tilted.rel_error)


@pytest.mark.parametrize(
    "model",
    [
        lone(Exponential(0.5), Lognormal(1, 1)),
        lone(Uniform(1, 2), Uniform(0, 2), servers=2),
        lone(Exponential(0.5), Uniform(0, 2), patience=Exponential(1)),
        GeneralTandem(Exponential(0.5), [Uniform(0, 2)] * 2),
    ],
)
def test_sadowsky_declines_other_queues(model):
    assert isf.objections(isf.Problem(model, isf.Total(9)))["sadowsky"]


def test_failure_biasing_has_a_bounded_error_as_failures_get_rare():
    errors = [
        isf.exact(total((rate, 1, 2), 4), "failure-biasing").rel_error_per_run
        for rate in (1e-3, 1e-9)
    ]
    assert errors[1] < 1.01 * errors[0] < 10


@pytest.mark.parametrize("rate", [1e-4, 1e-9])
@pytest.mark.parametrize("ask", ["overflow", "mean-time"])
def test_failure_biasing_on_clocks_is_right_at_any_rarity(rate, ask):
    """Two arrivals must come within one service, which has E S² / 2 = 2/3."""
    problem = isf.Problem(lone(Exponential(rate), Uniform(0, 2)), isf.Total(3, ask=ask))
    chance, found = rate**2 * 2 / 3, sampled(problem, "failure-biasing", 0.03)
    assert_near(found, chance if ask == "overflow" else 1 / rate / chance, rate)
    assert per_run(found) < 4


def test_failure_biasing_owns_up_to_cycles_with_no_failure():
    sources = [Source("a", Uniform(0, 4)), Source("a", Exponential(1e-6), batch=5)]
    problem = isf.Problem(QueueNetwork(sources, Node("a", Uniform(0, 2))), isf.Total(9))
    claims = {scheme.name: claim for scheme, claim in isf.applicable(problem)}
    assert claims["failure-biasing"] is isf.Claim.MISLEADING


def delay(service, time, **keys):
    return isf.Problem(lone(Exponential(0.5), service), isf.Delay(time=time, **keys))


def test_asmussen_kroese_has_a_bounded_error_on_a_power_tail():
    law = Pareto(shape=3, mean=1)
    near, far = (sampled(delay(law, t, part="wait"), "asmussen-kroese", 0.01) for t in (1e2, 1e8))
    assert per_run(far) < per_run(near) < 1
    assert float(far) == pytest.approx((2 / 3) ** 3 / 2 / 1e16, rel=1e-5)  # The integrated tail.


@pytest.mark.parametrize("keys", [{}, {"part": "wait"}])
@pytest.mark.parametrize("law", [Lognormal(1, 1), Weibull(0.7, mean=1)])
def test_asmussen_kroese_agrees_with_plain_paths(law, keys):
    plain = sampled(problem := delay(law, 6, **keys), "crude", 0.05)
    assert_near(sampled(problem, "asmussen-kroese", 0.01), float(plain), plain.rel_error)


def test_asmussen_kroese_knows_when_it_missed_the_light_way():
    found = sampled(delay(Lognormal(1, 0.5), 20, part="wait"), "asmussen-kroese", runs=3000)
    assert found.status == "unreliable"
    assert "ordinary services" in found.warnings[0]
