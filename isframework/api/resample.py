"""The range of answers that a sample of measured times leaves open, by the bootstrap."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from isframework.api.bursts import fits_behind, fits_of, with_modes
from isframework.api.doubts import laws_of, nearby, roughly, with_laws
from isframework.base import fields
from isframework.base.arrays import Rng
from isframework.base.budget import checkpoint
from isframework.base.errors import InputError, OutOfTimeError
from isframework.base.text import scientific
from isframework.laws import Empirical, Law
from isframework.laws.bounded import Atoms
from isframework.laws.law import merged
from isframework.questions.problem import Problem
from isframework.schemes.results import Estimate
from isframework.schemes.settings import Settings

MAX_RESAMPLES = 10_000

_MOST_POOLED = 39


def resample_count(problem: Problem, count: Any) -> int:
    """Return `count` as a number of resamples, or raise if `problem` cannot have that many."""
    if not any(isinstance(law, Empirical) for _, law in laws_of(problem)):
        raise InputError(
            'resampling draws measured data anew, but no law has dist = "empirical". '
            "Leave out --resample."
        )
    return fields.whole(2, MAX_RESAMPLES)("resample", count)


def resampled(problem: Problem, rng: Rng) -> Problem:
    """Return the `problem` with each `empirical` law drawn anew, given its data, by `rng`.

    Laws with the same data get the same resample. It raises `InputError` if the system that
    results is refused, as an unstable one may be.
    """
    seeds: dict[str | None, int] = {}

    def anew(law: Law) -> Law:
        if not isinstance(law, Empirical):
            return law
        return law.with_key("resample", seeds.setdefault(law.digest, int(rng.integers(2**53))))

    return with_laws(problem, anew)


def on_resamples(
    problem: Problem, count: int, seed: int, answer: Callable[[Problem, int], fields.T]
) -> list[fields.T | None]:
    """Return the answers on resamples of a problem's data, and fewer at Ctrl-C or a timeout.

    Args:
        problem: One with `empirical` laws.
        count: How many resamples to take.
        seed: It fixes the resamples, and the seed that each is answered with.
        answer: Maps a problem and a seed to a result. A problem that is refused gives None.
    """
    answers: list[fields.T | None] = []
    for rng in _streams(seed, resample_count(problem, count)):
        try:
            checkpoint("Resampling", len(answers) / count)
            answers.append(answer(resampled(problem, rng), int(rng.integers(2**32))))
        except (OutOfTimeError, KeyboardInterrupt):
            break
        except InputError:
            answers.append(None)
    return answers


def estimated_range(
    problem: Problem,
    result: Estimate,
    count: int,
    settings: Settings,
    answer: Callable[[Problem, Settings], Estimate],
) -> dict[str, Any]:
    """Return `range_of_estimates` over `count` resamples of a `problem`'s data.

    They differ by far more than a rough answer's error. So they are answered `nearby` its `result`,
    with these `settings` and that `answer`, and together cost about as much as it did.
    """
    has_modes, teacher = fits_behind(problem, result.warnings), result
    if result.origin and result.origin.scheme.learnt():
        # Its guide has never seen the times beyond the data, and would miss the way through them.
        with contextlib.suppress(InputError, OutOfTimeError):
            pooled = _pooled(with_modes(problem, has_modes), settings.seed, count)
            teacher = attrs.evolve(answer(pooled, roughly(settings)), work=result.work)
    near = nearby(teacher, settings, answer, count)

    def estimate(drawn: Problem, _: int) -> Estimate:
        return near(with_modes(drawn, fits_of(drawn) if has_modes else []))

    return range_of_estimates(on_resamples(problem, count, settings.seed, estimate))


def _pooled(problem: Problem, seed: int, count: int) -> Problem:
    """Each `empirical` law is the mixture of what it is in the first of these resamples."""
    streams = _streams(seed, min(count, _MOST_POOLED))
    seeds = [int(rng.integers(2**53)) for rng in streams]

    def pooled(law: Law) -> Law:
        if not isinstance(law, Empirical):
            return law
        drawn = [law.with_key("resample", one).atoms() for one in seeds]
        return Atoms(*merged(*map(np.concatenate, zip(*drawn, strict=True))))

    return with_laws(problem, pooled)


def _streams(seed: int, count: int) -> list[Rng]:
    return np.random.default_rng([seed, 1]).spawn(count)


def range_of(
    values: Sequence[float | None], show: Callable[[float], Any] = float
) -> dict[str, Any]:
    """Return what a result holds as `resampled`: the middle 95% of the answers on resamples.

    Args:
        values: The answer on each resample, or None where there was none.
        show: Turns a value into what is reported.

    Returns:
        `count` and `unanswered`; the `values`; `low`, `median` and `high`; the `coverage`, which is
        the chance that a further resample falls between the ends; and a `summary` in words.
    """
    known = sorted(value for value in values if value is not None)
    rank, missing = max((len(known) + 1) // 40, 1), len(values) - len(known)
    found: dict[str, Any] = dict.fromkeys(["low", "median", "high", "coverage"])
    summary = f"too few of {len(values):,} resamples of the data gave an answer to show a range"
    if len(known) >= 2:
        low, median, high = (show(known[index]) for index in (rank - 1, len(known) // 2, -rank))
        coverage = (len(known) + 1 - 2 * rank) / (len(values) + 1)
        found = {"low": low, "median": median, "high": high, "coverage": coverage}
        summary = (
            f"the size of the sample leaves {_short(low)} to {_short(high)} open "
            f"({coverage:.0%} range, from {len(values):,} resamples of the data)"
        )
        if missing:
            summary += f"; {missing:,} gave no answer and may lie outside, as an unstable one does"
    shown = [None if value is None else show(value) for value in values]
    return {
        "count": len(values),
        "unanswered": missing,
        **found,
        "values": shown,
        "summary": summary,
    }


def range_of_estimates(results: Sequence[Estimate | None]) -> dict[str, Any]:
    """Return `range_of` the `results` on resamples, with `log10_low` and `log10_high` too.

    They are first drawn toward their mean, so as to take the simulation's own error out of their
    spread. The summary says how many were not `ok`.
    """
    logs = [None if result is None else result.log10_value for result in results]
    finite = np.array([log for log in logs if log is not None and log > -math.inf])
    if len(finite) > 1 and finite.var() > 0:
        errors = [(result.rel_error or 0) / math.log(10) for result in results if result]
        kept = math.sqrt(max(1 - np.mean(np.square(errors)) / finite.var(ddof=1), 1e-12))
        logs = [
            None if log is None else finite.mean() + kept * (log - finite.mean()) for log in logs
        ]
    found, plain = range_of(logs, scientific), range_of(logs)
    if doubtful := sum(result.status != "ok" for result in results if result):
        found["summary"] += f"; {doubtful:,} had a status other than ok"
    ends = {
        f"log10_{end}": None if plain[end] == -math.inf else plain[end] for end in ("low", "high")
    }
    return found | ends | {"not_ok": doubtful}


def _short(value: Any) -> str:
    if not isinstance(value, str):
        return f"{value:.6g}"
    digits, _, exponent = value.partition("e")
    return f"{float(digits):.1f}e{exponent}" if exponent else value
