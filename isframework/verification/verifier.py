"""Runs every check that applies, and say why the others do not."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from isframework.base.arrays import Rng, as_tuple
from isframework.base.errors import InputError
from isframework.measures.decomposition import Decomposition
from isframework.measures.measure import ChangeOfMeasure, has_law
from isframework.measures.tilts import GradientTilt, MixtureTilt, Tilt
from isframework.questions.problem import Problem
from isframework.schemes.check import Check
from isframework.schemes.documents import document
from isframework.schemes.scheme import Scheme
from isframework.simulation import preparation
from isframework.simulation.runner import stream
from isframework.verification import accuracy, conditions, soundness
from isframework.verification.cycles import worst_cycle
from isframework.verification.decomposition import Ledger
from isframework.verification.survey import Survey

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen(eq=False, kw_only=True)
class Verification:
    """The verdicts on one scheme and problem. `verification["support"]` is that check."""

    problem: Mapping[str, Any]
    scheme: str
    options: Mapping[str, Any]
    seed: int
    checks: tuple[Check, ...] = attrs.field(converter=as_tuple)
    paths: Decomposition | None
    """The terms of each path, if the scheme is a change of measure with a subsolution."""

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.passed is False]

    def __getitem__(self, name: str) -> Check:
        return {check.name: check for check in self.checks}[name]

    def plot(self) -> "Figure":
        """Which term of the decomposition drives the variance."""
        if self.paths is None:
            raise InputError(f"there is nothing to plot. {self['decomposition'].summary}")
        return self.paths.plot()

    def to_json(self) -> dict[str, Any]:
        keys = attrs.asdict(self, recurse=False, filter=lambda field, _: field.name != "paths")
        return document(passed=self.passed, **keys | {"checks": [c.to_json() for c in self.checks]})

    def __str__(self) -> str:
        marks = {True: "pass", False: "FAIL", None: "skip"}
        lines = [
            textwrap.fill(
                check.summary,
                100,
                initial_indent=f"{marks[check.passed]}  {check.name:<15} ",
                subsequent_indent=" " * 22,
            )
            for check in self.checks
        ]
        verdict = "passes every check that applies"
        if self.failures:
            wrong = any(check.about_bias for check in self.failures)
            names = ", ".join(check.name for check in self.failures)
            verdict = f"fails: {names}. " + ("It is wrong" if wrong else "No bias was found")
        return "\n".join([*lines, "", f"{self.scheme} {verdict}."])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def run_checks(problem: Problem, scheme: Scheme, paths: int, seed: int) -> Verification:
    """Run every check that applies."""
    tuned = preparation.tuned(problem, scheme, seed)
    whole = accuracy.Accuracy(problem, scheme, tuned, tuned.build(problem), seed)
    with np.errstate(all="ignore"):  # A NaN is for a check to report.
        checks, decomposition = _run(whole, paths, stream(seed, 2))
    return Verification(
        problem=problem.to_table(),
        scheme=tuned.name,
        options=tuned.to_table(),
        seed=seed,
        checks=checks,
        paths=decomposition,
    )


def _run(whole: accuracy.Accuracy, runs: int, rng: Rng) -> tuple[list[Check], Decomposition | None]:
    problem, built = whole.problem, whole.built
    if not isinstance(built, ChangeOfMeasure):
        names = *soundness.NAMES, "decomposition", *conditions.NAMES, "cycles"
        skipped = _skip(names, "The scheme is a sampler, not a change of measure.")
        return [*skipped, whole.agreement(), whole.variance(), whole.efficiency(0.0)], None

    subsolution = built.subsolution if isinstance(built, Tilt) else whole.tuned.subsolution(problem)
    ledger = None if subsolution is None else Ledger(problem, subsolution, runs)
    survey = Survey.of(built, runs, rng, ledger)
    checks = soundness.soundness(built, survey, rng)
    sound = all(check.passed is not False for check in checks)
    log_p = whole.log_p if sound else None

    paths, allowance = None, 0.0
    if subsolution is None or ledger is None:
        checks += _skip(["decomposition", *conditions.NAMES], "The scheme has no subsolution.")
    else:
        paths, identity = ledger.close(survey.overflowed, _is_mixture(built))
        on_w = conditions.Conditions(problem, subsolution, survey)
        checks += [identity, *on_w.checks(log_p, rng), *whole.tuned.checks(problem, paths)]
        allowance = on_w.allowance(log_p or 0.0)

    if not sound:
        return checks + _skip([*accuracy.NAMES, "cycles"], "Mend the measure first."), paths
    spread = [whole.variance(), whole.efficiency(allowance)]
    cycles = Check("cycles", None, "It needs a jump model and stated jump probabilities.")
    if survey.graph is not None and has_law(built):
        cycles = worst_cycle(built, survey.graph, any(check.passed is False for check in spread))
    return [*checks, whole.agreement(), *spread, cycles], paths


def _is_mixture(measure: ChangeOfMeasure) -> bool | None:
    if isinstance(measure, GradientTilt | MixtureTilt):
        return isinstance(measure, MixtureTilt)
    return None


def _skip(names: Iterable[str], reason: str) -> list[Check]:
    return [Check(name, None, reason) for name in names]
