"""The mollified schemes claim efficiency only where they have it."""

import attrs
import numpy as np
import pytest

import isframework as isf
from isframework_plugins.downstream import Downstream
from isframework_plugins.mollified import Mollified
from isframework_plugins.networks import Tandem
from support import assert_agrees, second_queue, total

EQUAL = total((0.1, 0.45, 0.45), 20)
QUEUE = second_queue((0.1, 0.35, 0.55), 20)


class Slowed(Tandem):
    def rates(self, states):
        return [0.1, 0.7, np.where(states[:, 1] >= 5, 0.3, 0.2)]


class Sooner(isf.Total):
    def ended(self, queues):
        return queues[:, 0] == 0


class Interior(Mollified):
    def subsolution(self, problem):
        return super().subsolution(problem).pieces[0]


class Renamed(Mollified):
    citation = "another"


def tuned(scheme, problem):
    return scheme.tune(problem, np.random.default_rng(1))


@pytest.mark.parametrize(
    ("scheme", "problem"), [(Mollified(), EQUAL), (Renamed(), EQUAL), (Downstream(), QUEUE)]
)
def test_the_default_schedule_is_efficient_before_and_after_tuning(scheme, problem):
    assert scheme.claim(problem) is tuned(scheme, problem).claim(problem) is isf.Claim.EFFICIENT


@pytest.mark.parametrize(
    ("scheme", "problem"),
    [
        (Mollified(eps=0.02), EQUAL),
        (Mollified(delta=0.5), EQUAL),
        (tuned(Mollified(), EQUAL), EQUAL.at_level(400)),
        (Mollified(), isf.load("example:nine-nodes")),
        (Mollified(), total((0.1, 0.2, 0.7), 60, start=(2, 50))),
        (Interior(), EQUAL),
        (Mollified(), attrs.evolve(EQUAL, model=Slowed(0.1, (0.7, 0.2)))),
        (Mollified(), attrs.evolve(EQUAL, event=Sooner(20))),
        (Downstream(eps=0.05), QUEUE),
        (Downstream(floor="kinked"), QUEUE),
        (Downstream(strips=False), QUEUE),
        (Downstream(), second_queue((0.1, 0.2, 0.7), 20)),
    ],
)
def test_there_is_no_claim_elsewhere(scheme, problem):
    assert scheme.objection(problem) is None
    assert scheme.claim(problem) is isf.Claim.NONE


@pytest.mark.parametrize(
    "problem",
    [isf.Problem(Slowed(0.1, (0.7, 0.2)), isf.Total(8)), attrs.evolve(EQUAL, event=Sooner(8))],
)
def test_a_subclass_of_the_model_or_the_event_is_sampled_as_it_is(problem):
    result = isf.estimate(problem, "mollified", runs=30_000, seed=1, exact_check=False)
    assert_agrees(result, isf.exact(problem).log10_p)
