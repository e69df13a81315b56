"""Tune a scheme, sample it, and judge the result."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal

import attrs

from isframework.base.budget import Stopwatch, budget, checkpoint, time_left
from isframework.base.errors import InputError, OutOfTimeError
from isframework.base.shortcuts import is_stock
from isframework.base.text import duration
from isframework.engines.choice import sampler_for
from isframework.estimation import cluster, runner
from isframework.estimation.clocks.scheme import needs_clocks
from isframework.estimation.clocks.twist import Twist
from isframework.estimation.diagnostics import (
    MIN_EFFECTIVE_SIZE,
    Diagnostics,
    StoppingRule,
    cheap_answer,
    cheap_moments,
)
from isframework.estimation.independent_pilot import independent_pilots
from isframework.estimation.mean_ratio import has_own_ratios, mean_ratio
from isframework.estimation.preparation import ByRarePart, tuned, weighs_its_own_runs
from isframework.estimation.tally import Tally
from isframework.estimation.time_scales import rarest_jump
from isframework.measures.checks import Check, Reference, agreement
from isframework.measures.means import Value
from isframework.measures.measure import ChangeOfMeasure, OriginalLaw
from isframework.measures.sampler import Sampler
from isframework.questions.problem import Problem
from isframework.schemes.results import Estimate, Origin, Status
from isframework.schemes.scheme import Claim, Scheme
from isframework.schemes.settings import Settings

Ending = Literal["done", "budget", "timeout", "interrupted"]

_PEER_WORK = 2.0  # Nominal seconds.


def sample(
    problem: Problem,
    scheme: Scheme,
    settings: Settings,
    engine: str | None = None,
    peers: Callable[[], Iterable[Scheme]] = tuple,
) -> Estimate:
    """Tune a scheme, sample it, and judge the result.

    If the scheme works out its own weights, the first of `peers` that answers must agree with it.
    """
    result = Estimate(scheme=scheme.name, seed=settings.seed, **Estimate.keys_for(problem, None))
    clock = Stopwatch()
    try:
        with budget(settings.setup_budget):
            scheme = tuned(problem, scheme, settings.seed, settings.target)
            built = scheme.build(problem)
            sampler = sampler_for(built, engine)
    except OutOfTimeError:
        return out_of_time(result, settings, clock.seconds)
    setup_seconds, clock = clock.seconds, Stopwatch()

    diagnostics = _diagnostics_of(problem, scheme, built, sampler, settings)
    if diagnostics.exact_log_p == -math.inf:
        reason = "No path leads from the start to overflow, so the probability is 0."
        return attrs.evolve(
            result, rel_error=0.0, warnings=[reason], **Estimate.keys_for(problem, -math.inf)
        )
    diagnosis_seconds, clock = clock.seconds, Stopwatch()

    tally, ending = _sample(sampler, diagnostics, settings, clock)
    seconds, clock = clock.seconds, Stopwatch()
    if ending == "done" and not settings.runs and diagnostics.claim > Claim.NONE:
        diagnostics = diagnostics.allowing_for_tail(tally, settings.target)
    status, warnings = _verdict(tally, diagnostics, ending, settings, seconds)
    if status == "ok" and settings.exact_check:
        with contextlib.suppress(OutOfTimeError):
            checks = _of_own_ratios(problem, scheme, built, settings)
            if diagnostics.exact_log_p is None:
                others = peers() if weighs_its_own_runs(problem, scheme) else ()
                opinions = _second_opinions(problem, diagnostics.answer(tally), others, settings)
                checks = itertools.chain(checks, opinions)
            if failed := next((check for check in checks if check.passed is False), None):
                status, warnings = "unreliable", [failed.summary]
    return attrs.evolve(
        result,
        options=scheme.to_table(),
        status=status,
        warnings=[*problem.notes(), *scheme.notes(problem), *warnings],
        interrupted=ending == "interrupted",
        engine=sampler.engine,
        work=tally.steps * sampler.step_cost,
        seconds=seconds,
        setup_seconds=setup_seconds,
        diagnosis_seconds=diagnosis_seconds + clock.seconds,
        exact_rel_error_per_run=diagnostics.exact_error,
        origin=Origin(problem, scheme),
        **_statistics(problem, tally, diagnostics),
    )


def out_of_time(result: Estimate, settings: Settings, seconds: float) -> Estimate:
    """A result with no number, since these `seconds` went on preparing."""
    flag = "--max-seconds" if seconds >= settings.setup_budget else "--timeout"
    reason = f"The time ran out before sampling began, so there is no estimate. Raise {flag}."
    return attrs.evolve(result, status="incomplete", warnings=[reason], setup_seconds=seconds)


def _diagnostics_of(
    problem: Problem,
    scheme: Scheme,
    built: ChangeOfMeasure | Sampler,
    sampler: Sampler,
    settings: Settings,
) -> Diagnostics:
    """What is known beforehand: the exact variance or the exact answer, where those are cheap."""
    diagnostics = Diagnostics(sampler, claim=scheme.claim(problem))
    if settings.exact_check:
        with budget(time_left() / 2):  # A solve that runs out of time is simply left out.
            if solved := cheap_moments(built):
                return Diagnostics(sampler, solved.rel_error_per_run, solved.first.log)
            if (answer := cheap_answer(problem)) and answer.log10_value is not None:
                return attrs.evolve(diagnostics, exact_log_p=answer.log10_value * math.log(10))
    # A proof covers rare jumps too, and a plain run can score no more through one than without.
    is_safe = diagnostics.claim >= Claim.EFFICIENT or is_stock(built, OriginalLaw)
    if is_safe or sampler.forces_rare_jumps or not _is_one_overflow(problem):
        return diagnostics
    with contextlib.suppress(OutOfTimeError):
        rarest = rarest_jump(problem, sampler.measure, runner.stream(settings.seed, 4))
        return attrs.evolve(diagnostics, rarest=rarest)
    return diagnostics


def _is_one_overflow(problem: Problem) -> bool:
    if problem.rare_part is not problem or needs_clocks(problem):
        return False
    return bool(problem.overflow.start != "typical")


def _of_own_ratios(
    problem: Problem, scheme: Scheme, built: ChangeOfMeasure | Sampler, settings: Settings
) -> Iterator[Check]:
    if isinstance(scheme, ByRarePart) and scheme.tunings:
        problem, scheme = scheme.tunings[-1]
        built = scheme.build(problem)
    measure: Any = built.measure if isinstance(built, Sampler) else built
    if has_own_ratios(measure) and weighs_its_own_runs(problem, scheme):
        measure = measure.stepped() if isinstance(measure, Twist) else measure
        yield mean_ratio(measure, runner.stream(settings.seed, 5))


def _second_opinions(
    problem: Problem, estimate: Value, peers: Iterable[Scheme], settings: Settings
) -> Iterator[Check]:
    """Plain paths can show that an estimate is too low, and another scheme that it is too high."""
    if _is_one_overflow(problem):
        yield from independent_pilots(problem, estimate, runner.stream(settings.seed, 3))
    brief = Settings(rel_error=0.03, max_work=_PEER_WORK, seed=settings.seed + 1, exact_check=False)
    for peer in peers:
        if peer.rarest and estimate.log < math.log(100 * peer.rarest):
            continue
        with contextlib.suppress(InputError):
            if (found := sample(problem, peer, brief)).interrupted:
                raise KeyboardInterrupt
            is_ample = (found.effective_sample_size or 0) >= MIN_EFFECTIVE_SIZE
            if found.estimate and found.status != "unreliable" and is_ample:
                source = f"that of an independent pilot by {peer.name}"
                remedy = "Run `isf verify` on the scheme."
                yield agreement(estimate, Reference(source, found.estimate, remedy=remedy))
                return


def _sample(
    sampler: Sampler, diagnostics: Diagnostics, settings: Settings, clock: Stopwatch
) -> tuple[Tally, Ending]:
    pool: runner.Pool
    if settings.scheduler:
        pool = cluster.ClusterPool(
            sampler, settings.seed, settings.scheduler, min(settings.budget, time_left()) + 60
        )
    else:
        pool = runner.ThreadPool(sampler, settings.seed, settings.workers)
    rule, tally = StoppingRule(diagnostics, settings.target, sampler.step_cost), Tally()
    growth = functools.partial(_growth, diagnostics=diagnostics, settings=settings)
    try:
        with contextlib.closing(pool):
            for update in runner.tallies(sampler, pool, settings.runs, growth):
                tally = update or tally
                if tally.runs == settings.runs:
                    break
                if update and not (settings.runs or settings.seconds) and rule.should_stop(tally):
                    break
                checkpoint()
                spent = clock.seconds / settings.budget
                if spent >= 1 or tally.steps * sampler.step_cost >= settings.max_work:
                    return tally, "done" if settings.seconds else "budget"
                if tally.runs:
                    done = tally.runs / settings.runs if settings.runs else rule.progress(tally)
                    done = spent if settings.seconds else max(done, spent)
                    checkpoint(f"Sampling on the {sampler.engine} engine", done)
                    if settings.progress:
                        settings.progress(done)
    except OutOfTimeError:
        return tally, "timeout"
    except KeyboardInterrupt:
        return tally, "interrupted"
    return tally, "done"


def _verdict(
    tally: Tally, diagnostics: Diagnostics, ending: Ending, settings: Settings, seconds: float
) -> tuple[Status, list[str]]:
    doubt, too_few = diagnostics.doubt(tally), diagnostics.too_few(tally)
    warnings = [reason for reason in (doubt, too_few) if reason]
    if ending == "done":
        return "unreliable" if warnings else "ok", warnings
    if ending == "interrupted":
        warnings.append("Interrupted. This is the estimate so far.")
    else:
        goal = f"{settings.runs:,} runs" if settings.runs else f"{settings.target:g} was confirmed"
        goal = goal if settings.runs else f"a relative error of {goal}"
        flag = "--timeout" if ending == "timeout" else "--max-seconds"
        warnings.append(f"The budget ran out before {goal}. Raise {flag}.")
        if tally.hits and math.isfinite(growth := _growth(tally, diagnostics, settings)):
            warnings[-1] += f" That should take about {duration(seconds * growth)} of sampling."
    return "unreliable" if doubt else "incomplete", warnings


def _growth(tally: Tally, diagnostics: Diagnostics, settings: Settings) -> float:
    """By about what factor the sample must grow until the stopping rule is met."""
    if settings.runs:
        return settings.runs / tally.runs
    if settings.seconds:
        return math.inf
    for_error = (diagnostics.answer(tally).rel_error / settings.target) ** 2
    return 1.1 * max(for_error, diagnostics.shortfall(tally), 1.0)


def _statistics(problem: Problem, tally: Tally, diagnostics: Diagnostics) -> dict[str, Any]:
    counts = {"runs": tally.runs, "hits": tally.hits, "steps": tally.steps}
    if not tally.hits:
        return counts
    log_value, rel_error = diagnostics.answer(tally)
    return (
        counts
        | Estimate.keys_for(problem, log_value / math.log(10))
        | {
            "rel_error": rel_error,
            "sample_rel_error": tally.rel_error,
            "effective_sample_size": tally.effective_size,
            "largest_share": 1 / tally.total,
            "tail_index": tally.tail_index(),
        }
    )
