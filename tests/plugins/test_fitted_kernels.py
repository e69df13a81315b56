"""The kernels of `fitted`, under guesses that nothing has learnt."""

import math

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import isframework as isf
from isframework_plugins.fitted.basis import Basis
from isframework_plugins.fitted.importance import ImportanceFunction
from isframework_plugins.fitted.sampler import GuidedSampler
from isframework_plugins.fitted.squares import NormalEquations
from isframework_plugins.fitted.stage import Stage
from isframework_plugins.fitted.successors import ENDS, GOES_ON
from isframework_plugins.fitted.verdict import Verdict
from isframework_plugins.fitted.walking import NO_FAN, Fan
from isframework_plugins.networks import Jackson, Tandem
from support import Modulated, Slowdown, total

GO = np.zeros(1, dtype=np.uint8)


class Batches(isf.JumpModel):
    capacity = 5, math.inf
    jumps = (1, 0), (3, 0), (-1, 1), (0, -2), (0, -1)
    constant_rates = True

    def rates(self, states):
        return [0.2, 0.1, 1.0, 0.3, 0.7]


class AsFarAsFits(Batches):
    def move(self, states, increments):
        moved = states + increments
        return np.where((moved < 0).any(axis=1, keepdims=True), states, np.minimum(moved, [5, 99]))


class Weighted(isf.Overflow):
    def progress(self, queues):
        return (queues[:, 0] + 2 * queues[:, 1]) / self.level


class NeverIdle(isf.Total):
    def ended(self, queues):
        return queues[:, 0] == 0


SERVERS = Jackson((0.5, 0.2), (0.6, 1.5), ((0, 0.6), (0.2, 0)), (3, 1), (math.inf, 4))
PROBLEMS = {
    "total": total((1, 2, 2.5), 8),
    "any": isf.Problem(SERVERS, isf.AnyQueue(7, shares=(1, 0.5))),
    "all": isf.Problem(SERVERS, isf.AllQueues(3)),
    "until": isf.Problem(SERVERS, isf.Queue(7, queue=1, start=(2, 1), until="queue-empty")),
    "python": isf.Problem(Slowdown(), isf.Queue(7, queue=2)),
    "modes": isf.Problem(Modulated(), isf.Total(7)),
    "batches": isf.Problem(Batches(), isf.Total(9)),
    "one batch is enough": isf.Problem(Batches(), isf.Total(3)),
    "own move": isf.Problem(AsFarAsFits(), isf.Total(9)),
    "own move and set": isf.Problem(AsFarAsFits(), Weighted(11)),
    "own ending": isf.Problem(Tandem(1, (1.5, 2)), NeverIdle(7)),
}


def wild_guess(problem, seed, pieces=3, fan=NO_FAN):
    stage, rng = Stage.of(problem), np.random.default_rng(seed)
    basis = Basis.on(stage, 0 * problem.starts[0][0])
    weights = rng.normal(0, 0.15, (basis.size, pieces))
    weights[basis.shapes.offsets[stage.total_axis]] += 1
    weights[-1] -= 2.5 + math.log(pieces)
    return ImportanceFunction(stage, basis, weights, fan)


def sampler_of(h):
    return GuidedSampler(h, Verdict(1.0, 10.0, None, [], None))


def assert_mean(values, truth):
    error = values.std() / math.sqrt(len(values))
    assert abs(values.mean() - truth) < 4 * error < 0.2 * truth


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize(("pieces", "fan"), [(3, NO_FAN), (19, Fan(-5.0, 3.0))])
def test_any_guess_is_unbiased(name, pieces, fan):
    sampler = sampler_of(wild_guess(PROBLEMS[name], 1, pieces, fan))
    batch = sampler.sample(20_000, np.random.default_rng(2), GO)
    assert_mean(np.exp(batch.log_weights), float(isf.exact(PROBLEMS[name])))


def test_a_path_goes_on_beyond_the_tables():
    h = wild_guess(problem := PROBLEMS["total"], 1)
    short = attrs.evolve(h, basis=Basis([rows[:, :3] for rows in h.basis.functions]))
    batch = sampler_of(short).sample(40_000, np.random.default_rng(2), GO)
    assert_mean(np.exp(batch.log_weights), float(isf.exact(problem)))


@pytest.mark.parametrize("discount", [0.0, 0.4])
@pytest.mark.parametrize("model", [Tandem(1, (2,)), "python"])
def test_followed_paths_have_the_models_own_times(model, discount):
    class Single(isf.JumpModel):
        jumps = (1,), (-1,)

        def rates(self, states):
            return [1.0, 2.0]

    lowest = 0 if discount else 1
    course = isf.Course(home=np.array([lowest - 1]), discount=discount)
    problem = isf.Problem(Single() if model == "python" else model, isf.Total(5), course=course)
    rates = np.eye(6, k=1) + 2 * np.eye(6, k=-1)
    rates[5], rates[:lowest] = 0, 0
    truth = expm(3 * (rates - np.diag(rates.sum(axis=1))))[2, 5]
    starts = np.full((20_000, 1), 2)
    hits = sampler_of(wild_guess(problem, 1)).follow(starts, np.random.default_rng(2), GO, True)
    assert (hits.states == 5).all()
    in_time = np.exp(hits.log_weights) * (hits.times <= 3)
    assert_mean(np.bincount(hits.origins, in_time, len(starts)), truth)


def open_states(problem, rng):
    model = problem.jump_model
    states = np.minimum(rng.integers(6, size=(200, len(model.limits))), model.limits).astype(int)
    return states[Stage.of(problem).fates(states) == GOES_ON][:20]


@given(st.sampled_from(list(PROBLEMS)), st.integers(0, 999), st.sampled_from([1, 16, 17]))
def test_the_kernel_reads_what_numpy_does(name, seed, pieces):
    problem, model = PROBLEMS[name], PROBLEMS[name].jump_model
    h, states = (
        wild_guess(problem, seed, pieces),
        open_states(problem, np.random.default_rng(0)),
    )
    targets = model.targets(states)
    chances = model.probabilities(states) * (targets != states[:, None]).any(axis=2)
    flat = targets.reshape(-1, states.shape[1])
    ahead = (np.exp(h.log_h(flat)) * (h.stage.fates(flat) != ENDS)).reshape(chances.shape)
    expected = np.log((chances * ahead).sum(axis=1) / chances.sum(axis=1)) - h.log_h(states)
    readings = h.readings(h.stage.points(states))
    np.testing.assert_allclose(readings.logs, h.log_h(states), atol=1e-9)
    np.testing.assert_allclose(readings.residuals, expected, atol=1e-9)


@given(st.sampled_from(list(PROBLEMS)), st.integers(0, 999), st.sampled_from([1, 12, 17]))
def test_slopes_are_derivatives(name, seed, pieces):
    h, rng = wild_guess(PROBLEMS[name], seed, pieces), np.random.default_rng(seed)
    points = h.stage.points(open_states(PROBLEMS[name], rng)[:4])
    nudge = 1e-4 * rng.normal(size=h.weights.shape)
    above, below = (
        attrs.evolve(h, weights=h.weights + sign * nudge).readings(points, 2) for sign in (1, -1)
    )
    changes = np.subtract(above[:2], below[:2]) / 2
    slopes = h.readings(points, 2, slopes=True).slopes
    np.testing.assert_allclose(slopes @ nudge.ravel(), changes, atol=1e-8)


@pytest.mark.parametrize("unknowns", [1, 15, 16, 150])
def test_the_normal_equations_are_solved(unknowns):
    rng, equations = np.random.default_rng(1), NormalEquations(unknowns)
    slopes, first, second = rng.normal(size=(300, unknowns)), *rng.random((2, 300))
    equations.add(slopes, first, second)
    equations.add_ridge(0.5, np.ones(unknowns))
    curvature = slopes.T * second @ slopes + 0.5 * np.eye(unknowns)
    curvature += np.diag(2 * (1 + curvature.diagonal() / 100))
    expected = np.linalg.solve(curvature, first @ slopes + 0.5)
    np.testing.assert_allclose(equations.step(2.0), expected, atol=1e-10)
