"""`estimate` and `tune`."""

import itertools
import math
import os
from collections.abc import Mapping
from typing import Any

import attrs

from isframework.api.bursts import fits_for, is_free, with_modes
from isframework.api.doubts import held_to_data
from isframework.api.resample import estimated_range, resample_count
from isframework.base.budget import Stopwatch, budget, within_timeout
from isframework.base.errors import InputError, OutOfTimeError
from isframework.estimation import cluster
from isframework.estimation.diagnostics import MIN_EFFECTIVE_SIZE
from isframework.estimation.estimation import out_of_time, sample
from isframework.estimation.preparation import trusted_among, tuned
from isframework.loading import saved
from isframework.loading.files import Source
from isframework.loading.problems import load
from isframework.loading.schemes import applicable, make_scheme, require_applicable
from isframework.models.capabilities import analysis
from isframework.questions.problem import Problem
from isframework.schemes.results import Estimate
from isframework.schemes.scheme import Claim, Scheme, Strategy
from isframework.schemes.settings import Settings


@within_timeout
def estimate(
    problem: Problem | Source,
    scheme: str | os.PathLike[str] | Scheme = "auto",
    options: Mapping[str, Any] | None = None,
    *,
    engine: str | None = None,
    save_scheme: str | os.PathLike[str] | None = None,
    resample: int | None = None,
    **keywords: Any,
) -> Estimate:
    """Answer a problem, with an error bar and a verdict on whether to believe it.

    Ctrl-C while sampling returns the estimate so far, with `interrupted` set.

    Args:
        problem: A `Problem`, or anything that `load` takes.
        scheme: A registered name, a `Scheme`, or a JSON file from `save_scheme`. The default takes
            the quickest way to a trusted answer, which may be an exact solve.
        options: The options of a scheme that is given by name.
        engine: Force "table", "direct" or "reference".
        save_scheme: A JSON file to store the tuned scheme in, for use without pilots.
        resample: Repeat on this many resamples of the `empirical` data, and add `resampled`.
        keywords: The fields of `Settings`, such as `rel_error`, `runs`, `timeout` and `seed`.

    Returns:
        An `Estimate`. Read its `status` before its `value`.

    Example:
        >>> result = isf.estimate("example:tandem", "mollified", seed=1)
        >>> result.status, round(result.log10_value, 1)
        ('ok', -62.8)
    """
    settings, clock = Settings(**keywords), Stopwatch()
    try:
        problem = load(problem)
    except OutOfTimeError:
        blank = Estimate(problem={}, scheme="none", seed=settings.seed, quantity="unknown")
        return out_of_time(blank, settings, clock.seconds)
    is_untuned = is_free(scheme)
    scheme = make_scheme(scheme, options, problem)
    if settings.scheduler:
        cluster.connect(settings.scheduler)
    if engine and isinstance(scheme, Strategy):
        raise InputError("an engine runs one scheme. Name that scheme: --scheme.")
    count = None if resample is None else resample_count(problem, resample)

    def answer(asked: Problem, how: Settings) -> Estimate:
        try:
            fits = fits_for(asked, scheme) if is_untuned else []
        except OutOfTimeError:
            fits = []
        how = attrs.evolve(how, check_data=False)
        found = _answer(with_modes(asked, fits), scheme, how, engine)
        warnings = [*(fit.note for fit in fits), *found.warnings]
        return attrs.evolve(found, problem=asked.to_table(), warnings=warnings) if fits else found

    with budget(workers=settings.workers):
        result = answer(problem, settings)
        went_badly = _went_badly(result, scheme)
        if settings.check_data:
            result = held_to_data(problem, result, settings, answer)
        if count and not result.interrupted:
            found = estimated_range(problem, result, count, settings, answer)
            result = attrs.evolve(result, resampled=found)
    notes = [_remedy(problem, result, bool(options))] if went_badly else []
    if settings.target >= 1:
        notes.append(
            f"A relative error of {settings.target:g} is {settings.target:.0%}. For "
            f"{settings.target:g}%, write {settings.target / 100:g}."
        )
    if save_scheme is not None:
        notes += _save(result, save_scheme)
    return attrs.evolve(result, warnings=[*result.warnings, *notes])


@within_timeout
def tune(
    problem: Problem | Source,
    scheme: str | Scheme,
    options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Scheme:
    """Run a scheme's pilots once, as `estimate` would with the same seed.

    Args:
        problem: A `Problem`, or anything that `load` takes.
        scheme: A registered name, or a `Scheme`.
        options: The options of a scheme that is given by name.
        keywords: Fields of `Settings`. `seed`, `rel_error`, `timeout` and `workers` matter.

    Returns:
        The tuned scheme. With it, `estimate` on the same `Problem` object runs no pilots.

    Example:
        >>> isf.tune("example:tandem", "state-independent").rates
        (0.45, 0.45, 0.1)
    """
    problem, settings = load(problem), Settings(**keywords)
    scheme = make_scheme(scheme, options, problem)
    require_applicable(problem, scheme)
    with budget(workers=settings.workers):
        return tuned(problem, scheme, settings.seed, settings.target)


def _answer(problem: Problem, scheme: Scheme, settings: Settings, engine: str | None) -> Estimate:
    blank = Estimate(scheme=scheme.name, seed=settings.seed, **Estimate.keys_for(problem, None))
    if foregone := problem.event.foregone(problem.model):
        answer = Estimate.keys_for(problem, 0.0 if foregone[0] else -math.inf)
        return attrs.evolve(blank, rel_error=0.0, warnings=foregone[1:], **answer)
    clock = Stopwatch()
    try:
        require_applicable(problem, scheme)
        if isinstance(scheme, Strategy):
            return scheme.run(problem, settings)
        doubt = analysis(problem.model).doubt(problem.event)
        result = sample(problem, scheme, settings, engine, lambda: _peers(problem))
        if doubt is None:
            return result
        return attrs.evolve(result, status="unreliable", warnings=[doubt, *result.warnings])
    except OutOfTimeError:
        return out_of_time(blank, settings, clock.seconds)


def _peers(problem: Problem) -> list[Scheme]:
    return trusted_among(problem, [scheme for scheme, _ in applicable(problem)])


def _went_badly(result: Estimate, scheme: Scheme) -> bool:
    if isinstance(scheme, Strategy) or result.interrupted or not result.origin:
        return False
    return result.status == "unreliable" or (result.effective_sample_size or 0) < MIN_EFFECTIVE_SIZE


def _remedy(problem: Problem, result: Estimate, has_options: bool) -> str:
    """Only schemes that rank above this one are advised, so no two send a user back and forth."""
    others = [other for other, claim in applicable(problem) if claim > Claim.NONE]
    names = [other.name for other in others]
    above = itertools.takewhile(lambda other: other.name != result.scheme, others)
    better = [other.name for other in above if other.superseded_by not in names]
    ways = ["the scheme's default options"] * has_options
    ways += ["more runs"] * (result.exact_rel_error_per_run != math.inf)
    ways.append(f"--scheme {' or '.join(better[:2]) or 'auto'}")
    return f"Try {', or '.join(ways)}."


def _save(result: Estimate, path: str | os.PathLike[str]) -> list[str]:
    """Store the scheme, or say why not. The estimate is not to be lost over that."""
    if result.origin is None:
        return [f"No scheme was tuned, so {path} was not written. Name one with --scheme."]
    try:
        saved.save(result.origin.problem, result.origin.scheme, path)
    except InputError as error:
        return [f"The scheme was not saved: {error}"]
    return []
