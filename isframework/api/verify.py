"""`verify`."""

from collections.abc import Mapping
from typing import Any

from isframework.base import fields
from isframework.base.errors import InputError
from isframework.plugin.files import Source
from isframework.plugin.problems import load
from isframework.plugin.schemes import make_scheme, require_applicable
from isframework.questions.problem import Problem
from isframework.schemes.scheme import Scheme
from isframework.verification.verifier import Verification, run_checks


def verify(
    problem: Problem | Source,
    scheme: str | Scheme,
    options: Mapping[str, Any] | None = None,
    *,
    paths: int = 1000,
    seed: int = 0,
) -> Verification:
    """Check a scheme on a problem. `paths` is how many are recorded for the decomposition."""
    problem, scheme = load(problem), make_scheme(scheme, options)
    paths, seed = fields.whole(1, 100_000)("paths", paths), fields.whole(0)("seed", seed)
    if foregone := problem.event.foregone(problem.model):
        raise InputError(f"there is nothing to verify. {foregone[1]}")
    require_applicable(problem, scheme)
    return run_checks(problem, scheme, paths, seed)
