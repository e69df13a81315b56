"""Tune a scheme, sample it, and judge the result."""

import contextlib
import math
from typing import Any, Literal

import attrs

from isframework.base.budget import Stopwatch, budget, checkpoint, time_left
from isframework.base.errors import OutOfTimeError
from isframework.engines.choice import sampler_for
from isframework.estimation import cluster, runner
from isframework.estimation.diagnostics import (
    Diagnostics,
    StoppingRule,
    cheap_answer,
    cheap_moments,
)
from isframework.estimation.independent_pilot import independent_pilots
from isframework.estimation.preparation import tuned
from isframework.estimation.tally import Tally
from isframework.measures.measure import ChangeOfMeasure
from isframework.measures.sampler import Sampler
from isframework.questions.problem import Problem
from isframework.schemes.results import Estimate, Origin, Status
from isframework.schemes.scheme import Claim, Scheme
from isframework.schemes.settings import Settings

Ending = Literal["done", "budget", "timeout", "interrupted"]


def sample(
    problem: Problem, scheme: Scheme, settings: Settings, engine: str | None = None
) -> Estimate:
    """Tune a scheme, sample it, and judge the result."""
    result = Estimate(scheme=scheme.name, seed=settings.seed, **Estimate.keys_for(problem, None))
    clock = Stopwatch()
    try:
        with budget(settings.setup_budget):
            scheme = tuned(problem, scheme, settings.seed, settings.target)
            built = scheme.build(problem)
            sampler = sampler_for(built, engine)
    except OutOfTimeError:
        return out_of_time(attrs.evolve(result, setup_seconds=clock.seconds))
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
    status, warnings = _verdict(tally, diagnostics, ending, settings)
    if status == "ok" and (doubt := _second_opinion(problem, diagnostics, tally, settings)):
        status, warnings = "unreliable", [doubt]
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


def out_of_time(result: Estimate) -> Estimate:
    """A result with no number, since the time went on preparing."""
    reason = "The time ran out before sampling began, so there is no estimate. Raise"
    flag = "--timeout" if time_left() <= 0 else "--max-seconds"
    return attrs.evolve(result, status="incomplete", warnings=[f"{reason} {flag}."])


def _diagnostics_of(
    problem: Problem,
    scheme: Scheme,
    built: ChangeOfMeasure | Sampler,
    sampler: Sampler,
    settings: Settings,
) -> Diagnostics:
    """What is known beforehand: the exact variance or the exact answer, where those are cheap."""
    diagnostics = Diagnostics(sampler, claim=scheme.claim(problem))
    if not settings.exact_check:
        return diagnostics
    with budget(time_left() / 2):  # A solve that runs out of time is simply left out.
        if solved := cheap_moments(built):
            return Diagnostics(sampler, solved.rel_error_per_run, solved.first.log)
        if (answer := cheap_answer(problem)) and answer.log10_value is not None:
            return attrs.evolve(diagnostics, exact_log_p=answer.log10_value * math.log(10))
    return diagnostics


def _second_opinion(
    problem: Problem, diagnostics: Diagnostics, tally: Tally, settings: Settings
) -> str | None:
    if (
        not settings.exact_check
        or diagnostics.exact_log_p is not None
        or problem.rare_part is not problem
    ):
        return None
    if problem.overflow.start == "typical":
        return None
    try:
        checks = independent_pilots(
            problem, diagnostics.answer(tally), runner.stream(settings.seed, 3)
        )
        return next((check.summary for check in checks if not check.passed), None)
    except OutOfTimeError:
        return None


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
    try:
        with contextlib.closing(pool):
            for update in runner.tallies(sampler, pool, settings.runs):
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
    tally: Tally, diagnostics: Diagnostics, ending: Ending, settings: Settings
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
    return "unreliable" if doubt else "incomplete", warnings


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
