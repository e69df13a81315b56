"""Checks on the size of an estimator's error: its variance, and its efficiency."""

import contextlib
import math

from isframework.base.errors import InputError
from isframework.estimation.clocks.reference import OnEitherEngine
from isframework.measures.checks import Check
from isframework.measures.measure import OriginalLaw
from isframework.verification.subject import Subject

NAMES = ("variance", "efficiency")
_MOST_GROWTH = 4.0  # Of the error per run as the level doubles, which is growth like N².
_SMALL_ERROR = 10.0


def variance(subject: Subject) -> Check:
    """The variance is finite: exactly, or else as far as the tail of the weights shows."""
    error = subject.error_per_run
    evidence = {"rel_error_per_run": error, "exact": subject.solved is not None}
    if subject.solved and error == math.inf:
        return Check("variance", False, "The exact variance is infinite.", evidence)
    if subject.solved:
        summary = f"The variance is finite: the exact error per run is {error:.4g}."
        return Check("variance", True, summary, evidence)
    sample = subject.sample
    if sample.hits < 200:
        reason = f"There is no exact variance, and {sample.hits} hits are too few to show a tail."
        return Check("variance", None, reason)
    heavy = sample.status == "unreliable"
    summary = f"With no exact variance, the weights look {'heavy' if heavy else 'light'}-tailed."
    if sample.tail_index is not None:
        summary += f" Their tail index is {sample.tail_index:.2f}."
    return Check("variance", not heavy, summary, evidence | {"tail_index": sample.tail_index})


def efficiency(subject: Subject) -> Check:
    """The error per run is at most 10 + N, and has not shot up since half the level."""
    if isinstance(subject.built, OriginalLaw | OnEitherEngine):
        return Check("efficiency", None, "Plain Monte Carlo does not set out to be efficient.")
    if not subject.is_overflow:
        return Check("efficiency", None, "It is judged on the overflow of a level. There is none.")
    allowed = _SMALL_ERROR + subject.problem.level
    error, kind = _error_per_run(subject)
    summary = f"The {kind} {error:.4g}. An efficient scheme has at most {allowed:g} at this level."
    evidence = {"rel_error_per_run": error, "margin": allowed - error}
    if error > allowed:
        return Check("efficiency", False, summary, evidence)
    if not subject.solved and (subject.sample.hits < 30 or subject.sample.status == "unreliable"):
        return Check("efficiency", None, "The sample is too poor to measure the error.")
    if error > _SMALL_ERROR and error > _MOST_GROWTH * (before := _error_at_half(subject)):
        summary = (
            f"The exact error per run is {error:.4g}, up from {before:.4g} at half the level. "
            f"That of an efficient scheme grows at most {_MOST_GROWTH:g}-fold."
        )
        return Check("efficiency", False, summary, evidence | {"at_half_the_level": before})
    if (subject.log_value or 0.0) > -2 * math.log(allowed):
        reason = (
            f"The {kind} {error:.4g}. The event is too common to judge by: plain Monte Carlo is "
            f"within the bound of {allowed:g} too. Raise the level."
        )
        return Check("efficiency", None, reason, evidence)
    return Check("efficiency", True, summary, evidence)


def _error_per_run(subject: Subject) -> tuple[float, str]:
    """The error, and what is known of it. Few hits bound it below, whatever their weights."""
    if subject.solved:
        return subject.error_per_run or 0.0, "exact error per run is"
    hits, runs = subject.sample.hits, subject.sample.runs
    if hits >= 30:
        return subject.error_per_run or 0.0, "measured error per run is"
    most_hits = hits + 4 * math.sqrt(hits) + 10
    least = math.sqrt(max(runs / most_hits - 1, 0))
    return least, f"error per run, with {hits} hits in {runs:,} runs, is at least"


def _error_at_half(subject: Subject) -> float:
    """The exact error at half the level, or inf if there is no such problem to compare."""
    problem = subject.problem
    if subject.solved and problem.course is None and sum(problem.overflow.start_state or ()) <= 1:
        with contextlib.suppress(InputError):
            half = Subject(problem.at_level(problem.level // 2), subject.scheme, subject.seed)
            if not half.problem.event.foregone(half.problem.model) and half.solved:
                return half.error_per_run or math.inf
    return math.inf
