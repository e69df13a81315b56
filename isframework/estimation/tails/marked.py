"""A whole curve on clocks. Plain paths give its near end, and one guide's paths give the rest.

A guide is trained on prizes that come from a guess of the curve. If its sample shows that the guess
left some stretch short of paths, another is trained on what the sample showed.
"""

import contextlib
import math

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng, log
from isframework.base.budget import budget, checkpoint
from isframework.base.errors import NotApplicableError, OutOfTimeError
from isframework.engines.choice import sampler_for
from isframework.engines.clocks.structs import Goal, OnCustomer, OnSet
from isframework.engines.clocks.workspace import MOST_MARKS
from isframework.estimation.clocks.design import Design
from isframework.estimation.clocks.marks import Marked
from isframework.estimation.clocks.plain import PlainClocks
from isframework.estimation.diagnostics import failed_guards
from isframework.estimation.rounds import Sample, Verdict, extend_by_work, refine
from isframework.estimation.tails.curve import OVERSHOOT, Curve
from isframework.measures.checks import Reference, agreement
from isframework.measures.means import Value
from isframework.questions.customers import Delay
from isframework.questions.problem import Problem
from isframework.schemes.scheme import Scheme
from isframework.schemes.settings import Settings

_NEAR, _FAR = math.log(5), math.log(50)  # Between these rarities, either sample may serve.
_FURTHEST = math.log(3000)  # Plain paths may serve so far, if they have been seen to.
_PILOT_WORK, _TRIAL_WORK = 0.1, 0.3  # Nominal seconds.
_KNOWN = 0.25  # A point with a greater error is no ground for a guess.
_MOST_MISFIT, _MOST_TRAININGS = 3.0, 4
DEEPEST = 600.0  # Past this rarity, prizes are beyond a float.


def setting_path(problem: Problem) -> str:
    """The path of the number that a curve runs along."""
    return "event.time" if isinstance(problem.event, Delay) else "event.level"


def design_for_marks(problem: Problem, rng: Rng) -> Design | None:
    """The question on clocks, if one path can score it at many settings."""
    event = problem.event
    if not isinstance(event, Delay) and problem.at_level(event.level + 1).model != problem.model:
        return None
    with contextlib.suppress(NotApplicableError):
        design = Design(problem, rng)
        goal = design.goal(design.target.top)
        if goal.on_customer >= OnCustomer.STAY:
            return design if design.target.is_steady else None
        is_scored = goal.on_set in (OnSet.STOP, OnSet.EARN_TIME, OnSet.EARN_AT_HORIZON)
        is_chance = not (design.by_rate or design.target.is_mean_time)
        return design if is_scored and is_chance and goal.sums == 1 and not goal.is_custom else None
    return None


class _PlainMarks(PlainClocks):
    def goal(self) -> Goal:
        return self.design.goal(self.design.target.top)


class ByMarks:
    """The samples behind a curve.

    Args:
        design: From `design_for_marks`.
        learner: A scheme that builds `GuidedClocks`, or None for plain paths alone.
        settings: When to stop.
        rng: The only source of randomness.

    Attributes:
        marks: The settings that are scored.
        samples: The plain one, and then any guided one.
        trainings: How many guides were trained.
    """

    def __init__(
        self, design: Design, learner: Scheme | None, settings: Settings, rng: Rng
    ) -> None:
        self.design, self.learner, self.settings, self.rng = design, learner, settings, rng
        self.problem, self.is_whole = design.problem, not isinstance(design.problem.event, Delay)
        self.marks, self.trainings, self._split = np.zeros(0), 0, MOST_MARKS
        self.samples: list[Sample] = []
        self._end, self._log_least = 0.0, -math.inf

    @property
    def curve(self) -> Curve:
        """Each point from the sample that has it more cheaply, as far as they were seen."""
        parts = [self._read(sample) for sample in self.samples if sample.tally.runs > 1]
        logs, covariance = np.full(len(self.marks), -np.inf), np.zeros((len(self.marks),) * 2)
        stretches = [slice(self._split), slice(self._split, None)] if parts[1:] else [slice(None)]
        for part, own in zip(parts, stretches, strict=False):
            logs[own], covariance[own, own] = part.logs[own], part.covariance[own, own]
        seen = slice(int(np.isfinite(np.append(logs, -np.inf)).argmin()))
        return Curve(self.marks[seen], logs[seen], covariance[seen, seen], self.is_whole)

    def trace(self, end: float, log_least: float | None, most: float) -> Verdict:
        """Go out to the setting `end`, or else to where the logarithm is `log_least`, by `most`."""
        self._end, self._log_least = (end, -math.inf) if log_least is None else (most, log_least)
        try:
            verdict = self._prepare(self._pilot())
        except (OutOfTimeError, KeyboardInterrupt) as cause:
            return Verdict.cut_short(cause, "a guide was trained for the far end")
        goal = "the percentiles were known well enough"
        verdict |= refine(self.samples, self._growths, self.settings, self.rng, goal)
        doubts = tuple(filter(None, [*(one.doubt for one in self.samples), self._dispute()]))
        return verdict | Verdict("unreliable" if doubts else "ok", doubts)

    def _pilot(self) -> Curve:
        """A guess of the whole curve, from a few plain paths."""
        settling = self.design.settling
        low, high = (1.0, min(self._end, 1e5) + 1)
        if not self.is_whole:
            low, high = 0.01 / settling.pace, 1e3 * settling.memory
        self._set_marks(np.append(self.is_whole, np.geomspace(low, high, MOST_MARKS - 1)))
        self.samples = [self._plain(np.zeros(len(self.marks)))]
        checkpoint("Walking plain paths")
        extend_by_work(self.samples, _PILOT_WORK, self.settings, self.rng)
        return self._continued(self._read(self.samples[0]))

    def _prepare(self, guess: Curve) -> Verdict:
        """Place the marks, and train a guide that spreads its paths over them."""
        while True:
            guess = self._placed(guess)
            self.samples = [self._plain(guess.logs)]
            extend_by_work(self.samples, _PILOT_WORK, self.settings, self.rng)
            if not self.learner or guess.rarities[self._needed(guess)][-1] < _FAR:
                return Verdict()
            self.samples.append(self._guided(self.learner, guess))
            extend_by_work(self.samples[1:], _TRIAL_WORK, self.settings, self.rng)
            self._split = int(guess.rarities.searchsorted(_FAR))
            guess, is_fit = self._corrected(guess)
            if is_fit:
                return Verdict()
            if self.trainings == _MOST_TRAININGS:
                doubt = (
                    f"None of {self.trainings} guides spread its paths over the whole curve, so "
                    "some of it may be too low. Ask `isf estimate` for the points that matter."
                )
                return Verdict("unreliable", (doubt,))

    def _set_marks(self, marks: Array) -> None:
        self.marks = np.unique(np.round(marks) if self.is_whole else marks)

    def _placed(self, guess: Curve) -> Curve:
        """Spread marks evenly over the setting, its logarithm, the chance and its logarithm."""
        end = min(self._end, float(guess.setting_at(1.5 - self._log_least)) + self.is_whole)
        last = end if self.is_whole else OVERSHOOT * end
        last = max(last, float(guess.setting_at(math.log(1e3))), 2.0 * self.is_whole)
        first = min(max(float(guess.setting_at(guess.rarities[0] + 0.01)), last / 1e5), last / 2)
        fine = np.geomspace(first, last, 2000)
        rarities = np.interp(fine, guess.settings, guess.rarities)
        measures = np.array([fine, np.log(fine), -np.exp(-rarities), 2 * rarities])
        measures -= measures[:, :1]
        along = np.array([1, 2, 1, 3]) @ (measures / measures[:, -1:].clip(1e-300))
        marks = np.interp(np.linspace(0, along[-1], MOST_MARKS - 3), along, fine)
        if self.is_whole and last <= MOST_MARKS:
            marks = np.arange(1.0, round(last) + 1)
        self._set_marks(np.append(marks[abs(marks - end) > 1e-3 * end], [self.is_whole, end, last]))
        logs = -np.interp(self.marks, guess.settings, guess.rarities).clip(max=DEEPEST)
        return Curve(self.marks, logs, np.zeros((len(logs),) * 2), self.is_whole)

    def _marked(self, log_guesses: Array, efforts: Array) -> Marked:
        last = self.marks[-1].item()
        far = self.problem.replace(setting_path(self.problem), int(last) if self.is_whole else last)
        return Marked(
            far.model, far.event, settings=self.marks, log_guesses=log_guesses, efforts=efforts
        )

    def _plain(self, log_guesses: Array) -> Sample:
        """Its score, which its guards judge, is that of the rarest mark that it may serve for."""
        rarest = max(int(np.searchsorted(-log_guesses, _FAR)) - 1, 0) if log_guesses.any() else 0
        problem = self._marked(np.zeros(len(self.marks)), np.eye(1, len(self.marks), rarest)[0])
        return Sample(_PlainMarks(Design(problem, None, self.design.settling)))

    def _guided(self, learner: Scheme, guess: Curve) -> Sample:
        falls = np.gradient(guess.rarities) + 2 * np.gradient(guess.settings) / guess.settings[-1]
        falls[-1] += 1  # All that lies beyond.
        efforts = falls * (guess.rarities > _NEAR) / guess.tolerances(1.0) ** 2
        problem = self._marked(guess.logs, efforts)
        self.trainings += 1
        with budget(self.settings.setup_budget):
            return Sample(sampler_for(learner.tune(problem, self.rng).build(problem)))

    def _read(self, sample: Sample) -> Curve:
        """The columns of the marks are the last, and share any divisor."""
        means, count = sample.tally.means, len(self.marks)
        values, slopes = means.values[-count:], np.zeros((count, len(means.values)))
        slopes[:, -count:] = np.diag(1 / np.where(values > 0, values, np.inf))
        logs = log(values.clip(0)) + means.log_scales[-count:]
        if means.is_ratio and means.values[1]:
            slopes[:, 1], logs = -1 / means.values[1], logs - means.logs[1]
        # A chance that is nearly 1 may have shown no exception at all.
        unseen = 2 / (sample.tally.steps / 30 if sample.sampler.runs_are_sums else means.runs)
        covariance = slopes @ means.covariance @ slopes.T + unseen**2
        return Curve(self.marks, logs.clip(max=0), covariance, self.is_whole)

    def _continued(self, curve: Curve) -> Curve:
        """The well-known start of a curve, carried on by its last slope or by a heavy tail."""
        is_known = (curve.errors < _KNOWN) & np.isfinite(curve.logs)
        count = max(int(np.flatnonzero(is_known).max(initial=0)) + 1, 1)
        settings, rarities = curve.settings[:count], curve.rarities[:count].clip(max=DEEPEST)
        start, reached = max(settings[-1], curve.settings[1] / 2), rarities[-1]
        fall = min(2.0, reached - rarities[0])
        run = start - np.interp(reached - fall, rarities, settings)
        beyond = start * np.geomspace(1.01, 1e6, 400)
        rises = (beyond - start) * (max(fall, 0.1) / max(run, start / 20) if fall else 5 / start)
        for clock in self.design.target.model.all_clocks if not self.is_whole else ():
            if (law := clock.law) and not law.tilt_limit and law.gives("hazard"):
                hazards = law.hazard(np.append(start, beyond))
                alone = hazards[1:] - hazards[0] - 0.8 * np.log(beyond / start)
                rises = np.minimum(rises, np.maximum(alone, np.log(beyond / start)))
        logs = -np.append(rarities, reached + rises)
        return Curve(np.append(settings, beyond), logs, np.zeros((len(logs),) * 2), self.is_whole)

    def _corrected(self, guess: Curve) -> tuple[Curve, bool]:
        """A better guess, and whether the last one gave each needed mark a fair share of paths."""
        found = self._continued(self.curve) if len(self.curve.settings) > 1 else guess
        excess = guess.rarities - np.interp(self.marks, found.settings, found.rarities)
        is_guided = np.arange(len(excess)) >= min(self._split, len(excess) - 1)
        needed = self._needed(attrs.evolve(guess, logs=guess.logs + excess))
        goes_far = self.marks[-1] >= self._end or not needed[-1]
        goes_far = goes_far or (guess.logs + excess)[-1] < self._log_least
        misfit = excess[is_guided].max() - excess[is_guided & needed].min(initial=np.inf)
        # Before the marks that drew the paths, what was seen may be far too low.
        is_starved = found.settings < self.marks[np.where(is_guided, excess, -np.inf).argmax()]
        before = np.interp(found.settings, guess.settings, guess.logs)
        logs = np.where(is_starved, np.maximum(found.logs, before), found.logs)
        is_seen = len(self.curve.settings) >= needed.sum()
        return attrs.evolve(found, logs=logs), goes_far and is_seen and misfit <= _MOST_MISFIT

    def _needed(self, curve: Curve) -> Array:
        """The marks up to the end, or to the first that is past the least chance."""
        is_past = np.append(False, curve.rarities[:-1] > -self._log_least)
        return np.asarray((curve.settings <= max(self._end, curve.settings[0])) & ~is_past)

    def _growths(self) -> list[float]:
        """Split the marks between the samples where that is cheapest."""
        curve, parts = self.curve, [self._read(sample) for sample in self.samples]
        count = len(curve.settings)
        if count < 2:
            return [1.0] * len(parts)
        needed, tolerances = self._needed(curve), curve.tolerances(self.settings.target)
        wants = [
            np.where(np.isfinite(part.logs), part.errors, 1.0)[:count] ** 2 / tolerances**2 * needed
            for part in parts
        ]
        if len(parts) == 1:
            is_short = needed[-1] and count < len(self.marks) and curve.settings[-1] < self._end
            return [max(float(wants[0].max()), 4.0 * is_short)]
        near = np.append(0, np.maximum.accumulate(wants[0]))
        far = np.append(np.maximum.accumulate(wants[1][::-1])[::-1], 0)
        costs = self.samples[0].work * near.clip(1) + self.samples[1].work * far.clip(1)
        first, last, furthest = curve.rarities.searchsorted([_NEAR + 1, _FAR + 1, _FURTHEST])
        last = furthest if furthest and self._plain_serves(parts[0], furthest - 1) else last
        self._split = int(first + costs[first : last + 1].argmin())
        return [float(near[self._split]), float(far[self._split])]

    def _plain_serves(self, plain: Curve, mark: int) -> bool:
        """Whether plain paths know a `mark`, and their guards allow one that is so rare."""
        sample, means = self.samples[0], self.samples[0].tally.means
        order = np.append(mark - len(self.marks), np.arange(1, len(means.values)))
        means = attrs.evolve(
            means,
            values=means.values[order],
            log_scales=means.log_scales[order],
            covariance=means.covariance[np.ix_(order, order)],
        )
        is_known = np.isfinite(plain.logs[mark]) and plain.errors[mark] < 0.1
        return bool(is_known and not failed_guards(sample.sampler, means))

    def _dispute(self) -> str | None:
        """Where both samples know a point well, they must agree."""
        if len(self.samples) < 2:
            return None
        plain, guided = map(self._read, self.samples)
        is_shared = (plain.errors < 0.1) & np.isfinite(plain.logs) & (plain.rarities > _NEAR + 1)
        for mark in np.flatnonzero(is_shared)[::4]:
            ours, theirs = (Value(one.logs[mark], one.errors[mark]) for one in (guided, plain))
            source = f"that of plain paths at {self.marks[mark]:.4g}"
            remedy = "Try another seed."
            if not (check := agreement(ours, Reference(source, theirs, 1.05, 1.05, remedy))).passed:
                return check.summary
        return None
