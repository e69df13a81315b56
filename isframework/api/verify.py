"""`verify`."""

from collections.abc import Mapping
from typing import Any

from isframework.base import fields
from isframework.base.budget import within_timeout
from isframework.base.errors import InputError
from isframework.loading.files import Source
from isframework.loading.problems import load
from isframework.loading.schemes import applicable, make_scheme, require_applicable
from isframework.questions.problem import Problem
from isframework.schemes.scheme import Scheme
from isframework.verification.verifier import Verification, run_checks


@within_timeout
def verify(
    problem: Problem | Source,
    scheme: str | Scheme,
    options: Mapping[str, Any] | None = None,
    *,
    paths: int = 1000,
    seed: int = 0,
    timeout: float | None = None,
) -> Verification:
    """Check that a scheme is right and efficient on a problem, and return the `Verification`.

    Args:
        problem: A `Problem`, or anything that `load` takes.
        scheme: A scheme, its name, or the file that it was saved in.
        options: The options of a scheme that is given by name.
        paths: How many paths are recorded for the decomposition.
        seed: Fixes the draws, and the scheme's tuning.
        timeout: Seconds, compiling aside, after which it raises `OutOfTimeError`. That has
            the checks so far, as `partial`.

    Example:
        >>> problem = isf.load("example:tandem", level=20)
        >>> [check.name for check in isf.verify(problem, "state-independent", paths=50).failures]
        ['variance', 'efficiency', 'cycles']
    """
    problem = load(problem)
    scheme = make_scheme(scheme, options, problem)
    paths, seed = fields.whole(1, 100_000)("paths", paths), fields.whole(0)("seed", seed)
    if foregone := problem.event.foregone(problem.model):
        raise InputError(f"there is nothing to verify. {foregone[1]}")
    require_applicable(problem, scheme)
    peers = [other for other, _ in applicable(problem) if other.name != scheme.name]
    return run_checks(problem, scheme, paths, seed, peers)
