"""The long-run and time questions by sampling, against exact solves that the sampler never sees."""

import math

import attrs
import numpy as np
import pytest

import isframework as isf
from isframework.estimation.diagnostics import failed_guards
from isframework_plugins.networks import Tandem
from support import total

HELD_UP = isf.Problem(Tandem(1, (4, 3, 1.8), capacity=(18, 10, 12)), isf.Loss())
LOSSY = Tandem(1, (2.5, 2), capacity=(5, 3))


@attrs.frozen
class Bursts(isf.JumpModel):
    """A source that is seldom on, and then overloads the server. Its rates are Python's."""

    wakes: float = 0.01
    nodes, capacity, offers = 1, (25, 1), (1, 0, 0, 0)
    jumps = ((1, 0), (-1, 0), (0, 1), (0, -1))

    def rates(self, states):
        return [0.1 + 1.2 * states[:, 1], 1.0, self.wakes, 0.05]


class Impatient(isf.JumpModel):
    jumps, offers, loses = ((1,), (-1,), (-1,)), (1, 0, 0), (0, 0, 1)

    def rates(self, states):
        return [2.0, np.minimum(states[:, 0], 10), 0.5 * (states[:, 0] - 10).clip(0)]


class Spillover(isf.JumpModel):
    """Whoever finds the first pool of servers full tries the second."""

    jumps, capacity = ((1, 0), (0, 1), (0, 0), (-1, 0), (0, -1)), (12, 10)
    offers, loses = (1, 1, 1, 0, 0), (0, 0, 1, 0, 0)

    def rates(self, states):
        first, second = (states >= self.capacity).T
        return [4 * ~first, 4 * (first & ~second), 4 * (first & second), *states.T]


@attrs.frozen
class MeanLength(isf.LevelFree):
    """A question of one's own, with no set."""

    @property
    def answer_quantity(self):
        return isf.Quantity("mean population", is_probability=False)

    def long_run_rewards(self, model):
        return (
            lambda states: states.sum(axis=1) * model.step_durations(states),
            model.step_durations,
        )


def second(rates, level, **keys):
    return isf.Problem(Tandem(rates[0], rates[1:]), isf.Queue(level, queue=2, **keys))


CASES = {
    "long-run by a paper's scheme": (total((1, 3, 2.5), 25, ask="long-run"), "mollified"),
    "mean time by a paper's scheme": (total((1, 3, 2.5), 25, ask="mean-time"), "mollified"),
    "a long horizon": (total((1, 3, 2.5), 25, ask="within", time=1e6), "mollified"),
    "a horizon of a few climbs": (total((1, 3, 2.5), 15, ask="within", time=25), "mollified"),
    "a horizon near the mean time": (total((1, 2), 12, ask="within", time=8000), "mollified"),
    "a tenth of a climb": (total((1, 2), 20, ask="within", time=2), "fitted"),
    "a build-up upstream": (second((0.1, 0.2, 0.7), 10, ask="long-run"), "fitted"),
    "the way down from the start": (
        second((1, 2, 3), 20, start=(15, 8), ask="within", time=500),
        "fitted",
    ),
    "a start that often hits": (second((1, 2, 3), 12, start=(15, 9), ask="mean-time"), "fitted"),
    "a system that never empties": (
        isf.Problem(Tandem(40, (1,), (60,), (70,)), isf.Loss()),
        "fitted",
    ),
    "loss behind a blocked server": (isf.Problem(LOSSY, isf.Loss()), "splitting"),
    "loss that is not rare": (isf.Problem(Tandem(3, (1,), capacity=(4,)), isf.Loss()), "crude"),
    "loss when full nodes hold up the first": (HELD_UP, "fitted"),
    "loss when two nodes are full": (isf.Problem(Spillover(), isf.Loss()), "fitted"),
    "those who give up": (isf.Problem(Impatient(), isf.Loss(cause="abandoned")), "fitted"),
    "visits that come in bursts": (
        isf.Problem(Bursts(0.002), isf.Total(12, ask="mean-time")),
        "crude",
    ),
    "typical cycles": (isf.Problem(Bursts(), isf.Total(20, start="typical")), "crude"),
    "less time than it takes to fill": (
        isf.Problem(Tandem(100, (1,), (200,)), isf.Total(150, ask="within", time=2)),
        "fitted",
    ),
    "an overloaded system": (total((2, 1), 30, ask="mean-time"), "crude"),
    "an overloaded system in a hurry": (total((2, 1), 30, ask="within", time=4), "fitted"),
}


@pytest.mark.parametrize("name", CASES)
def test_it_agrees_with_the_exact_answer(name):
    problem, scheme = CASES[name]
    result = isf.estimate(
        problem, scheme, rel_error=0.06, max_seconds=600, seed=1, exact_check=False
    )
    assert result.status == "ok", result.warnings
    assert abs(float(result) / float(isf.exact(problem)) - 1) < 4 * result.rel_error


def test_a_long_run_question_of_ones_own():
    result = isf.estimate(
        isf.Problem(Tandem(1, (2, 3)), MeanLength()), "crude", runs=500, seed=1, exact_check=False
    )
    assert abs(float(result) / 1.5 - 1) < 4 * result.rel_error


def test_a_seed_fixes_the_result_on_any_number_of_workers():
    problem = CASES["a long horizon"][0]
    one, two = (isf.estimate(problem, "mollified", runs=3000, seed=1, workers=n) for n in (1, 2))
    assert one.log10_p == two.log10_p


def test_a_sampler_that_cannot_follow_is_refused():
    class Blind(isf.Scheme, isf.Sampler):
        def build(self, problem):
            return self

        def sample(self, runs, rng, halt):
            return isf.Batch(np.zeros(runs), runs)

    with pytest.raises(isf.NotApplicableError, match="answers only whether a cycle overflows"):
        isf.estimate(total((1, 2), 20, ask="long-run"), Blind())


def test_the_error_of_a_ratio_covers_the_divisors():
    class Ratio(isf.Scheme, isf.Sampler):
        def build(self, problem):
            return self

        def sample(self, runs, rng, halt):
            shared = rng.exponential(1, runs)
            return isf.Batch(np.log(shared / 10), runs, shared + rng.exponential(1, runs))

    result = isf.estimate(total((1, 2), 3), Ratio(), runs=40_000, seed=1, exact_check=False)
    assert result.rel_error == pytest.approx(math.sqrt(0.5 / 40_000), rel=0.05)
    assert abs(float(result) / 0.05 - 1) < 4 * result.rel_error


@pytest.mark.parametrize("problem", [HELD_UP, isf.Problem(HELD_UP.model, isf.Queue(18, queue=1))])
def test_a_scheme_that_never_fills_the_nodes_downstream_is_caught(problem):
    class Direct(isf.Scheme):
        def build(self, problem):
            return isf.Rates(problem, [4, 1, 3, 1.8], keep_blocked=True)

    heavier = problem.replace("model.service.3", 1.5)
    result = isf.estimate(heavier, Direct(), runs=100 if problem is HELD_UP else 2000, seed=1)
    assert result.status == "unreliable"
    weighted = isf.tune(heavier, Direct(), seed=1).build(heavier)
    if isinstance(weighted, isf.Sampler):
        assert "independent pilot" in failed_guards(weighted, None)[0].summary
