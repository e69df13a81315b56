"""The sampler of a model with clocks under a guide."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from isframework.base.arrays import Array, Rng, log
from isframework.engines.clocks.hazards import has_known_tail
from isframework.engines.clocks.runs import Mode, Run
from isframework.engines.clocks.structs import Goal, Steering
from isframework.engines.clocks.workspace import Workspace
from isframework.estimation.clocks.design import Design, Stock
from isframework.estimation.clocks.plain import EVENT_COST, beyond_marks, divisors_of
from isframework.estimation.clocks.rates import by_rates, columns_for_rates
from isframework.estimation.clocks.target import Rung
from isframework.measures.checks import Check, Reference
from isframework.measures.means import Means, Value
from isframework.measures.sampler import Batch, Sampler

_LONGEST_RUN = 2e7  # In ticks.
_UNSEEN = 0.008  # The least error after `least_work`: so small a way may not have shown yet.
# The further columns of a batch.
_CUT_SHORT, _SURPLUS, _SHORTFALL, _GUESS, _OF_THE_ANSWER = range(5)


class Guide(ABC):
    """What steers the paths of a model with clocks. Threads share it, and a cluster pickles it.

    Attributes:
        tick_cost: Roughly the seconds that it takes to look at a state.
        least_work: The nominal seconds of sampling after which its error bar may be believed.
        rung: The question, with levels of the guide's own choice from which it sees distances.
    """

    tick_cost = 300e-9
    least_work = 0.0
    rung: Rung | None = None

    @abstractmethod
    def steering(self, design: Design) -> Steering:
        """Return `design.steering`, with the kernel that guides and the settings that it needs."""

    def own(self, design: Design) -> Any:
        """Return a new struct for one thread of a `design`. The kernel finds it at `work.own`."""
        return None

    def guards(self, guess: Value) -> Iterable[Check | Reference]:
        """Return what speaks against a sample. `guess` is its mean as the guide's own h has it."""
        return ()


class GuidedClocks(Sampler):
    """Launches a guide's paths from plain ones, and spends about three times as much on them.

    Args:
        design: The question.
        guide: What steers the paths.
        stock: States of plain paths, on which the guide is tried, to share out the work.
        rng: The only source of randomness.
    """

    engine, step_cost = "direct", EVENT_COST
    forces_rare_jumps = True

    def __init__(self, design: Design, guide: Guide, stock: Stock, rng: Rng) -> None:
        self.design, self.guide, goal = design, guide, design.goal(guide.rung or design.target.top)
        self._tick_steps = guide.tick_cost / EVENT_COST + design.settling.most_running / 4
        space = Workspace(design.layout, guide.steering(design), guide.own(design))
        worths = design.appraise(space, goal, stock, rng)
        self._usual = space.work.steering.log_usual, space.work.steering.log_lift
        space.work.steering.log_worth = log_value = float(np.logaddexp.reduce(worths))
        values = np.exp(worths - log_value)
        chosen = rng.choice(len(values), 200, p=values)
        starts = stock.addresses[chosen], stock.log_weights[chosen] - log(values[chosen])
        limits: dict[str, Any] = {
            "is_cut": stock.is_cut[chosen],
            "ticks": 5000,
            "run_ticks": 20_000,
        }
        tried = len(design.restart(space, goal, *starts, rng, **limits))
        launch_steps = (space.work.events + space.work.ticks * self._tick_steps) / tried
        by_stratum, possible = (
            np.bincount(stock.strata, values, len(design.strata)),
            design.chances > 0,
        )
        self._chances = 0.7 * by_stratum + 0.2 * design.chances + 0.1 * possible / possible.sum()
        self._chances = (self._chances / self._chances.sum()).clip(1e-300)
        length = design.typical_length
        launches, self._stride = max(3 * length * design.settling.pace / launch_steps, 1.0), 1
        if (is_cut := stock.is_cut).any():
            points, own = (
                (length - design.warm) / design.grid,
                by_stratum[stock.strata].clip(1e-300),
            )
            # Where few points of the grid carry the worth, more of them are looked at.
            spread = (values**2 * design.chances[stock.strata] / own / np.exp(stock.log_weights))[
                is_cut
            ].sum()
            launches = min(launches, max(points / 2, 1.0))
            self._stride = int(
                np.clip(points / launches / max(spread * points, 1), 1, max(points / 2, 1))
            )
        self._log_worth = log_value - math.log(launches)
        run_steps = launches * launch_steps + design.until * design.settling.pace
        self._checking_runs = int(guide.least_work / (EVENT_COST * max(run_steps, 10)))
        meeting = design.settling.least_time / (design.until - design.warm) if design.warm else 0
        self.least_runs = max(self._checking_runs, int(meeting))
        self.runs_are_sums = launches > 10 and design.warm > 0

    def goal(self) -> Goal:
        """Return the question as the engine takes it."""
        return self.design.goal(self.guide.rung or self.design.target.top)

    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch:
        design, goal, steering = self.design, self.goal(), self.guide.steering(self.design)
        (steering.log_usual, steering.log_lift), steering.log_worth = self._usual, self._log_worth
        strata = rng.choice(len(self._chances), runs, p=self._chances)
        weights = (design.chances / self._chances)[strata]
        fields = {"log_weights": log(weights), "stride": self._stride}
        plan = design.plan(Mode.LAUNCH, strata, rng, goal, design.columns(goal), **fields)
        space = Workspace(design.layout, steering, self.guide.own(design))
        space.run(plan, rng, halt, run_ticks=_LONGEST_RUN)
        out, work = plan.out, space.work
        length = max((design.until - design.warm) * design.layout.scale, 1.0)
        columns = [
            (np.full(runs, work.cut_short / runs), 0.0),
            ((out[:, Run.AWAY] - weights * out[:, Run.SEEN_AWAY]) / length, 0.0),
            (out[:, Run.LASTING_GUESS] - 4 * out[:, Run.LASTING_SCORE], 0.0),
            (out[:, Run.GUESS], self._log_worth),
        ]
        if design.by_rate:
            columns += columns_for_rates(design, out, strata, self._chances, self._log_worth)
        elif goal.marks > 1:
            columns += [(column, self._log_worth) for column in beyond_marks(out, goal).T]
        values, log_scales = zip(*columns, strict=True)
        return Batch(
            log(out[:, Run.TOTAL] + out[:, Run.EARLY]) + self._log_worth,
            int(work.events + work.ticks * self._tick_steps),
            weights * divisors_of(design, out, design.until) if design.target.is_steady else None,
            np.column_stack(values),
            np.array(log_scales),
        )

    def conclude(self, means: Means) -> Value:
        answer, neglected, first = means.mean, 0.0, 1 + _OF_THE_ANSWER
        if self.design.by_rate:
            answer = means.value(lambda means: by_rates(self.design, means.logs[first:])[0])
            neglected = by_rates(self.design, means.logs[first:])[1]
        least = _UNSEEN * math.sqrt(min(self._checking_runs / means.runs, 9))
        return Value(answer.log, math.hypot(max(answer.rel_error, least), neglected))

    def guards(self, means: Means | None) -> Iterator[Check | Reference]:
        for law in (clock.law for clock in self.design.target.model.all_clocks if clock.law):
            yield Check(
                "tails",
                has_known_tail(law),
                f"The {law.name} law gives neither its tail nor a tilt, so a sample of it stood "
                "in, which has no long values. Define its `hazard`.",
            )
        yield Check(
            "long times",
            not (self.design.settling.is_too_slow and self.design.warm),
            "A law has so heavy a tail that no path is long enough to show the long run. Give the "
            "law a bound, or ask about a finite time.",
        )
        if means is None:
            return
        first, divisor = 1 + means.is_ratio, means.logs[1] if means.is_ratio else 0.0
        yield Check(
            "length of runs",
            means.values[first + _CUT_SHORT] == 0,
            f"Some paths had not ended after {_LONGEST_RUN:.0e} steps. The system may have a state "
            'that it hardly ever leaves, such as a retry storm. Ask for the "mean-time" to it.',
        )
        yield from self.guide.guards(Value(float(means.logs[first + _GUESS] - divisor)))
        if self.design.warm:
            yield from self._guards_of_the_long_run(means, first)

    def _guards_of_the_long_run(self, means: Means, first: int) -> Iterator[Check]:
        """Launches and plain paths see some of the same states, and must agree about them."""

        def is_sure(column: int, beyond: float = 0.0) -> bool:
            at = first + column
            least = means.values[at] - 3 * math.sqrt(means.covariance[at, at])
            return bool(least * math.exp(means.log_scales[at]) > beyond)

        surplus = means.values[first + _SURPLUS] * math.exp(means.log_scales[first + _SURPLUS])
        yield Check(
            "usual states",
            not (self.design.target.is_steady and is_sure(_SURPLUS, 0.003)),
            f"The system spends {surplus:.2%} of its time in states that plain paths did not "
            "reach, so they do not show its long run.",
        )
        yield Check(
            "lasting times",
            not is_sure(_SHORTFALL),
            "Plain paths meet rare and lasting times, from which the guide has not learnt the way, "
            "so the estimate may be too low. Try another seed.",
        )
