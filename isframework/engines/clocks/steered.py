"""One event under a stated twist, in plain Python. The compiled engine is tested against it."""

import functools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from isframework.base.arrays import Array
from isframework.engines.clocks.changes import Table
from isframework.engines.clocks.hazards import Known
from isframework.engines.clocks.structs import Change
from isframework.laws.law import Law
from isframework.models.clocks.moments import SteppedState
from isframework.models.clocks.state import _exact


class Rule(NamedTuple):
    """How one kind of clock is drawn. With no `table` its time is fixed."""

    table: Table | None
    factor: float = 1.0
    change: Change | None = None
    tilt: float = 0.0

    def budget(self, level: float) -> tuple[float, float]:
        """The new cumulative hazard at a `level` of the clock's own, and its slope."""
        budget, slope = self.change.budgets.read(level) if self.change else (level, 1.0)
        return self.factor * budget, self.factor * slope

    def level(self, budget: float) -> float:
        return (
            self.change.levels.read(budget / self.factor)[0]
            if self.change
            else budget / self.factor
        )


class Setting(NamedTuple):
    """All that a twist says of one state.

    Attributes:
        rules: One for each clock, and then one for each as it is when started aged.
        options: For a branch, by its index, the factor of each option.
        follow: The odds of following a customer who arrives.
        log_h: The logarithm of the importance.
    """

    rules: Sequence[Rule]
    options: Mapping[int, Array]
    follow: float
    log_h: float


class Event:
    """Draws every clock afresh from its age, fires the next, and keeps the likelihood ratio.

    Under a tilt θ, a clock with the time R left is worth ψ = ln E exp(θR), given its age.

    Attributes:
        fired: The name of the clock.
        log_ratio: ln dP/dQ of the event.
        running: Each clock that ran before it, by its index.
        worth_before: Σψ before the event.
        worth_after: The same after it, under the same tilts.
        cumulant: What the laws alone say is left of the ratio: ln E exp(θX) of each new time X,
            less θ times the time that each clock ran.
    """

    def __init__(self, state: SteppedState, setting: Setting) -> None:
        self._state, self._setting, self._rng = state, setting, state._rng
        self.log_ratio = self.cumulant = 0.0
        self.running = sorted(one.kind for one in state._running)
        worths = {one: self._worth(one, one.left) for one in state._running}
        self.worth_before = sum(worths.values())
        if state._has_begun and state.time_to_next() > 0:  # Ties were settled by the last draw.
            aims = {one: self._aim(one) for one in state._running if one.pace and one.left}
            wait = state._next()[0]
            for one, aim in aims.items():
                left = max(one.left - wait * Fraction(one.pace), Fraction(0))
                self._spend(one, aim, left)
                self.cumulant -= self._rule(one).tilt * float(one.left - left)
                worths[one] = self._worth(one, left)
        self._worths, state._steering = worths, self
        self.fired = state.step()
        self.worth_after = sum(worths[one] for one in state._running)
        self.cumulant -= sum(worths.values()) - self.worth_after  # Of those that were cancelled.
        state._steering = None
        del self._state, self._worths, self._rng

    def started(self, running: Any) -> None:
        self._spend(running, self._aim(running, True), running.left)
        self.cumulant += self._log_mgf(running)
        self._worths[running] = self._worth(running, running.left)

    def value(self, kind: int, plain: float) -> float:
        rule, law = self._setting.rules[kind], self._state._model.all_clocks[kind].law
        time = plain
        if rule.table:
            level = rule.level(self._rng.exponential())
            (budget, slope), time = rule.budget(level), float(rule.table.time_at(level))
            self.log_ratio += budget - level - math.log(slope)
            self.cumulant += _log_mgf(law, rule.tilt, False) - rule.tilt * time
        return time

    def option(self, branch: str | int, chances: Sequence[float], plain: int) -> int:
        names = list(self._state._model.branches)
        factors = self._setting.options.get(names.index(branch) if branch in names else int(branch))
        if factors is None:
            return plain
        factors = factors[np.arange(len(chances)).clip(max=len(factors) - 1)]
        weights = factors * chances
        option = int(self._rng.choice(len(chances), p=weights / weights.sum()))
        self.log_ratio += math.log(weights.sum() / sum(chances) / factors[option])
        return option

    def _rule(self, running: Any) -> Rule:
        rules = self._setting.rules
        return rules[int(running.kind) + len(rules) // 2 * self._state._wholes[running][1]]

    def _age(self, running: Any, left: Fraction) -> float:
        return float(self._state._wholes[running][0] - left)

    def _aim(self, running: Any, is_new: bool = False) -> tuple[float, float] | None:
        """Give a clock a new time left, and return its cumulative hazard now and at that time."""
        if (table := (rule := self._rule(running)).table) is None:
            return None
        whole, aged = self._state._wholes[running]
        age = whole - running.left
        used = 0.0 if is_new else table.level_at(float(age))
        level = max(rule.level(rule.budget(used)[0] + self._rng.exponential()), used)
        time, law = float(table.time_at(level)), self._state._model.all_clocks[running.kind].law
        whole = max(_exact(time) if law and law.has_atoms else Fraction(time), age)
        running.left, self._state._wholes[running] = whole - age, (whole, aged)
        return used, level

    def _spend(self, running: Any, aim: tuple[float, float] | None, left: Fraction) -> None:
        if aim and (table := (rule := self._rule(running)).table):
            used, level = aim
            level = (
                min(max(table.level_at(self._age(running, left)), used), level) if left else level
            )
            budget, slope = rule.budget(level)
            self.log_ratio += budget - rule.budget(used)[0] - (level - used)
            self.log_ratio -= 0 if left else math.log(slope)

    def _worth(self, running: Any, left: Fraction) -> float:
        rule, age = self._rule(running), self._age(running, left)
        if not (rule.table and rule.tilt and left):
            return rule.tilt * float(left)
        used = rule.table.level_at(age)
        return self._log_mgf(running) - rule.tilt * age + used - rule.budget(used)[0]

    def _log_mgf(self, running: Any) -> float:
        rule, (whole, aged) = self._rule(running), self._state._wholes[running]
        law = self._state._model.all_clocks[running.kind].law
        return _log_mgf(law, rule.tilt, aged) if rule.table else rule.tilt * float(whole)


def _log_mgf(law: Law | None, tilt: float, is_aged: bool) -> float:
    if not (law and tilt):
        return 0.0
    whole = _at(Known(law), tilt)
    return math.log(math.expm1(whole) / tilt / law.expectation) if is_aged else whole


@functools.lru_cache(4096)
def _at(known: Known, tilt: float) -> float:
    return float(known.law.log_mgf(np.array([tilt]))[0])
