"""The conformance suite. A plugin's author subclasses it in a test file, and pytest does the rest:

class TestMyScheme(Conformance):
    scheme = MyScheme()
    problems = (isf.load("example:tandem", level=20),)
"""

import json
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from isframework.api.estimate import estimate
from isframework.api.verify import verify
from isframework.measures.measure import has_law
from isframework.plugin import files
from isframework.plugin.files import Source
from isframework.plugin.problems import load
from isframework.plugin.schemes import make_scheme
from isframework.questions.problem import Problem
from isframework.schemes.results import Estimate
from isframework.schemes.scheme import Claim, Scheme
from isframework.simulation.engines import sampler_for
from isframework.verification.verifier import Verification

__all__ = ["Conformance"]

_VERIFICATIONS: dict[tuple[type, str], Verification] = {}  # Two tests read each, and it is slow.


class Conformance:
    """What every scheme must do, on problems to which it applies."""

    scheme: ClassVar[Scheme | str]
    problems: ClassVar[Sequence[Problem | Source]]
    runs: ClassVar[int] = 20_000

    def pytest_generate_tests(self, metafunc: Any) -> None:
        if "problem" in metafunc.fixturenames:
            problems = [load(problem) for problem in self.problems]
            names = [f"{p.model.name}-{p.event.name}-{p.level}" for p in problems]
            metafunc.parametrize("problem", problems, ids=names)

    def test_applies(self, problem: Problem) -> None:
        assert (objection := self._scheme().objection(problem)) is None, objection

    def test_answers_for_any_problem_whether_it_applies(self) -> None:
        for path in files.EXAMPLES.glob("*.toml"):
            objection = self._scheme().objection(load(path))
            assert objection is None or isinstance(objection, str), "give None, or the reason"

    def test_is_unbiased(self, problem: Problem) -> None:
        checks = self._verification(problem).checks
        faults = [check.summary for check in checks if check.about_bias and check.passed is False]
        assert not faults, faults
        assert any(check.about_bias and check.passed for check in checks), (
            "nothing could be checked for bias: choose a smaller problem"
        )

    def test_keeps_its_claim(self, problem: Problem) -> None:
        verification = self._verification(problem)
        if self._scheme().claim(problem) > Claim.NONE:
            assert verification.passed, str(verification)

    def test_a_seed_fixes_the_result(self, problem: Problem) -> None:
        one, two = (self._estimate(problem, workers=workers) for workers in (1, 2))
        assert (one.log10_p, one.steps) == (two.log10_p, two.steps), "draw only from `rng`"

    def test_its_result_survives_json(self, problem: Problem) -> None:
        result = self._estimate(problem, runs=100)
        stored = json.loads(json.dumps(result.to_json(), allow_nan=False))
        assert Estimate.from_json(stored) == result
        type(self._scheme()).from_table(stored["options"])

    def test_engines_agree(self, problem: Problem) -> None:
        """A measure gives the same answer on the fastest engine as on the reference engine."""
        built = self._scheme().tune(problem, np.random.default_rng(1)).build(problem)
        if sampler_for(built) is built:
            return
        fast = self._estimate(problem, exact_check=has_law(built))
        slow = self._estimate(problem, engine="reference", seed=2, runs=self.runs // 4)
        if fast.status == slow.status == "ok":
            gap = ((fast.log10_p or 0.0) - (slow.log10_p or 0.0)) * math.log(10)
            assert abs(gap) <= 5 * math.hypot(fast.rel_error or 0.0, slow.rel_error or 0.0)

    def _scheme(self) -> Scheme:
        return make_scheme(self.scheme)

    def _estimate(self, problem: Problem, **keywords: Any) -> Estimate:
        settings: dict[str, Any] = {"runs": self.runs, "seed": 1, "exact_check": False} | keywords
        return estimate(problem, self._scheme(), **settings)

    def _verification(self, problem: Problem) -> Verification:
        key = type(self), repr(problem.to_table())
        if key not in _VERIFICATIONS:
            _VERIFICATIONS[key] = verify(problem, self._scheme(), paths=200)
        return _VERIFICATIONS[key]
