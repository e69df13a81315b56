"""The conformance suite. A plugin's author subclasses it in a test file, and pytest does the rest:

class TestMyScheme(Conformance):
    scheme = MyScheme()
    problems = (isf.load("example:tandem", level=20),)
"""

import functools
import json
import math
import unittest
from collections.abc import Sequence
from typing import Any, ClassVar

from isframework.api.estimate import estimate
from isframework.api.exact import exact
from isframework.api.verify import verify
from isframework.base import files
from isframework.base.errors import NotApplicableError, SolverError
from isframework.estimation.clocks.twist import Twist
from isframework.estimation.preparation import objection_to, part_for
from isframework.loading.files import Source
from isframework.loading.problems import load
from isframework.loading.schemes import make_scheme
from isframework.measures.checks import Reference, agreement
from isframework.measures.means import Value
from isframework.measures.measure import ChangeOfMeasure, has_law
from isframework.questions.problem import Problem
from isframework.schemes.results import Estimate
from isframework.schemes.scheme import Claim, Plain, Scheme
from isframework.verification.subject import Subject
from isframework.verification.verifier import Verification

__all__ = ["Conformance", "ModelConformance"]

_VERIFICATIONS: dict[tuple[type, int], tuple[Problem, Verification]] = {}  # Two tests read each.


class _OverProblems:
    problems: ClassVar[Sequence[Problem | Source]]

    def pytest_generate_tests(self, metafunc: Any) -> None:
        """Run each test that takes a problem on each of `problems`."""
        if "problem" in metafunc.fixturenames:
            problems = self._problems()
            names = [f"{p.model.name}-{p.event.name}-{p.level or ''}".rstrip("-") for p in problems]
            metafunc.parametrize("problem", problems, ids=names)

    def test_has_problems(self) -> None:
        """Without one, pytest would skip the other tests and report success."""
        assert self._problems(), "set `problems` to at least one problem"

    @classmethod
    @functools.cache
    def _problems(cls) -> list[Problem]:
        return [load(problem) for problem in getattr(cls, "problems", ())]


class Conformance(_OverProblems):
    """What every scheme must do. A test that has nothing to check fails or skips, and never passes.

    Attributes:
        scheme: The scheme, or its name.
        problems: At least one, to which it applies. Keep them small enough for an exact solve or
            plain Monte Carlo, and rare enough to show what the scheme claims.
        runs: The size of each sample.
    """

    scheme: ClassVar[Scheme | str]
    runs: ClassVar[int] = 20_000

    def test_applies(self, problem: Problem) -> None:
        """The scheme has no objection to `problem`."""
        assert (objection := objection_to(problem, self._scheme())) is None, objection

    def test_answers_for_any_problem_whether_it_applies(self) -> None:
        """`objection` raises on none of the bundled examples."""
        for path in files.EXAMPLES.glob("*.toml"):
            objection = objection_to(load(path), self._scheme())
            assert objection is None or isinstance(objection, str), "give None, or the reason"

    def test_is_unbiased(self, problem: Problem) -> None:
        """`verify` could test it for bias on `problem`, and found none."""
        verification = self._verification(problem)
        faults = [check.summary for check in verification.failures if check.about_bias]
        assert not faults, faults
        assert verification.bias_checked, (
            "nothing could be checked for bias: choose a smaller problem"
        )

    def test_keeps_its_claim(self, problem: Problem) -> None:
        """If it claims more than `Claim.NONE` on `problem`, it passes the whole of `verify`."""
        scheme = self._scheme()
        if scheme.claim(part_for(problem, scheme)) <= Claim.NONE:
            raise unittest.SkipTest("the scheme claims nothing here")
        verification = self._verification(problem)
        assert verification.passed, str(verification)
        assert verification["variance"].passed, verification["variance"].summary
        if not verification["efficiency"].passed:
            raise unittest.SkipTest(verification["efficiency"].summary)

    def test_a_seed_fixes_the_result(self, problem: Problem) -> None:
        """One seed gives one estimate of `problem`, on one thread and on two."""
        one, two = (self._estimate(problem, workers=workers) for workers in (1, 2))
        assert one.hits, f"none of {one.runs:,} runs hit: raise `runs`, or lower the level"
        assert (one.log10_value, one.steps) == (two.log10_value, two.steps), "draw only from `rng`"

    def test_its_result_survives_json(self, problem: Problem) -> None:
        """A result for `problem` is strict JSON, and its options make the scheme again."""
        result = self._estimate(problem, runs=100)
        stored = json.loads(json.dumps(result.to_json(), allow_nan=False))
        assert Estimate.from_json(stored) == result
        type(self._scheme()).from_table(stored["options"])

    def test_engines_agree(self, problem: Problem) -> None:
        """A measure gives the same answer to `problem` on the fastest and the reference engine."""
        part = Subject(problem, self._scheme(), 1).part
        if not isinstance(part.built, ChangeOfMeasure):
            raise unittest.SkipTest("a sampler is its own engine")
        if isinstance(part.built, Twist) and not part.is_overflow:
            raise unittest.SkipTest("the reference engine runs a twist on a busy cycle only")
        fast = self._estimate(part.problem, exact_check=has_law(part.built))
        slow = self._estimate(
            part.problem, engine="reference", seed=2, runs=self.runs // 4, max_work=2
        )
        if not (fast.estimate and slow.estimate) or "unreliable" in (fast.status, slow.status):
            raise unittest.SkipTest("there are no error bars to compare the engines by")
        check = agreement(fast.estimate, Reference("that of the reference engine", slow.estimate))
        assert check.passed, check.summary

    def _scheme(self) -> Scheme:
        return make_scheme(self.scheme)

    def _estimate(self, problem: Problem, **keywords: Any) -> Estimate:
        settings: dict[str, Any] = {"runs": self.runs, "seed": 1, "exact_check": False} | keywords
        return estimate(problem, self._scheme(), **settings)

    def _verification(self, problem: Problem) -> Verification:
        key = type(self), id(problem)  # The problem is kept, so that no other gets its id.
        if key not in _VERIFICATIONS:
            _VERIFICATIONS[key] = problem, verify(problem, self._scheme(), paths=200)
        return _VERIFICATIONS[key][1]


class ModelConformance(_OverProblems):
    """What every `ClockModel` must do.

    Attributes:
        problems: At least one on the model. Ask each question that it is meant for, of an event
            that is common enough for a few thousand plain steps to show.
        work: The nominal seconds of each sample.
    """

    work: ClassVar[float] = 1.0

    def test_survives_a_file(self, problem: Problem) -> None:
        """The model of `problem` is strict JSON, and its keys make it again."""
        table = json.loads(json.dumps(problem.model.to_table(), allow_nan=False))
        assert type(problem.model).from_table(table).to_table() == table

    def test_a_seed_fixes_the_result(self, problem: Problem) -> None:
        """The handlers compile, and one seed gives one estimate of `problem` on any threads."""
        one, two = (self._sample(problem, Plain(), workers=workers) for workers in (1, 2))
        assert one == two, "let handlers draw only through their `state`"

    def test_python_agrees(self, problem: Problem) -> None:
        """The handlers give the same answer to `problem` as plain Python and compiled."""
        slow = self._sample(problem, Plain(), engine="reference", seed=2)
        self._assert_agrees(problem, Reference("that of the handlers in Python", slow))

    def test_twisted_agrees(self, problem: Problem) -> None:
        """Paths that are steered, copied and drawn again from their ages agree on `problem`."""
        steered = self._sample(problem, "twisted", seed=2)
        self._assert_agrees(problem, Reference("that of twisted", steered))

    def test_an_exact_solve_agrees(self, problem: Problem) -> None:
        """If its laws are of phase type, so does the chain of `problem`."""
        try:
            solved = exact(problem, max_work=10 * self.work)
        except (NotApplicableError, SolverError) as error:
            raise unittest.SkipTest(str(error)) from None
        value = Value((solved.log10_value or 0.0) * math.log(10), solved.rel_error)
        self._assert_agrees(problem, Reference("the exact value", value))

    def _assert_agrees(self, problem: Problem, reference: Reference) -> None:
        check = agreement(self._sample(problem, Plain()), reference)
        assert check.passed, check.summary

    def _sample(self, problem: Problem, scheme: Scheme | str, **keywords: Any) -> Value:
        settings: dict[str, Any] = {"seed": 1, "max_work": self.work, "exact_check": False}
        found = estimate(problem, scheme, rel_error=0.02, **settings | keywords).estimate
        assert found is not None, "no run met the event: make it more common, or raise `work`"
        assert found.rel_error < 0.2, "the sample is too small: lower the level, or raise `work`"
        return found
