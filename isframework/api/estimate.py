"""`estimate` and `tune`."""

import math
from collections.abc import Mapping
from typing import Any

import attrs

from isframework.base.budget import budget
from isframework.base.errors import InputError
from isframework.plugin.files import Source
from isframework.plugin.problems import load
from isframework.plugin.schemes import applicable, make_scheme, require_applicable
from isframework.questions.problem import Problem
from isframework.schemes.results import Estimate
from isframework.schemes.scheme import Scheme, Strategy
from isframework.schemes.settings import Settings
from isframework.simulation import cluster
from isframework.simulation.estimation import sample


def estimate(
    problem: Problem | Source,
    scheme: str | Scheme = "auto",
    options: Mapping[str, Any] | None = None,
    *,
    engine: str | None = None,
    **keywords: Any,
) -> Estimate:
    """Estimate the probability. The other keywords are the fields of `Settings`."""
    problem, scheme = load(problem), make_scheme(scheme, options)
    settings = Settings(**keywords)
    if settings.scheduler:
        cluster.connect(settings.scheduler)
    if foregone := problem.event.foregone(problem.model):
        answer = Estimate.keys_for(problem, 0.0 if foregone[0] else -math.inf)
        return Estimate(
            scheme=scheme.name, seed=settings.seed, rel_error=0.0, warnings=foregone[1:], **answer
        )
    require_applicable(problem, scheme)
    with budget(settings.timeout, workers=settings.workers):
        if isinstance(scheme, Strategy):
            if engine:
                raise InputError("an engine runs one scheme. Name that scheme: --scheme.")
            return scheme.run(problem, settings)
        result = sample(problem, scheme, settings, engine)
    if (
        result.interrupted
        or (result.status != "unreliable" and (result.effective_sample_size or 0) >= 30)
        or result.rel_error == 0
    ):
        return result
    return attrs.evolve(
        result, warnings=[*result.warnings, _remedy(problem, scheme, bool(options))]
    )


def _remedy(problem: Problem, scheme: Scheme, has_options: bool) -> str:
    names = [other.name for other, _ in applicable(problem) if other.name != scheme.name]
    others = " or ".join(names[:2])
    defaults = "the scheme's default options, " if has_options else ""
    return f"Try {defaults}more runs" + (f", or --scheme {others}." if others else ".")
