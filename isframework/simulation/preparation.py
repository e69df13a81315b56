"""From a problem and a scheme to a sampler: which part the scheme is handed, and its tuning."""

from isframework.base.budget import checkpoint
from isframework.base.errors import NotApplicableError
from isframework.questions.problem import Problem
from isframework.schemes.scheme import Scheme
from isframework.simulation.runner import stream


def part_for(problem: Problem, scheme: Scheme) -> Problem:
    """The problem that the scheme's own methods are handed."""
    return problem if scheme.answers_whole(problem) else problem.rare_part or problem


def objection_to(problem: Problem, scheme: Scheme) -> str | None:
    """Why the scheme cannot answer this question, or None if it can."""
    return scheme.objection(part_for(problem, scheme))


def tuned(problem: Problem, scheme: Scheme, seed: int) -> Scheme:
    """The scheme, ready to be built. One seed tunes it alike in every command."""
    if why := objection_to(problem, scheme):
        raise NotApplicableError(f"{scheme.name} does not apply: {why.rstrip('.')}.")
    checkpoint(f"Tuning {scheme.name}")
    return scheme.tune(part_for(problem, scheme), stream(seed, 1))
