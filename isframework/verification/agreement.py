"""The check on the whole answer: against an exact solve, plain Monte Carlo or another scheme."""

import math
from collections.abc import Iterator, Sequence

import attrs

from isframework.base.budget import checkpoint
from isframework.base.errors import InputError, NotApplicableError, SolverError
from isframework.estimation.preparation import objection_to, trusted_among
from isframework.measures.checks import Check, Reference, agreement
from isframework.measures.means import Value
from isframework.questions.customers import Delay
from isframework.questions.problem import Problem
from isframework.schemes.scheme import Plain, Scheme
from isframework.solver.answers import solve_exactly
from isframework.solver.work import solving_work
from isframework.verification.subject import SOLVE_WORK, Subject

_RAREST_FOR_PLAIN = math.log(1e-4)
_PEER_ERROR = 0.007


def on_the_answer(subject: Subject, peers: Sequence[Scheme]) -> Check:
    """Compare at the problem's own level, or at the highest lower one that allows it.

    The `peers` are other schemes that apply. They serve where a solve and plain paths do not.
    """
    trusted = trusted_among(subject.problem, peers)
    if isinstance(subject.problem.event, Delay) or objection_to(subject.problem, Plain()):
        return _with_peers(subject, [*trusted, *(peer for peer in peers if peer not in trusted)])
    trusted = [peer for peer in trusted if not peer.rarest]
    for problem in _levels(subject.problem):
        here = (
            subject
            if problem is subject.problem
            else Subject(problem, subject.scheme, subject.seed)
        )
        try:
            reference = _solved(problem) or _plain(problem, subject)
            if reference and (check := _compared(here, reference, here is subject)):
                return check
        except (SolverError, NotApplicableError):
            checkpoint()
        if here is subject and (check := _with_peers(subject, trusted)).passed is not None:
            return check
    reason = "At no level were there both a reference value and an error bar to believe."
    return Check("agreement", None, reason)


def _with_peers(subject: Subject, peers: Sequence[Scheme]) -> Check:
    for peer in peers if subject.sample.estimate and subject.sample.status != "unreliable" else ():
        try:
            found = Subject(subject.problem, peer, subject.seed + 1, _PEER_ERROR).sample
        except NotApplicableError:
            continue
        if not found.estimate or found.status == "unreliable" or found.estimate.rel_error >= 0.05:
            continue
        if check := _compared(subject, Reference(f"that of {peer.name}", found.estimate), True):
            # A disagreement may as well be the peer's fault.
            return attrs.evolve(check, evidence={**check.evidence, "conclusive": False})
    reason = (
        f"Nothing else gave a good answer to the {subject.problem.event.name} event, to compare."
    )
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


def _solved(problem: Problem) -> Reference | None:
    if solving_work(problem) > SOLVE_WORK:
        return None
    solved = solve_exactly(problem, max_work=SOLVE_WORK)
    log_value = (solved.log10_value or 0.0) * math.log(10)
    return Reference("the exact value", Value(log_value, solved.rel_error))


def _plain(problem: Problem, subject: Subject) -> Reference | None:
    share = 1 if problem is subject.problem else problem.level / subject.problem.level
    if subject.part.is_overflow and (subject.part.log_value or 0.0) * share < _RAREST_FOR_PLAIN:
        return None
    plain = Subject(problem, Plain(), subject.seed + 1).sample
    if not plain.estimate or plain.status == "unreliable" or plain.estimate.rel_error >= 0.016:
        return None
    return Reference("that of plain Monte Carlo", plain.estimate)


def _compared(subject: Subject, reference: Reference, own_level: bool) -> Check | None:
    sample, level = subject.sample, subject.problem.level
    if not sample.estimate or sample.status == "unreliable" or reference.value.log == -math.inf:
        return None
    log_value, error = sample.estimate
    if subject.solved:  # The exact error is relative to the truth.
        above = math.exp(max(min(log_value - reference.value.log, 100), 0))
        error = max(error, (subject.error_per_run or 0.0) / math.sqrt(sample.runs) / above)
    if error > 0.1:
        return None
    check = agreement(Value(log_value, error), reference)
    summary = check.summary if own_level else f"At level {level} t{check.summary[1:]}"
    evidence = {"level": level, "p": sample.p, **check.evidence, "conclusive": True}
    return attrs.evolve(check, summary=summary, evidence=evidence)
