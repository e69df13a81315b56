"""`fitted` as a user meets it."""

import json
import math
import pickle

import attrs
import numpy as np
import pytest

import isframework as isf
from isframework.estimation.diagnostics import failed_guards
from isframework_plugins.fitted import Fitted, training
from isframework_plugins.fitted.verdict import Verdict
from isframework_plugins.networks import Jackson, Tandem
from support import CUSTOM, assert_agrees, rows, total

SMALL = total((1, 2, 2.5), 20)


def estimate(problem, scheme="fitted", **keywords):
    return isf.estimate(problem, scheme, **{"seed": 1, "exact_check": False} | keywords)


def tuned(problem):
    return Fitted().tune(problem, np.random.default_rng(1))


def parallel(arrival, service):
    return Jackson(arrival, service, np.zeros((len(arrival),) * 2).tolist())


@pytest.mark.parametrize("rates", [(0.1, 0.45, 0.45), (0.1, 0.35, 0.55), (0.1, 0.55, 0.35)])
def test_the_error_per_run_is_small_whichever_node_is_the_bottleneck(rates):
    result = estimate(problem := total(rates, 100), runs=2000)
    assert result.status == "ok"
    assert result.rel_error * math.sqrt(2000) <= 0.5
    assert_agrees(result, isf.exact(problem).log10_p)


class Repairs(isf.JumpModel):
    """Thirty machines. Its rates are not rates in states that no path reaches."""

    jumps = (1, 0), (-1, 1), (0, -1)

    def rates(self, states):
        return [0.02 * (30 - states.sum(axis=1)), 1.0, 1.5]


@pytest.mark.parametrize(
    "problem",
    [
        CUSTOM[1][0],
        CUSTOM[3][0],
        rows("questions", "phase")[2]["problem"],
        isf.Problem(Repairs(), isf.Total(25)),
        isf.Problem(Tandem(3, (1, 4), (5, 1), (math.inf, 6)), isf.Total(40)),
        total((1, 2, 10), 60, start=(2, 50)),
        total((2, 1), 30),
    ],
    ids=["slowdown", "modes", "phases and batches", "finite", "servers", "loaded", "overloaded"],
)
def test_it_is_right_on_other_networks(problem):
    result = estimate(problem, rel_error=0.02)
    assert result.status == "ok"
    assert_agrees(result, isf.exact(problem).log10_p)


def test_it_answers_a_long_run_question_that_it_learnt_with_a_softened_box():
    result = estimate(total((0.6, 1, 1), 40, ask="long-run"), rel_error=0.03)
    assert result.status == "ok"
    assert_agrees(result, math.log10(0.6**40 * (1 + 40 * 0.4)))


def test_it_finds_the_way_through_a_slow_queue():
    """The fast queue makes nearly all steps, and the slow one nearly all overflows."""
    problem = isf.Problem(parallel((0.3, 0.008), (1, 0.02)), isf.AnyQueue(30))
    result = estimate(problem, rel_error=0.05)
    assert result.status == "ok"
    assert_agrees(result, isf.exact(problem).log10_p)


def test_a_way_that_is_too_slow_to_sample_is_not_passed_over(monkeypatch):
    monkeypatch.setattr(training, "_PILOT_STEPS", 10_000)
    problem = isf.Problem(parallel((0.3, 4e-6), (1, 1e-5)), isf.AnyQueue(50))
    assert "through queue 2" in failed_guards(tuned(problem).build(problem), None)[0].summary


def test_it_keeps_a_way_that_holds_a_few_percent():
    """Queues 3 and 6 give under a tenth of the overflows, so a small pilot can lose them."""
    row = rows("large")[2]
    assert_agrees(estimate(row["problem"], runs=10_000), row["log10_p"], row["rel_error"])


def test_a_seed_fixes_the_result_on_any_number_of_workers():
    one, three = (estimate(total((1, 1.3, 1.4), 30), runs=300, workers=n) for n in (1, 3))
    assert (one.log10_p, one.steps) == (three.log10_p, three.steps)


def test_what_it_learnt_survives_a_file_and_a_pickle():
    scheme = tuned(SMALL)
    assert scheme.tune(SMALL, np.random.default_rng(2)) is scheme
    loaded = Fitted().with_learnt(SMALL, json.loads(json.dumps(scheme.learnt(), allow_nan=False)))
    samplers = scheme.build(SMALL), pickle.loads(pickle.dumps(loaded.build(SMALL)))
    first, second = (s.sample(50, np.random.default_rng(3), np.zeros(1)) for s in samplers)
    assert first.log_weights.tolist() == second.log_weights.tolist()


@pytest.mark.parametrize(
    "damage", [{"weights": [[1.0]]}, {"usual": [0]}, {"usual": [-1, 0]}, {"fan": [0, -5]}]
)
def test_damaged_weights_are_refused(damage):
    with pytest.raises(ValueError, match="its"):
        Fitted().with_learnt(SMALL, {**tuned(SMALL).learnt(), **damage})


def test_the_subsolution_is_near_the_true_one():
    scheme, start = tuned(SMALL), SMALL.starts[0] / 20
    learnt = scheme.subsolution(SMALL)
    assert learnt.value(start)[0] == pytest.approx(-math.log(float(isf.exact(SMALL))) / 20, 0.02)
    assert learnt.value(np.array([[0.5, 0.5]]))[0] == 0
    assert learnt.gradient(np.array([[0.6, 0.1]]))[0, 0] == pytest.approx(-math.log(2), abs=0.1)
    assert isf.exact(SMALL, scheme).rel_error_per_run < 1


def test_training_that_is_cut_short_is_not_trusted(monkeypatch):
    monkeypatch.setattr(training, "_MOST_SECONDS", 0.0)
    result = estimate(total((1, 1.5, 1.6), 15), runs=5000)
    assert result.status == "unreliable"
    assert "ran out of time" in result.warnings[0]


def test_a_sample_is_held_against_h_and_against_the_pilots():
    def failures(log_mean):
        guards = Verdict(1.0, 100.0, -20.3, [(-20.0, 0.03)], None).guards(-math.inf)
        checks = [isf.agreement(isf.Value(log_mean, 0.01), guard) for guard in guards]
        return " ".join(check.summary for check in checks if not check.passed)

    assert not failures(-20.05)
    assert "20.09 times what h predicts" in failures(-17.3)
    assert "0.6065 times that of a pilot" in failures(-20.5)


def test_it_says_when_a_system_seldom_empties():
    problem = isf.Problem(Tandem(8, (1,), (16,)), isf.Total(30))
    assert "long-run" in tuned(problem).notes(problem)[0]
    assert not tuned(SMALL).notes(SMALL)


@attrs.frozen(slots=False)
class Single(isf.JumpModel):
    arrival: object
    jumps = (1,), (-1,)

    def rates(self, states):
        return [self.arrival(states[:, 0]), 2.0]


@pytest.mark.parametrize(
    ("arrival", "words"),
    [
        (lambda n: np.where(n == 9, -1.0, 1.0), r"state \(?\[?9"),
        (lambda n: np.where(n == 9, np.inf, 1.0), r"state \(?\[?9"),
        (lambda n, rng=np.random.default_rng(1): rng.uniform(1, 2, len(n)), "function of that"),  # noqa: B008
    ],
)
def test_bad_rates_are_named_with_their_state(arrival, words):
    with pytest.raises(isf.InputError, match=words):
        tuned(isf.Problem(Single(arrival), isf.Total(20)))


def test_a_set_that_cannot_be_reached_is_found_before_training(monkeypatch):
    monkeypatch.delattr(training.Training, "run")
    with pytest.raises(isf.NotApplicableError, match=r"no path leads.*\[12\]"):
        tuned(isf.Problem(Single(lambda n: 1.0 * (n < 12)), isf.Total(20)))
