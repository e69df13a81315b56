"""`tail`."""

import math
import os
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from isframework.api.bursts import Fit, fits_for, is_free, with_modes
from isframework.api.doubts import held_to_data, roughly
from isframework.api.estimate import estimate
from isframework.api.exact import exact_work
from isframework.base import fields
from isframework.base.budget import Stopwatch, budget, within_timeout
from isframework.base.errors import InputError, NotApplicableError, OutOfTimeError
from isframework.estimation import cluster
from isframework.estimation.clocks.scheme import needs_clocks
from isframework.estimation.rounds import Verdict
from isframework.estimation.runner import stream
from isframework.estimation.tails.curve import OVERSHOOT, Curve
from isframework.estimation.tails.marked import DEEPEST, ByMarks, design_for_marks, setting_path
from isframework.estimation.tails.pointwise import Pointwise
from isframework.loading.files import Source
from isframework.loading.problems import load
from isframework.loading.schemes import applicable, make_scheme, require_applicable
from isframework.questions.customers import Delay
from isframework.questions.event import MAX_LEVEL
from isframework.questions.overflow import Overflow
from isframework.questions.problem import Problem
from isframework.report.tail import Mean, Percentile, Point, Tail
from isframework.schemes.results import Estimate
from isframework.schemes.scheme import Claim, Plain, Scheme, Strategy
from isframework.schemes.settings import Settings

LEARNER = "twisted"
"""The scheme whose guide gives a whole curve, and the ways to an event."""


@within_timeout
def tail(
    problem: Problem | Source,
    scheme: str | os.PathLike[str] | Scheme = "auto",
    options: Mapping[str, Any] | None = None,
    *,
    down_to: float | None = None,
    engine: str | None = None,
    save_scheme: str | os.PathLike[str] | None = None,
    resample: int | None = None,
    **keywords: Any,
) -> Tail:
    """Answer a problem at every time or level up to its own, and read off the percentiles.

    It is exact where `estimate` is. Otherwise the percentiles up to the 99th have the relative
    error that is asked for, and the rarer ones a third of that.

    Args:
        problem: A `Problem`, or anything that `load` takes, with a delay or a level.
        scheme: As in `estimate`.
        options: The options of a scheme that is given by name.
        down_to: Go as far as this chance, and not to the problem's own time or level.
        engine: As in `estimate`.
        save_scheme: As in `estimate`, for the problem as it is given.
        resample: Likewise.
        keywords: The fields of `Settings`, such as `rel_error`, `timeout` and `seed`.

    Returns:
        A `Tail`. Read its `status` before its `percentiles`.

    Example:
        >>> model = {"kind": "tandem", "arrival": 1, "service": [2]}
        >>> event = {"kind": "total", "level": 5, "ask": "long-run"}
        >>> isf.tail({"model": model, "event": event}, down_to=1e-9).percentile(1e-9).setting
        30
    """
    settings, clock, problem = Settings(**keywords), Stopwatch(), load(problem)
    if not has_curve(problem):
        raise InputError(
            f"the {problem.event.name} event has no time or level for a curve to run along. Ask "
            'for kind = "delay", or for kind = "total" with ask = "long-run".'
        )
    if down_to is not None:
        if not problem.event.answer_quantity.is_probability:
            raise InputError("a mean time rises with the level, so leave out --down-to.")
        if not 0 < (down_to := fields.number("down_to", down_to)) < 1:
            raise InputError(f"down_to is a chance such as 1e-9, and not {down_to:g}.")
    if settings.scheduler:
        cluster.connect(settings.scheduler)
    chosen = make_scheme(scheme, options, problem)
    fits = fits_for(problem, chosen) if is_free(scheme) else []
    tracer = _Tracer(problem, fits, chosen, settings, engine, down_to)
    with budget(workers=settings.workers):
        result = tracer.result(save_scheme=save_scheme, resample=resample)
    return attrs.evolve(result, seconds=clock.seconds)


def has_curve(problem: Problem) -> bool:
    """Return whether the event of a `problem` has a time or a level for `tail` to run along."""
    return isinstance(problem.event, Delay) or problem.level is not None


def is_learner(scheme: Scheme) -> bool:
    """Return whether a `scheme` trains a guide for paths on clocks."""
    return isinstance(scheme, type(make_scheme(LEARNER)))


class _Tracer:
    def __init__(
        self,
        problem: Problem,
        fits: list[Fit],
        scheme: Scheme,
        settings: Settings,
        engine: str | None,
        down_to: float | None,
    ) -> None:
        self.given, self.notes = problem, tuple(fit.note for fit in fits)
        self.problem, self.scheme = with_modes(problem, fits), scheme
        self.settings, self.engine = settings, engine
        self.path, self.is_whole = setting_path(problem), not isinstance(problem.event, Delay)
        self.log_least = None if down_to is None else math.log(down_to)
        self.most = _greatest_level(problem) if self.is_whole else math.inf
        self.end = min(problem.value_at(self.path), self.most) or 1.0 * (down_to is not None)
        if not self.end:
            raise InputError("a curve runs from 0 to the event's time. Raise it, or add --down-to.")
        self.chosen, self.rng = scheme, stream(settings.seed, 5)

    def result(self, **extras: Any) -> Tail:
        problem, given = self.given, None
        require_applicable(self.problem, self.scheme)
        if any(value is not None for value in extras.values()):
            given = self._estimate(problem, self._named, self.settings, **extras)
        curve, verdict, name = self._traced()
        result = Tail(
            problem=problem.to_table(),
            path=self.path,
            quantity=problem.event.answer_quantity.words,
            scheme=name,
            seed=self.settings.seed,
            resampled=given.resampled if given else None,
        )
        if curve and len(curve.settings) > 1:
            result = attrs.evolve(result, **self._read(curve))
            verdict |= self._shortfall(result, verdict) | self._data(result, verdict)
        elif verdict.status == "ok":
            verdict |= Verdict("unreliable", ("Too few points were seen to make a curve.",))
        verdict = Verdict("ok", (*self.notes, *self.problem.notes())) | verdict
        return attrs.evolve(result, **verdict._asdict())

    def _traced(self) -> tuple[Curve | None, Verdict, str]:
        """Schemes that score one setting at a time serve where they are much the quicker."""
        first, name = None, self.scheme.name
        try:
            if isinstance(self.scheme, Strategy):
                if not self._only_the_learner_serves():
                    first = self._estimate(self._at(self.end), self.scheme, roughly(self.settings))
                name = first.scheme if first else LEARNER
                self.chosen = self.scheme if first and not first.runs else make_scheme(name)
            if marks := self._by_marks((first and first.log10_value) or 0.0):
                verdict = marks.trace(self.end, self.log_least, self.most)
                return marks.curve, verdict, LEARNER if marks.trainings and first else name
        except (OutOfTimeError, KeyboardInterrupt) as cause:
            return None, Verdict.cut_short(cause, "sampling began"), name
        is_falling = self.problem.event.answer_quantity.is_probability
        points = Pointwise(
            self._answer, self.is_whole, is_falling, self._has_mean, self.settings.target
        )
        if first and (first.rel_error or 0) <= self.settings.target:
            points.note(self.end, first, self._work(self._at(self.end), first))
        verdict = points.trace(self.end, self.log_least, self.most)
        return points.curve, verdict, name

    def _by_marks(self, log10_end: float) -> ByMarks | None:
        is_plain = isinstance(self.chosen, Plain)
        is_in_range = min(log10_end * math.log(10), self.log_least or 0) > -DEEPEST
        if self.engine or not (is_plain or (is_learner(self.chosen) and is_in_range)):
            return None
        learner = make_scheme(LEARNER) if isinstance(self.scheme, Strategy) else None
        if (design := design_for_marks(self._at(self.end), self.rng)) is None:
            return None
        return ByMarks(design, learner if is_plain else self.chosen, self.settings, self.rng)

    def _only_the_learner_serves(self) -> bool:
        claims = {scheme.name: claim for scheme, claim in applicable(self.problem)}
        is_alone = LEARNER in claims and max(claims.values()) < Claim.EFFICIENT
        return is_alone and needs_clocks(self.problem) and exact_work(self.problem) == math.inf

    @property
    def _has_mean(self) -> bool:
        if isinstance(event := self.problem.event, Delay):
            return not (event.horizon or event.failed)
        return isinstance(event, Overflow) and event.ask in ("long-run", "at")

    @property
    def _named(self) -> str | Scheme:
        """By its name, a scheme is given the modes of a correlated log too."""
        return self.scheme.name if self.notes else self.scheme

    def _at(self, setting: float) -> Problem:
        return self.problem.replace(self.path, round(setting) if self.is_whole else setting)

    def _estimate(
        self, problem: Problem, scheme: str | Scheme, how: Settings, **extras: Any
    ) -> Estimate:
        keys = how.keywords(check_data=False, engine=self.engine, **extras)
        result = estimate(problem, scheme, **keys)
        if result.interrupted:
            raise KeyboardInterrupt
        return result

    def _answer(self, setting: float, rel_error: float) -> tuple[Estimate, float]:
        """What a strategy chose for the far end goes on, for as long as it serves."""
        problem, seed = self._at(setting), int(self.rng.integers(2**32))
        how = attrs.evolve(self.settings, seed=seed)
        how = how if how.runs or how.seconds else attrs.evolve(how, rel_error=rel_error)
        try:
            result = self._estimate(problem, self.chosen, how)
        except NotApplicableError:
            if self.chosen is self.scheme:
                raise
            result = None
        if self.chosen is not self.scheme and (result is None or result.status == "unreliable"):
            result = self._estimate(problem, self.scheme, how)
        assert result is not None
        return result, self._work(problem, result)

    def _work(self, problem: Problem, result: Estimate) -> float:
        if result.scheme == "exact":
            return exact_work(problem)
        return result.work + self.chosen.pilot_seconds

    def _read(self, curve: Curve) -> dict[str, Any]:
        """The points, the percentiles and the mean."""
        end, event = self.end, self.problem.event
        if self.log_least is not None:
            past = int(curve.rarities.searchsorted(-self.log_least - 1e-9))
            end = curve.settings[min(past, len(curve.settings) - 1)]
        points = [
            Point(int(setting) if self.is_whole else setting, log / math.log(10), error)
            for setting, log, error in np.array(
                [curve.settings, curve.logs, curve.errors]
            ).T.tolist()
            if setting <= end and log > -math.inf
        ]
        if not event.answer_quantity.is_probability:
            return {"points": points}
        tails = curve.tails(end if self.is_whole else OVERSHOOT * end)
        tails = [one for one in tails if math.log(one) >= (self.log_least or -math.inf) - 1e-9]
        mean = curve.mean(self.most) if self._has_mean else None
        return {
            "points": points,
            "percentiles": [self._percentile(curve, one) for one in tails],
            "mean": mean and Mean(mean.value, mean.rel_error),
        }

    def _percentile(self, curve: Curve, tail: float) -> Percentile:
        reading = curve.percentile(tail)
        if not self.is_whole:
            return Percentile(tail, reading.value, reading.rel_error)
        from scipy import special

        level, spread = math.ceil(reading.value), reading.value * reading.rel_error
        others = np.ceil(reading.value + spread * special.ndtri(np.linspace(0, 1, 1002)[1:-1]))
        return Percentile(tail, level, math.sqrt(np.mean((others - level) ** 2)) / level)

    def _shortfall(self, result: Tail, verdict: Verdict) -> Verdict:
        """Why the curve ends sooner than it was asked to, if it does."""
        if not result.points or verdict.status != "ok":
            return Verdict()
        last = result.points[-1]
        if self.log_least is None:
            is_whole = last.setting >= self.problem.value_at(self.path)
        else:
            is_whole = last.log10_value * math.log(10) <= self.log_least + 1e-9
        if is_whole:
            return Verdict()
        if last.setting >= self.most:
            return Verdict("ok", (f"The level can be at most {last.setting:,}.",))
        reason = (
            f"The curve ends at {last.setting:.4g}. No path went further, and perhaps none can."
        )
        return Verdict("incomplete", (reason,))

    def _data(self, result: Tail, verdict: Verdict) -> Verdict:
        """Measured times are checked at the far end."""
        if not (self.settings.check_data and result.points):
            return Verdict()
        problem = self.given.replace(self.path, (last := result.points[-1]).setting)
        far = Estimate(
            scheme=result.scheme,
            seed=result.seed,
            status=verdict.status,
            warnings=self.notes,
            rel_error=last.rel_error,
            **Estimate.keys_for(problem, last.log10_value),
        )
        far = held_to_data(
            problem, far, self.settings, lambda other, how: self._estimate(other, self.scheme, how)
        )
        return Verdict(far.status, far.warnings, far.interrupted)


def _greatest_level(problem: Problem) -> int:
    """The greatest level that is not known to be out of reach."""
    low, high = 1, MAX_LEVEL
    while low < high:
        middle = (low + high + 1) // 2
        try:
            foregone = (other := problem.at_level(middle)).event.foregone(other.model)
        except InputError:
            foregone = 0.0, ""
        is_beyond = foregone and not foregone[0] and problem.event.answer_quantity.is_probability
        low, high = (low, middle - 1) if is_beyond else (middle, high)
    return low
