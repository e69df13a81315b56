"""The trials of a search: each is an `estimate` at one setting, read against the target."""

import math
from typing import Any

import attrs
import numpy as np

from isframework.api.doubts import held_to_data
from isframework.api.estimate import estimate
from isframework.api.exact import exact_work
from isframework.api.resample import on_resamples, range_of
from isframework.base.budget import checkpoint, time_left
from isframework.base.component import plain
from isframework.base.errors import InputError, OutOfTimeError, SchemeError, SolverError
from isframework.estimation.preparation import ByRarePart
from isframework.questions.problem import Problem
from isframework.report.sizing import Sizing, SizingTrial, shown
from isframework.schemes.results import Estimate
from isframework.schemes.scheme import Scheme, Strategy
from isframework.schemes.settings import Settings
from isframework.study.sizing.grid import Draft, SearchGrid
from isframework.study.sizing.search import ROUGH, SURE, Reading, Search
from isframework.study.sizing.verdict import verdict

_MOMENT = 0.3  # The nominal seconds of a solve that is worth making only as a check.
_DOUBT = 0.5  # The error that steers in place of an unreliable one.


@attrs.frozen
class Trials:
    """What `size` was asked. `sure` is the standard errors by which a trial must clear it."""

    draft: Draft
    path: str
    target: float
    grid: SearchGrid
    scheme: Scheme
    settings: Settings
    sure: float = SURE

    def sizing(self) -> Sizing:
        search = Search(self.grid, self._measure, self._is_valid, self._is_cheap)
        stop: BaseException | None = None
        try:
            search.run()
        except (OutOfTimeError, KeyboardInterrupt) as error:
            stop = error
        readings = {self.grid.setting(tick): each for tick, each in search.readings.items()}
        refusals = {setting: each.refusal for setting, each in readings.items() if each.refusal}
        if stop is None and len(refusals) == len(readings):
            late = [why for why in refusals.values() if isinstance(why, OutOfTimeError)]
            raise late[0] if late else next(iter(refusals.values()))
        status, warnings = verdict(search, self.path, stop is None)
        setting = None if search.best is None else self.grid.setting(search.best)
        if setting is not None and readings[setting].excess == -math.inf and status != "ok":
            setting = setting if readings[setting].is_trusted else None  # Nothing was seen there.
        answer = None if setting is None else readings[setting].estimate
        if answer and setting is not None and readings[setting].excess == 0:
            warnings.append(f"At {shown(setting)} the answer equals the target, within its error.")
        if answer and answer.status == "ok" and answer.log10_value != -math.inf:
            warnings += answer.warnings
        tables = {"model": plain(self.draft.model), "event": plain(self.draft.event)}
        return Sizing(
            problem=answer.problem if answer else tables,
            path=self.path,
            target=self.target,
            quantity=(answer.quantity if answer else self.draft.event.answer_quantity.words),
            setting=setting,
            bound=(None, "least", "greatest")[search.sign],
            status=status,
            warnings=warnings,
            trials=[_trial(value, each) for value, each in readings.items() if each.estimate],
            refused=[_refused(value, readings[value]) for value in refusals],
            seed=self.settings.seed,
            seconds=0.0,
            interrupted=isinstance(stop, KeyboardInterrupt),
        )

    def held_to_data(self, sizing: Sizing) -> Sizing:
        """Measured times are checked once, at the setting that was found or else at the last."""
        trials = [trial for trial in sizing.trials if trial.setting == sizing.setting]
        if sizing.interrupted or not (trials := trials or list(sizing.trials)):
            return sizing
        setting, before = trials[-1].setting, trials[-1].estimate

        def answer(problem: Problem, rough: Settings) -> Estimate:
            keys = attrs.asdict(attrs.evolve(rough, check_data=False), recurse=False)
            return estimate(problem, self.scheme, **keys)

        after = held_to_data(self.draft.at(self.path, setting), before, self.settings, answer)
        if after is before:
            return sizing
        return attrs.evolve(
            sizing,
            status="unreliable" if sizing.status == "unreliable" else after.status,
            warnings=[*sizing.warnings, *after.warnings[len(before.warnings) :]],
            interrupted=after.interrupted,
        )

    def on_resamples(self, setting: float, count: int) -> dict[str, Any]:
        """The range of settings.

        Resamples differ by far more than a rough trial's error. So each trial is taken at its word,
        since to stay on the safe side would shift the whole range.
        """
        grid = attrs.evolve(self.grid, origin=setting)
        doubtful = []

        def find(drawn: Problem, seed: int) -> float | None:
            settings = attrs.evolve(self.settings, seed=seed, rel_error=ROUGH)
            draft = Draft(drawn.model, self.draft.event)
            found = attrs.evolve(self, draft=draft, grid=grid, settings=settings, sure=0).sizing()
            checkpoint()
            if found.interrupted:
                raise KeyboardInterrupt
            doubtful.append(found.status == "unreliable")
            return found.setting

        settings = on_resamples(self.draft.alone, count, self.settings.seed, find)
        found = range_of(settings, int if grid.is_whole else float)
        if any(doubtful):
            found["summary"] += f"; {sum(doubtful):,} were unreliable"
        return found

    def _problem(self, tick: int) -> Problem:
        return self.draft.at(self.path, self.grid.setting(tick))

    def _is_valid(self, tick: int) -> bool:
        try:
            self._problem(tick)
        except InputError:
            return False
        return True

    def _is_cheap(self, tick: int) -> bool:
        solves = isinstance(self.scheme, Strategy) and self._is_valid(tick)
        return solves and exact_work(self._problem(tick)) <= _MOMENT

    def _measure(self, tick: int, precision: float, earlier: Reading | None) -> Reading:
        checkpoint(f"Trying {self.path} = {shown(self.grid.setting(tick))}")
        try:
            problem = self._problem(tick)
            problem.event.foregone(problem.model)
        except InputError as error:
            return Reading(refusal=error)
        precision = max(precision, self.settings.target)
        try:
            found = self._estimate(problem, tick, precision, earlier.estimate if earlier else None)
        except (SchemeError, OutOfTimeError):
            raise
        except (InputError, SolverError) as error:
            failed = Reading(refusal=error, is_trusted=False)
            return attrs.evolve(earlier, is_final=True) if earlier else failed
        if found.interrupted:
            raise KeyboardInterrupt
        is_late = time_left() < (0 if found.runs else self.settings.budget)  # Pilots stop early.
        if found.status != "ok" and is_late:
            raise OutOfTimeError
        reading = self._reading(found, precision)  # If it finds fault, it overrules a rough one.
        if earlier and (reading.refusal or (reading.is_trusted and reading.error >= earlier.error)):
            return attrs.evolve(earlier, is_final=True)
        return reading

    def _estimate(
        self, problem: Problem, tick: int, precision: float, earlier: Estimate | None
    ) -> Estimate:
        """A second look keeps the tuned scheme, but draws afresh so that it has no bias."""
        key = [self.settings.seed, abs(tick), tick < 0, earlier.seed + 1 if earlier else 0]
        scheme = self.scheme
        if earlier and earlier.origin:
            problem, scheme = earlier.origin.problem, earlier.origin.scheme
        if isinstance(scheme, ByRarePart):  # Its parts were sampled for the rougher error.
            blank, learnt = ByRarePart(scheme.scheme, precision), scheme.learnt()
            scheme = blank.with_learnt(problem, learnt) if learnt else blank
        return estimate(
            problem,
            scheme,
            rel_error=precision,
            max_seconds=self.settings.max_seconds,
            seed=int(np.random.default_rng(key).integers(2**32)),
            workers=self.settings.workers,
            check_data=False,
        )

    def _reading(self, found: Estimate, precision: float) -> Reading:
        """With no hit at all the event is taken to be rare, but that is not trusted."""
        if found.log10_value is None and not found.runs:
            return Reading(refusal=OutOfTimeError(" ".join(found.warnings)), is_trusted=False)
        if found.log10_value is None or found.rel_error is None:
            return Reading(excess=-math.inf, is_trusted=False, estimate=found)
        excess = math.log(10) * found.log10_value - math.log(self.target)
        excess *= 1 if self.draft.event.answer_quantity.is_probability else -1
        if found.status == "unreliable" or SURE * found.rel_error > 1:
            error = max(found.rel_error, _DOUBT)
            return Reading(excess=excess, error=error, is_trusted=False, estimate=found)
        if not found.runs and found.rel_error <= 1e-6:
            is_equal = abs(excess) <= found.rel_error + 1e-12
            return Reading(excess=0.0 if is_equal else excess, estimate=found)
        finest = self.settings.target
        is_final = found.status != "ok" or min(precision, found.rel_error) <= finest
        error, sure = found.rel_error, self.sure
        return Reading(excess=excess, error=error, is_final=is_final, sure=sure, estimate=found)


def _refused(setting: float, reading: Reading) -> dict[str, Any]:
    reason, cause = str(reading.refusal), "not valid" if reading.is_trusted else "failed"
    if isinstance(reading.refusal, OutOfTimeError):
        cause = "out of time"
    elif "no steady state" in reason or "is unstable" in reason:
        cause = "overloaded"
    return {"setting": setting, "reason": reason, "cause": cause}


def _trial(setting: float, reading: Reading) -> SizingTrial:
    assert reading.estimate is not None
    if not reading.is_trusted:
        return SizingTrial(setting, reading.estimate, "unknown")
    if reading.is_close:
        return SizingTrial(setting, reading.estimate, "too close")
    return SizingTrial(setting, reading.estimate, "meets" if reading.meets else "misses")
