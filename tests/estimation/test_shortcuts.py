"""A subclass that overrides a method gets no fast path that was written for the old one."""

import attrs
import numpy as np
import pytest

import isframework as isf
from isframework_plugins.networks import Tandem
from support import assert_agrees

PLAIN = Tandem(0.2, (0.45, 0.35))


class Faster(Tandem):
    def rates(self, states):
        return [0.1, 0.7, np.where(states[:, 1] >= 5, 0.4, 0.2)]


class Leaky(Tandem):
    def move(self, states, increments):
        return np.minimum(super().move(states, increments), [99, 3])


class Skewed(Tandem):
    def probabilities(self, states, tilts=None):
        return np.broadcast_to([0.25, 0.4, 0.35], (len(states), 3))


class Doubled(Tandem):
    def queues(self, states):
        return states * [1, 2]


class Hasty(Tandem):
    def draw(self, states, tilts, rng):
        step = self.jump(states, np.tile([0.3, 0.35, 0.35], (len(states), 1)), rng)
        return attrs.evolve(step, log_ratios=np.zeros(len(states)))


class Sooner(isf.Total):
    def ended(self, queues):
        return queues[:, 0] == 0


class Weighted(isf.Total):
    def progress(self, queues):
        return (queues[:, 0] + 0.5 * queues[:, 1]) / self.level


class Halved(isf.AnyQueue):
    def filled(self, queues):
        return super().filled(queues) / 1.5


def by_hand(problem, runs=60_000):
    """The share of plain paths that overflow, from the public methods alone."""
    model, event, rng = problem.model, problem.event, np.random.default_rng(7)
    states, hits = np.tile([1, 0], (runs, 1)), 0
    while len(states):
        states = model.draw(states, None, rng).states
        reached = event.progress(model.queues(states)) >= 1
        states, hits = states[~reached & ~event.ended(model.queues(states))], hits + reached.sum()
    return np.log10(hits / runs), hits**-0.5


def test_overridden_rates_are_used():
    problem = isf.Problem(Faster(0.1, (0.7, 0.2)), isf.Total(20))
    assert float(isf.exact(problem)) == pytest.approx(1.019e-10, rel=1e-3)
    assert isf.objections(problem)["reversal"]
    assert max(claim for _, claim in isf.applicable(problem)) < isf.Claim.EFFICIENT


@pytest.mark.parametrize(
    ("model", "event"),
    [
        *((cls(*attrs.astuple(PLAIN)), isf.Total(6)) for cls in (Leaky, Skewed, Doubled, Hasty)),
        (PLAIN, Sooner(6)),
        (PLAIN, Weighted(5)),
        (PLAIN, Halved(4)),
    ],
    ids=lambda thing: type(thing).__name__,
)
def test_every_route_follows_the_overridden_method(model, event):
    problem = isf.Problem(model, event)
    truth = by_hand(problem)
    assert_agrees(isf.estimate(problem, seed=1, rel_error=0.03), *truth)
    assert_agrees(isf.estimate(problem, "crude", runs=60_000, seed=1, exact_check=False), *truth)
    assert isf.objections(problem)["reversal"]
    with pytest.raises(isf.NotApplicableError):
        isf.estimate(problem, "crude", runs=10, engine="direct")


@pytest.mark.parametrize(
    "event",
    [isf.AnyQueue(4), isf.AllQueues(2), isf.Queue(4, queue=1, until="queue-empty", start=(1, 0))],
    ids=lambda event: event.name,
)
def test_the_direct_kernel_takes_any_stopping_rule(event):
    problem = isf.Problem(PLAIN, event)
    result = isf.estimate(problem, "crude", runs=100_000, seed=1, engine="direct")
    assert_agrees(result, isf.exact(problem).log10_p)
