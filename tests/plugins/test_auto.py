import math

import attrs
import numpy as np
import pytest

import isframework as isf
from isframework.base.registry import registry
from isframework_plugins.reversal import Reversal
from support import CUSTOM, assert_agrees, each_row, rows, total

NINE = isf.load("example:nine-nodes")
DISTINCT = {repr(row["problem"]): row for row in rows("markov")}


@each_row(list(DISTINCT.values()))
def test_every_markov_row(row):
    result = isf.estimate(row["problem"], seed=1)
    assert result.status == "ok"
    assert result.rel_error <= 0.01
    assert_agrees(result, row["log10_p"])


@each_row([row for row in rows("general") if row["group"] not in ("table 4", "table 5")])
def test_the_general_rows(row):
    result = isf.estimate(row["problem"], rel_error=0.02, seed=2)
    assert result.status == "ok"
    assert_agrees(result, math.log10(row["p"]), row["rel_error"])


def test_it_solves_when_that_is_quick_but_makes_the_runs_that_are_asked_for():
    assert isf.estimate(CUSTOM[0][0]).scheme == "exact"
    result = isf.estimate(total((0.1, 0.45, 0.45), 20), runs=5000, seed=1)
    assert (result.scheme, result.runs) == ("reversal", 5000)
    assert "bounded error" in result.choice


def test_a_seed_fixes_the_choice_and_the_result():
    one, two = (isf.estimate(NINE, seed=3, workers=workers) for workers in (1, 2))
    assert (one.scheme, one.log10_p, one.choice) == (two.scheme, two.log10_p, two.choice)


def keep_only(*names):
    known = registry().classes[isf.Scheme]
    registry().classes[isf.Scheme] = {name: known[name] for name in ("auto", *names)}


def test_a_third_partys_scheme_is_chosen_on_its_merits():
    keep_only("crude", "splitting")

    @isf.register
    class Theirs(Reversal):
        def claim(self, problem):
            return isf.Claim.NONE

    assert isf.estimate(NINE, seed=1).scheme == "theirs"


def altered(change):
    """Register a rival of `reversal` that claims as much, seems faster, and alters the weights."""

    @attrs.frozen
    class Altered(isf.Sampler):
        inner: isf.Sampler
        step_cost, chunk_seconds = 2e-8, 0.02

        def sample(self, runs, rng, halt):
            batch = self.inner.sample(runs, rng, halt)
            return attrs.evolve(batch, log_weights=change(batch.log_weights, rng))

    @isf.register
    class Alpha(Reversal):
        def claim(self, problem):
            return isf.Claim.BOUNDED

        def build(self, problem):
            return Altered(super().build(problem))


def test_a_scheme_that_crashes_is_passed_over():
    altered(lambda logs, rng: 1 / 0)
    result = isf.estimate(NINE, seed=1)
    assert result.scheme == "reversal"
    assert "alpha failed (ZeroDivisionError" in result.choice


@pytest.mark.parametrize("shift", [-1.0, 1.0])
def test_a_biased_scheme_is_outvoted(shift):
    keep_only("reversal", "mollified")
    altered(lambda logs, rng: logs + shift)
    result = isf.estimate("example:three-nodes", runs=50_000, seed=1)
    assert result.status == "ok"
    assert_agrees(result, isf.exact("example:three-nodes").log10_p)


def test_two_schemes_that_disagree_are_not_believed():
    keep_only("reversal")
    altered(lambda logs, rng: logs + 1)
    result = isf.estimate(NINE, seed=1)
    assert result.status == "unreliable"
    assert "disagree" in result.warnings[-1]


def test_it_moves_on_when_its_choice_proves_unreliable():
    keep_only("reversal")
    sizes = []

    def spoil_after_the_trial(logs, rng):
        sizes.append(len(logs))
        return logs + (sizes.count(16) > 1) * 3 * rng.standard_exponential(len(logs))

    altered(spoil_after_the_trial)
    result = isf.estimate(NINE, runs=20_000, seed=1)
    assert (result.scheme, result.status) == ("reversal", "ok")
    assert "alpha proved unreliable" in result.choice
    assert np.isfinite(result.log10_p)


def test_a_trial_is_the_result_if_the_full_run_gives_none():
    keep_only()
    sizes = []

    def stall_after_the_trial(logs, rng):
        sizes.append(len(logs))
        if sizes.count(16) > 1:
            raise isf.OutOfTimeError
        return logs

    altered(stall_after_the_trial)
    result = isf.estimate(NINE, rel_error=0.001, seed=1, exact_check=False)
    assert (result.status, "short trial" in result.choice) == ("incomplete", True)
    assert "Raise --timeout" in result.warnings[-1]
    assert_agrees(result, isf.estimate(NINE, Reversal(), seed=2).log10_p, 0.01)


@pytest.mark.parametrize("limit", ["timeout", "max_seconds"])
def test_the_advice_names_the_limit_that_was_set(limit):
    keep_only()

    @isf.register
    class Endless(Reversal):
        def claim(self, problem):
            return isf.Claim.BOUNDED

        def tune(self, problem, rng):
            while True:
                isf.checkpoint()

    result = isf.estimate(NINE, **{limit: 0.1})
    assert result.warnings[0].endswith(f"Raise --{limit.replace('_', '-')}.")
