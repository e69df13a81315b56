import itertools
import runpy
import unittest

import numpy as np
import pytest

import isframework as isf
from isframework.laws import Exponential, Pareto, Uniform
from isframework.testing import Conformance, ModelConformance
from isframework_plugins.networks import Tandem
from support import CUSTOM, lone, rows, second_queue, total

FEEDBACK = isf.load("example:feedback", level=12)
DELAY = isf.Problem(Tandem(1, (2,)), isf.Delay(time=10))
UNIFORM = isf.load("example:uniform", level=12)


class TestCrude(Conformance):
    scheme = "crude"
    problems = (FEEDBACK.at_level(4), isf.load("example:lognormal", level=5))


class TestStateIndependent(Conformance):
    scheme = "state-independent"
    problems = (total((0.1, 0.65, 0.25), 30), rows("general", "one node")[0]["problem"])


class TestMollified(Conformance):
    scheme = "mollified"
    problems = (total((0.1, 0.35, 0.55), 30), total((0.1, 0.3, 0.3, 0.3), 15))


class TestDownstream(Conformance):
    scheme = "downstream"
    problems = (second_queue((0.1, 0.55, 0.35), 20, (12, 0)), second_queue((0.1, 0.35, 0.55), 20))


class TestResidual(Conformance):
    scheme = "residual"
    problems = (UNIFORM,)


class TestCriticalPath(Conformance):
    scheme = "critical-path"
    problems = (UNIFORM,)


class TestReversal(Conformance):
    scheme = "reversal"
    problems = (FEEDBACK, second_queue((0.1, 0.35, 0.55), 20))


class TestSplitting(Conformance):
    scheme = "splitting"
    problems = (total((0.1, 0.55, 0.35), 8), FEEDBACK.at_level(8))
    runs = 3000


class TestCrossEntropy(Conformance):
    scheme = isf.registered(isf.Scheme)["cross-entropy"](pilot_steps=50_000, rounds=2)
    problems = (CUSTOM[3][0].at_level(12),)


class TestFitted(Conformance):
    scheme = "fitted"
    problems = (total((0.1, 0.55, 0.35), 8),)
    runs = 2000


@pytest.mark.usefixtures("short_training")
class TestWindows(Conformance):
    scheme = "windows"
    problems = (isf.load("example:uniform", level=5),)
    runs = 2000


@pytest.mark.usefixtures("short_training")
class TestTwisted(Conformance):
    scheme = "twisted"
    problems = (isf.load("example:lognormal", level=6),)
    runs = 2000


class TestProductForm(Conformance):
    scheme = "product-form"
    problems = (total((0.1, 0.55, 0.35), 8, ask="long-run"),)


class TestErlang(Conformance):
    scheme = "erlang"
    problems = (isf.Problem(Tandem(1, (1,), servers=(4,), capacity=(4,)), isf.Loss()),)


class TestTagged(Conformance):
    scheme = "tagged"
    problems = (DELAY,)


class TestLindley(Conformance):
    scheme = "lindley"
    problems = (DELAY,)


@pytest.mark.usefixtures("brief_verifier")
class TestSadowsky(Conformance):
    scheme = "sadowsky"
    problems = (rows("general", "one node")[0]["problem"],)
    runs = 200


class TestFailureBiasing(Conformance):
    scheme = "failure-biasing"
    problems = (total((1e-4, 1, 2), 4),)


@pytest.mark.usefixtures("brief_verifier")
class TestAsmussenKroese(Conformance):
    scheme = "asmussen-kroese"
    problems = (isf.Problem(lone(Exponential(0.5), Pareto(3, mean=1)), isf.Delay(time=4)),)


def test_a_new_model_runs_and_has_a_problem_file(tmp_path, monkeypatch):
    root = isf.new_plugin("my-model", tmp_path, model=True)
    monkeypatch.syspath_prepend(root)
    suite = runpy.run_path(root / "tests" / "test_my_model.py")["TestMyModel"]()
    (problem,) = suite.problems
    suite.test_survives_a_file(problem)
    isf.register(type(problem.model))
    assert isf.load(root / "problem.toml").model == problem.model
    assert max(state.jobs for state in itertools.islice(problem.model.path(seed=1), 50)) > 1


def test_a_model_on_clocks_conforms():
    suite, problem = (
        ModelConformance(),
        isf.Problem(lone(Exponential(1), Uniform(0, 1)), isf.Total(2)),
    )
    suite.work = 0.1
    suite.test_a_seed_fixes_the_result(problem)
    suite.test_python_agrees(problem)
    with pytest.raises(AssertionError, match="no run met"):
        suite.test_python_agrees(problem.at_level(40))


def test_every_built_in_scheme_is_covered():
    suites = [suite for suite in Conformance.__subclasses__() if suite.__module__ == __name__]
    covered = {getattr(suite.scheme, "name", suite.scheme) for suite in suites}
    assert covered == isf.registered(isf.Scheme).keys() - {"auto"}


def test_a_false_claim_does_not_conform():
    class Boastful(isf.registered(isf.Scheme)["state-independent"]):
        def claim(self, problem):
            return isf.Claim.BOUNDED

    class Suite(Conformance):
        scheme = Boastful()

    Suite.__module__ = "elsewhere"
    with pytest.raises(AssertionError, match="infinite"):
        Suite().test_keeps_its_claim(total((0.1, 0.45, 0.45), 20))


def test_a_suite_cannot_pass_having_checked_nothing():
    class Never(isf.Sampler):
        step_cost = 1e-3

        def sample(self, runs, rng, halt):
            return isf.Batch(np.full(runs, -np.inf), runs)

    class Idle(isf.Scheme):
        def claim(self, problem):
            return isf.Claim.BOUNDED

        def build(self, problem):
            return Never()

    class Suite(Conformance):
        scheme, problems, runs = Idle(), (), 100

    Suite.__module__ = "elsewhere"
    suite, problem = Suite(), total((1, 2), 20)
    with pytest.raises(AssertionError, match="at least one"):
        suite.test_has_problems()
    for test, message in [
        (suite.test_is_unbiased, "nothing could be checked"),
        (suite.test_keeps_its_claim, "too few"),
        (suite.test_a_seed_fixes_the_result, "none of 100 runs hit"),
    ]:
        with pytest.raises(AssertionError, match=message):
            test(problem)
    with pytest.raises(unittest.SkipTest):
        suite.test_engines_agree(problem)
