"""The check on the whole answer: against an exact solve, plain Monte Carlo or another scheme."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from isframework.base.budget import checkpoint
from isframework.base.errors import InputError, NotApplicableError, SolverError
from isframework.estimation.preparation import objection_to
from isframework.questions.problem import Problem
from isframework.schemes.check import Check
from isframework.schemes.documents import scientific
from isframework.schemes.scheme import Plain, Scheme
from isframework.solver.answers import solve_exactly
from isframework.solver.work import solving_work
from isframework.verification.trial import SOLVE_WORK, Trial

_MOST_ERRORS = 5.0
_RAREST_FOR_PLAIN = math.log(1e-4)


class _Reference(NamedTuple):
    source: str
    log10_value: float
    rel_error: float
    is_sure: bool = True
    """Whether a disagreement can only be the fault of the scheme that is being verified."""


def agreement(trial: Trial, peers: Sequence[Scheme]) -> Check:
    """Compare at the problem's own level, or at the highest lower one that allows it.

    The `peers` are other schemes that apply. They serve only where plain Monte Carlo does not.
    """
    if objection_to(trial.problem, Plain()):
        return _with_peers(trial, peers)
    for problem in _levels(trial.problem):
        here = trial if problem is trial.problem else Trial(problem, trial.scheme, trial.seed)
        try:
            reference = _solved(problem) or _plain(problem, trial)
            if reference and (check := _compared(here, reference, here is trial)):
                return check
        except (SolverError, NotApplicableError):
            checkpoint()
    reason = "At no level were there both a reference value and an error bar to believe."
    return Check("agreement", None, reason)


def _with_peers(trial: Trial, peers: Sequence[Scheme]) -> Check:
    for peer in peers:
        found = Trial(trial.problem, peer, trial.seed + 1).sample
        error = max(found.rel_error or 0.0, 1e-6)
        if found.log10_value is not None and found.status != "unreliable" and error < 0.05:
            reference = _Reference(f"that of {peer.name}", found.log10_value, error, False)
            if check := _compared(trial, reference, True):
                return check
    reason = f"Nothing else gave a good answer to the {trial.problem.event.name} event, to compare."
    return Check("agreement", None, reason)


def _levels(problem: Problem) -> Iterator[Problem]:
    while not problem.event.foregone(problem.model):
        yield problem
        if problem.level is None or problem.level < 4 or problem.course:
            return
        try:
            problem = problem.at_level(min(problem.level // 2, 32))
        except InputError:
            return


def _solved(problem: Problem) -> _Reference | None:
    if solving_work(problem) > SOLVE_WORK:
        return None
    solved = solve_exactly(problem, max_work=SOLVE_WORK)
    return _Reference("the exact value", solved.log10_value or 0.0, max(solved.rel_error, 1e-6))


def _plain(problem: Problem, trial: Trial) -> _Reference | None:
    share = 1 if problem is trial.problem else problem.level / trial.problem.level
    if trial.part.is_overflow and (trial.part.log_value or 0.0) * share < _RAREST_FOR_PLAIN:
        return None
    plain = Trial(problem, Plain(), trial.seed + 1).sample
    if plain.log10_value is None or plain.rel_error is None or plain.status == "unreliable":
        return None
    precise = plain.rel_error < 0.016
    return _Reference("plain Monte Carlo", plain.log10_value, plain.rel_error) if precise else None


def _compared(trial: Trial, reference: _Reference, own_level: bool) -> Check | None:
    sample = trial.sample
    if sample.log10_value is None or sample.rel_error is None or reference.log10_value == -math.inf:
        return None
    ratio = 10 ** min(sample.log10_value - reference.log10_value, 100)
    spread = sample.rel_error * max(ratio, 1)
    if trial.solved:
        spread = max(spread, (trial.error_per_run or 0.0) / math.sqrt(sample.runs))
    if spread > 0.1 * max(ratio, 1) or sample.status == "unreliable":
        return None
    errors, level = (ratio - 1) / math.hypot(spread, reference.rel_error), trial.problem.level
    value = scientific(reference.log10_value)
    summary = (
        f"{'The' if own_level else f'At level {level} the'} estimate {sample.value} is "
        f"{abs(errors):.1f} standard errors from {reference.source}, {value}."
    )
    evidence: dict[str, Any] = {
        "level": level,
        "p": sample.p,
        "value": sample.value,
        "reference": value,
    }
    evidence |= {"z": errors, "conclusive": reference.is_sure}
    return Check("agreement", abs(errors) < _MOST_ERRORS, summary, evidence, about_bias=True)
