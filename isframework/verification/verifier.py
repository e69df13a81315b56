"""Runs every check that applies, and says why the others do not."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from isframework.base.arrays import Rng, as_tuple
from isframework.base.errors import InputError, OutOfTimeError, SchemeError
from isframework.estimation.clocks.twist import Twist
from isframework.estimation.mean_ratio import has_own_ratios, mean_ratio
from isframework.estimation.runner import stream
from isframework.measures.checks import Check
from isframework.measures.decomposition import Decomposition
from isframework.measures.measure import ChangeOfMeasure, has_law
from isframework.measures.sampler import Sampler
from isframework.questions.problem import Problem
from isframework.schemes.documents import document
from isframework.schemes.scheme import Scheme
from isframework.verification import clocks, conditions, soundness, spread
from isframework.verification.agreement import on_the_answer
from isframework.verification.cycles import worst_cycle
from isframework.verification.examined import Examined
from isframework.verification.subject import Subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ON_W = "decomposition", *conditions.NAMES
_LAST = "agreement", *spread.NAMES, "cycles"


@attrs.frozen(eq=False, kw_only=True)
class Verification:
    """The verdicts of `verify` on one scheme and problem. `verification["support"]` is one check.

    Attributes:
        problem: The problem, as its file would hold it.
        scheme: The scheme's name.
        options: Its options, as tuned.
        seed: The seed of the draws.
        checks: Each `Check`, skipped ones too.
        paths: The terms of each path, if the scheme is a change of measure with a subsolution.
        bias_checked: Whether a check ran that could have shown the scheme as a whole to be biased.
        notes: What a reader should know of how it was checked.
        is_complete: Whether there was time for every check.
    """

    problem: Mapping[str, Any]
    scheme: str
    options: Mapping[str, Any]
    seed: int
    checks: tuple[Check, ...] = attrs.field(converter=as_tuple)
    paths: Decomposition | None
    bias_checked: bool = True
    notes: tuple[str, ...] = attrs.field(default=(), converter=as_tuple)
    is_complete: bool = True

    @property
    def passed(self) -> bool:
        """Whether it is complete, and no check failed. Look at `bias_checked` too."""
        return self.is_complete and not self.failures

    @property
    def failures(self) -> list[Check]:
        """The checks that failed."""
        return [check for check in self.checks if check.passed is False]

    def __getitem__(self, name: str) -> Check:
        return {check.name: check for check in self.checks}[name]

    def plot(self) -> "Figure":
        """Return a figure of which term of the decomposition drives the variance."""
        if self.paths is None or self["decomposition"].passed is None:
            raise InputError(f"there is nothing to plot. {self['decomposition'].summary}")
        return self.paths.plot()

    def to_json(self) -> dict[str, Any]:
        """Return all but `paths` as plain data, as `--json` prints it."""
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
        notes = [textwrap.fill(note, 100) for note in self.notes]
        return "\n".join([*lines, "", *notes, f"{self.scheme} {self._verdict}."])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    @property
    def _verdict(self) -> str:
        if not (self.failures or self.is_complete):
            return "fails none of the checks that there was time for"
        if not self.failures:
            unchecked = "fails no check, but none could test it for bias"
            return "passes every check that applies" if self.bias_checked else unchecked
        if bias := [check for check in self.failures if check.about_bias]:
            sure = any(check.evidence.get("conclusive", True) for check in bias)
            meaning = "It is wrong" if sure else "It may be wrong"
        else:
            meaning = "No bias was found" if self.bias_checked else "It was not tested for bias"
        return f"fails: {', '.join(check.name for check in self.failures)}. {meaning}"


def run_checks(
    problem: Problem, scheme: Scheme, paths: int, seed: int, peers: Sequence[Scheme]
) -> Verification:
    """Check the scheme on what it is handed, and the answer on the whole problem."""
    whole = Subject(problem, scheme, seed)
    part, measure = whole.part, whole.part.measure
    checks, terms = list[Check](), list[Decomposition]()

    def verification(is_complete: bool) -> Verification:
        ran = {check.name for check in checks if check.passed is not None}
        return Verification(
            problem=problem.to_table(),
            scheme=whole.tuned.name,
            options=whole.tuned.to_table(),
            seed=seed,
            checks=sorted(checks, key=lambda c: _LAST.index(c.name) if c.name in _LAST else -1),
            paths=terms[0] if terms else None,
            bias_checked="agreement" in ran
            or (bool({"draws", "mean ratio"} & ran) and not isinstance(part.built, Sampler)),
            notes=_notes(whole),
            is_complete=is_complete,
        )

    try:
        with np.errstate(all="ignore"):  # A NaN is for a check to report.
            if part.is_in_python or isinstance(part.built, Twist):
                _on_clocks(part, paths, stream(seed, 2), checks, terms)
            elif measure is None:
                reason = "The scheme is a sampler, not a change of measure."
                checks += _skip([*soundness.NAMES, *_ON_W, "cycles"], reason)
                checks.append(spread.variance(part))
                checks.append(spread.efficiency(part))
            else:
                _on_measure(part, measure, paths, stream(seed, 2), checks, terms)
            if all(check.name != "agreement" for check in checks):
                checks.append(on_the_answer(whole, peers))
    except OutOfTimeError as error:
        done = {check.name for check in checks}
        left = [name for name in (*soundness.NAMES, *_ON_W, *_LAST) if name not in done]
        checks += _skip(left, "The time ran out.")
        error.partial = verification(False)
        raise
    return verification(True)


def _on_measure(
    part: Subject,
    measure: ChangeOfMeasure,
    runs: int,
    rng: Rng,
    checks: list[Check],
    terms: list[Decomposition],
) -> None:
    """Add each check to `checks` as soon as it is done, and any decomposition to `terms`."""
    examined = Examined.of(measure, part.subsolution, runs, rng)
    checks += soundness.soundness(measure, examined, rng)
    total, _, draws = checks
    checks += [mean_ratio(measure, rng)] if has_own_ratios(measure) else []
    sound = all(check.passed is not False for check in checks)
    if (ledger := examined.ledger) is None or draws.passed is None:
        checks += _skip(_ON_W, draws.summary if ledger else "The scheme has no subsolution.")
    else:
        terms.append(ledger.close(examined.overflowed))
        is_confirmed = sound and total.evidence.get("exact", False)
        checks.append(ledger.check(terms[0], ratios_confirmed=is_confirmed))
        on_w = conditions.Conditions(ledger.problem, ledger.subsolution, examined)
        checks += on_w.checks(part.log_value if sound else None, rng)
        checks += part.tuned.checks(part.problem, terms[0])
    if not sound:
        checks += _skip(_LAST, "Mend the measure first.")
        return

    checks.append(spread.variance(part))
    checks.append(spread.efficiency(part))
    error_is_bad = any(check.passed is False for check in checks[-2:])
    cycles = Check("cycles", None, "It needs a set to reach, and stated jump probabilities.")
    if examined.graph is not None and has_law(measure):
        cycles = worst_cycle(measure, examined.graph, error_is_bad)
    if not error_is_bad and examined.ledger and not examined.form.is_tilt:
        checks[:] = map(_harmless, checks)
    # A sampler may split paths to make up for a cycle.
    checks.append(_harmless(cycles) if not error_is_bad and measure is not part.built else cycles)


def _on_clocks(
    part: Subject, runs: int, rng: Rng, checks: list[Check], terms: list[Decomposition]
) -> None:
    """As `_on_measure`. One state is too costly to draw from often, so whole paths are judged."""
    measure, examined = part.measure, None
    try:
        if measure and has_own_ratios(measure):
            checks += _skip(soundness.NAMES, "The measure works out its own ratios.")
            checks.append(mean_ratio(measure, rng))
        else:
            checks += soundness.by_the_core(part.sample.runs)
        if measure and part.subsolution:
            examined = clocks.examine(measure, part.subsolution, runs, rng)
    except SchemeError as error:
        checks[:] = _skip(soundness.NAMES, "Mend the measure first.")
        checks[1] = soundness.fault("support", error)
    if examined and (ledger := examined.ledger):
        terms.append(ledger.close(examined.overflowed))
        checks.append(ledger.check(terms[0], ratios_confirmed=not has_own_ratios(measure)))
        sound = all(check.passed is not False for check in checks)
        on_w = clocks.ClockConditions(ledger.problem, ledger.subsolution, examined)
        checks += on_w.checks(part.log_value if sound and part.is_overflow else None, rng)
        checks += part.tuned.checks(part.problem, terms[0])
    else:
        checks += _skip(_ON_W, "The scheme is no twist by a subsolution.")
    if any(check.passed is False and check.about_bias for check in checks):
        checks += _skip(_LAST, "Mend the measure first.")
        return
    checks += [spread.variance(part), spread.efficiency(part)]
    if all(check.passed is not False for check in checks[-2:]):
        checks[:] = map(_harmless, checks)
    checks += _skip(["cycles"], "It needs stated jump probabilities.")


def _harmless(check: Check) -> Check:
    """A condition that is enough for a small error, but not needed for it, is only reported."""
    if check.passed is not False or check.about_bias or check.name not in (*_ON_W, "cycles"):
        return check
    summary = f"{check.summary} That does not fail while the error is small."
    return attrs.evolve(check, passed=None, summary=summary)


def _notes(whole: Subject) -> list[str]:
    notes, part = [], whole.part
    if part is not whole:
        notes.append(
            f"Agreement is on the {whole.problem.event.answer_quantity.words}. The other checks "
            "are on its rare part, the climb to the set, which is what the scheme samples."
        )
    if part.measure and isinstance(part.built, Sampler):
        notes.append(
            "Agreement, variance and efficiency are of the sampler. The other checks are of the "
            "change of measure that its steps follow."
        )
    return notes


def _skip(names: Iterable[str], reason: str) -> list[Check]:
    return [Check(name, None, reason) for name in names]
