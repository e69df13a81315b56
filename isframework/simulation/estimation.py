"""Tune a scheme, sample it, and judge the result."""

import contextlib
import math
from typing import Any, Literal

import attrs

from isframework.base.budget import Stopwatch
from isframework.measures.sampler import Sampler
from isframework.questions.problem import Problem
from isframework.schemes.results import Estimate, Origin, Status
from isframework.schemes.scheme import Claim, Scheme
from isframework.schemes.settings import Settings
from isframework.simulation import cluster, runner
from isframework.simulation.diagnosis import Judge, StoppingRule, cheap_moments
from isframework.simulation.engines import sampler_for
from isframework.simulation.preparation import tuned
from isframework.simulation.tally import Tally

Ending = Literal["done", "budget", "interrupted"]


def sample(
    problem: Problem, scheme: Scheme, settings: Settings, engine: str | None = None
) -> Estimate:
    """Tune a scheme, sample it, and judge the result."""
    result = Estimate(scheme=scheme.name, seed=settings.seed, **Estimate.keys_for(problem, None))
    clock = Stopwatch()
    scheme = tuned(problem, scheme, settings.seed)
    built = scheme.build(problem)
    sampler = sampler_for(built, engine)
    setup_seconds, clock = clock.seconds, Stopwatch()

    judge = Judge(misleading=scheme.claim(problem) is Claim.MISLEADING)
    if settings.exact_check and (solved := cheap_moments(built)):
        if solved.first.log == -math.inf:
            reason = "No path leads from the start to overflow, so the probability is 0."
            return attrs.evolve(result, log10_p=-math.inf, rel_error=0.0, warnings=[reason])
        judge = Judge(solved.rel_error_per_run, solved.first.log)
    diagnosis_seconds, clock = clock.seconds, Stopwatch()

    tally, ending = _sample(sampler, judge, settings, clock)
    seconds = clock.seconds
    status, warnings = _verdict(tally, judge, ending, settings)
    return attrs.evolve(
        result,
        options=scheme.to_table(),
        status=status,
        warnings=[*problem.model.notes(), *scheme.notes(problem), *warnings],
        interrupted=ending == "interrupted",
        engine=sampler.engine,
        work=tally.steps * sampler.step_cost,
        seconds=seconds,
        setup_seconds=setup_seconds,
        diagnosis_seconds=diagnosis_seconds,
        exact_rel_error_per_run=judge.exact_error,
        origin=Origin(problem, scheme),
        **_statistics(tally, judge),
    )


def _sample(
    sampler: Sampler, judge: Judge, settings: Settings, clock: Stopwatch
) -> tuple[Tally, Ending]:
    pool: runner.Pool
    if settings.scheduler:
        pool = cluster.ClusterPool(sampler, settings.seed, settings.scheduler, settings.budget + 60)
    else:
        pool = runner.ThreadPool(sampler, settings.seed, settings.workers)
    rule, tally = StoppingRule(judge, settings.target, sampler.step_cost), Tally()
    try:
        with contextlib.closing(pool):
            for update in runner.tallies(sampler, pool, settings.runs):
                tally = update or tally
                if tally.runs == settings.runs:
                    break
                if update and not (settings.runs or settings.seconds) and rule.should_stop(tally):
                    break
                spent = clock.seconds / settings.budget
                if spent >= 1 or tally.steps * sampler.step_cost >= settings.max_work:
                    return tally, "done" if settings.seconds else "budget"
                if settings.progress and tally.runs:
                    done = tally.runs / settings.runs if settings.runs else rule.progress(tally)
                    settings.progress(spent if settings.seconds else max(done, spent))
    except KeyboardInterrupt:
        return tally, "interrupted"
    return tally, "done"


def _verdict(
    tally: Tally, judge: Judge, ending: Ending, settings: Settings
) -> tuple[Status, list[str]]:
    doubt, too_few = judge.doubt(tally), judge.too_few(tally)
    warnings = [reason for reason in (doubt, too_few) if reason]
    if ending == "done":
        return "unreliable" if warnings else "ok", warnings
    if ending == "interrupted":
        warnings.append("Interrupted. This is the estimate so far.")
    else:
        goal = f"{settings.runs:,} runs" if settings.runs else f"{settings.target:g} was confirmed"
        goal = goal if settings.runs else f"a relative error of {goal}"
        warnings.append(f"The budget ran out before {goal}. Raise --max-seconds.")
    return "unreliable" if doubt else "incomplete", warnings


def _statistics(tally: Tally, judge: Judge) -> dict[str, Any]:
    counts = {"runs": tally.runs, "hits": tally.hits, "steps": tally.steps}
    if not tally.hits:
        return counts
    return counts | {
        "log10_p": tally.log_mean / math.log(10),
        "rel_error": judge.rel_error(tally),
        "sample_rel_error": tally.rel_error,
        "effective_sample_size": tally.effective_size,
        "largest_share": 1 / (tally.runs * tally.mean),
        "tail_index": tally.tail_index(),
    }
