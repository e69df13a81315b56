"""Ways in which the GI/GI/1 tandem's samplers could be wrong: starts, ties and inherited claims."""

import math

import attrs
import numpy as np
import pytest
from scipy import stats

import isframework as isf
from isframework.laws import Deterministic, Discrete, Erlang, Exponential, Gamma, Uniform
from isframework_plugins.critical_path import CriticalPath
from isframework_plugins.networks import GeneralTandem, Tandem
from isframework_plugins.residual import Residual
from isframework_plugins.reversal import Reversal
from isframework_plugins.state_independent import StateIndependent
from support import assert_agrees, total

SAMPLERS = [("crude", "direct"), ("crude", "reference"), ("critical-path", None)]

LOADED = [
    ((1, 2, 10), 60, (2, 50)),  # The fast node overflows at once.
    ((1, 2, 5), 60, (5, 40)),
    ((1, 2, 10), 60, (2, 42)),  # That way is about as likely as a new climb.
    ((1, 2, 10), 60, (30, 20)),  # The long queue at the fast node plays no part.
    ((1, 2, 10, 6), 40, (2, 30, 0)),  # The chain begins at one fast node and ends at another.
]


def exponential(rates, level, **keys):
    model = GeneralTandem(Exponential(rates[0]), tuple(map(Exponential, rates[1:])))
    return isf.Problem(model, isf.Total(level, **keys))


def sample(problem, scheme, engine=None, runs=20_000):
    return isf.estimate(problem, scheme, engine=engine, runs=runs, seed=1, exact_check=False)


@pytest.mark.parametrize(("rates", "level", "start"), LOADED)
def test_critical_path_is_right_and_efficient_from_a_loaded_start(rates, level, start):
    result = sample(exponential(rates, level, start=start), "critical-path")
    assert result.status == "ok"
    assert result.rel_error * math.sqrt(result.runs) < 4
    assert_agrees(result, isf.exact(total(rates, level, start=start), tolerance=1e-4).log10_p)


@pytest.mark.parametrize("scheme", [Residual(), StateIndependent()], ids=lambda s: s.name)
@pytest.mark.parametrize(("rates", "level", "start"), LOADED)
def test_the_tilts_by_theta_star_own_up_to_those_starts(scheme, rates, level, start):
    assert scheme.claim(exponential(rates, level, start=start)) is isf.Claim.MISLEADING


@pytest.mark.parametrize(
    "model",
    [
        GeneralTandem(Erlang(2, mean=1), (Uniform(0, 1.4), Gamma(0.5, mean=0.4))),
        GeneralTandem(Deterministic(1), (Uniform(0, 1.4), Uniform(0, 0.9), Uniform(0, 0.9))),
    ],
    ids=["unbounded", "no queue can build downstream"],
)
def test_the_origins_of_a_loaded_start_add_up(model):
    event = isf.Total(8, start=(2, 4)) if model.nodes == 2 else isf.Total(4, start=(2, 1, 0))
    problem = isf.Problem(model, event)
    plain = sample(problem, "crude", runs=200_000)
    assert_agrees(sample(problem, "critical-path"), plain.log10_p, plain.rel_error)


def test_the_swap_is_not_called_efficient_from_a_loaded_start():
    rates = 0.1, 0.65, 0.25
    assert StateIndependent().claim(total(rates, 60)) is isf.Claim.EFFICIENT
    assert StateIndependent().claim(total(rates, 60, start=(30, 5))) < isf.Claim.MEASURED
    assert StateIndependent().claim(total((1, 2, 10), 600, start=(2, 500))) is isf.Claim.MISLEADING


def test_a_constant_tilt_is_flagged_where_two_nodes_are_rivals():
    assert sample(exponential((1, 2, 2.1), 200), "state-independent", runs=8000).status != "ok"
    clear = sample(exponential((1, 30, 2), 30), "state-independent")
    assert clear.status == "ok"
    assert_agrees(clear, isf.exact(total((1, 30, 2), 30)).log10_p)


@pytest.mark.parametrize(("scheme", "engine"), [*SAMPLERS, ("residual", "direct")])
def test_tiny_times_keep_their_order(scheme, engine):
    problem = isf.Problem(GeneralTandem(Gamma(0.05, mean=1), [Gamma(0.05, mean=0.5)]), isf.Total(2))
    assert_agrees(sample(problem, scheme, engine), math.log10(stats.beta.cdf(1 / 3, 0.05, 0.05)))


@pytest.mark.parametrize("scheme", ["crude", "twisted"])
def test_a_tiny_service_breaks_a_tie(scheme, short_training):
    """The second customer finds the first still there just when the gap is 1."""
    model = GeneralTandem(Discrete((1, 9)), (Gamma(0.05, mean=0.01), Deterministic(1)))
    problem = isf.Problem(model, isf.Total(2))
    assert_agrees(sample(problem, scheme), math.log10(0.5))
    assert "tie" in isf.objections(problem)["critical-path"]


def test_times_that_merely_lie_close_are_no_tie():
    """Node 2 holds both customers if the second one's tiny service is the shorter."""
    model = GeneralTandem(Discrete((1, 9)), (Gamma(0.05, mean=0.01), Deterministic(1)))
    problem = isf.Problem(model, isf.Queue(2, queue=2))
    # The cycle lasts while gaps are 1, and overflows once a service is shorter than the last.
    chance = sum(0.5**n * n / math.factorial(n + 1) for n in range(1, 20))
    assert_agrees(isf.estimate(problem, "crude", runs=20_000, seed=1), math.log10(chance))


def test_times_too_tiny_to_order_are_refused():
    model = GeneralTandem(Gamma(0.001, mean=1), [Gamma(0.001, mean=0.5)])
    with pytest.raises(isf.InputError, match="too often for their order"):
        isf.estimate(isf.Problem(model, isf.Total(2)), "crude")


def test_equal_deterministic_times_never_queue():
    model = GeneralTandem(Deterministic(0.3), [Deterministic(0.1 + 0.2)])
    assert isf.estimate(isf.Problem(model, isf.Total(2))).p == "0"
    assert isf.estimate(isf.Problem(model, isf.Total(4, start=[3]))).p == "0"
    with pytest.raises(isf.InputError, match="node 1 is unstable"):
        GeneralTandem(Deterministic(1), [Uniform(0, 2)])


@pytest.mark.parametrize(
    "event",
    [
        isf.Queue(5, queue=2),
        isf.Queue(5, queue=2, start=(1, 2), until="queue-empty"),
        isf.AnyQueue(6, shares=(1, 0.5)),
        isf.AllQueues(2),
    ],
    ids=repr,
)
def test_the_engine_takes_any_stopping_rule(event):
    result = sample(attrs.evolve(exponential((1, 2, 1.5), 1), event=event), "crude", "direct")
    assert_agrees(result, isf.exact(isf.Problem(Tandem(1, (2, 1.5)), event)).log10_p)


def test_a_course_is_honoured_or_objected_to():
    course = isf.Course(home=np.array([1, 1]))
    general, markov = (
        attrs.evolve(make((1, 2, 1.5), 8, start=(2, 2)), course=course)
        for make in (exponential, total)
    )
    assert_agrees(sample(general, "residual"), isf.exact(markov).log10_p)
    assert CriticalPath().objection(general)
    assert Reversal().objection(attrs.evolve(total((1, 2, 1.5), 8), course=course))


class Redrawn(GeneralTandem):
    def draw(self, states, tilts, rng):
        return super().draw(states, tilts, rng)


class Sooner(isf.Total):
    def ended(self, queues):
        return queues.sum(axis=1) <= 1


def test_a_subclass_inherits_no_kernel_and_no_claim():
    single = exponential((1, 2), 6, start=(2,))
    for problem in (
        attrs.evolve(single, model=Redrawn(single.model.arrival, single.model.service)),
        attrs.evolve(single, event=Sooner(6, start=(2,))),
    ):
        assert CriticalPath().objection(problem)
        assert Residual().claim(problem) is StateIndependent().claim(problem) is isf.Claim.NONE
        assert sample(problem, "residual", runs=100).engine == "reference"
    assert_agrees(sample(problem, "residual"), math.log10(1 / 31))


@pytest.mark.parametrize(
    ("base", "problem"),
    [
        (Residual, exponential((1, 2), 6)),
        (CriticalPath, exponential((1, 2), 6)),
        (StateIndependent, total((1, 2), 6)),
        (Reversal, total((1, 2), 6)),
    ],
)
def test_a_subclass_of_a_scheme_inherits_no_claim(base, problem):
    class Altered(base):
        def build(self, problem):
            return super().build(problem)

    assert base().claim(problem) > isf.Claim.NONE == Altered().claim(problem)


def test_pilots_stop_when_the_time_is_out():
    with pytest.raises(isf.OutOfTimeError), isf.budget(0):
        CriticalPath().tune(exponential((1, 2, 2), 10_000), np.random.default_rng(1))
