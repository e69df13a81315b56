"""The decomposition and the conditions of a subsolution, on a model with clocks.

The engine knows a clock's age and not its time left, R. So where W would hold θR, it holds
ψ = ln E exp(θR) given that age. For an affine W the terms are then those of a jump model.
"""

import math
from collections import defaultdict

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng, row_dot, show
from isframework.base.budget import checkpoint
from isframework.base.shortcuts import is_stock
from isframework.engines.walker import Walker
from isframework.estimation.clocks.stepped import form_for
from isframework.measures.checks import Check
from isframework.measures.measure import ChangeOfMeasure
from isframework.measures.subsolution import Affine, Subsolution
from isframework.models.model import Step
from isframework.questions.problem import Problem
from isframework.verification.conditions import Conditions
from isframework.verification.decomposition import Ledger
from isframework.verification.examined import Examined
from isframework.verification.forms import Form

_MOST_STEPS = 4000
_TABLE_ROUNDING = 0.1  # Of one step's log ratio. It has the mean 0, and counts as curvature.


class ClockLedger(Ledger):
    """It also keeps each step's state and −H, with the clocks that ran and the one that fired."""

    def __init__(self, problem: Problem, subsolution: Subsolution, runs: int) -> None:
        super().__init__(problem, subsolution, Form("gradient", True), runs)
        self.clocks, self.worths = form_for(problem).all_clocks, np.zeros(runs)
        self.states: list[Array] = []
        self.gains: list[float] = []
        self.sorts: dict[tuple[tuple[int, ...], str], list[int]] = defaultdict(list)
        self.first: list[Array] = []
        self.state = self.coordinates(problem.starts[0])[0]

    def coordinates(self, rows: Array) -> Array:
        return np.pad(self.problem.model.queues(rows), ((0, 0), (0, len(self.clocks))))

    def add(self, runs: Array, states: Array, step: Step) -> None:
        level, subsolution = self.problem.level, self.subsolution
        events, is_first = [row[-1].outcome for row in step.states], self.sums["steps"][runs] == 0
        ends = self.coordinates(step.states)
        starts = np.where(is_first[:, None], ends, self.coordinates(states))
        before, after = (subsolution.value(z / level) for z in (starts, ends))
        change = row_dot(subsolution.gradient(starts / level), ends - starts)
        ratios, worth, worth_after, cumulant = np.array(
            [(e.log_ratio, e.worth_before, e.worth_after, e.cumulant) for e in events]
        ).T
        rounding = ratios - (worth - worth_after + cumulant)
        rounding = rounding.clip(-_TABLE_ROUNDING, _TABLE_ROUNDING)
        curvature = change - level * (after - before) + worth - self.worths[runs] + rounding
        self.start_value[runs[is_first]] = before[is_first]
        self.end_value[runs], self.worths[runs] = after - worth_after / level, worth_after
        self.least[runs] = np.minimum(self.least[runs], change - cumulant)
        entries = step.log_ratios, curvature, 0 * change, cumulant - change, np.ones(len(runs))
        for sums, values in zip(self.sums.values(), entries, strict=True):
            sums[runs] += values
        breach = abs(step.log_ratios - (worth - worth_after + cumulant + rounding))
        if breach.max() > self.breach:
            self.breach, self.state = (
                float(breach.max()),
                starts[breach.argmax(), : -len(self.clocks)],
            )
        self.first += list(starts[is_first])
        for row in np.flatnonzero(~is_first):
            self.sorts[tuple(events[row].running), events[row].fired].append(len(self.states))
            self.states.append(starts[row])
            self.gains.append(cumulant[row] - change[row])


def examine(
    measure: ChangeOfMeasure, subsolution: Subsolution, runs: int, rng: Rng
) -> Examined | None:
    """Walk paths in Python, a few at a time. It is None unless their steps are a twist's."""
    ledger, exits, steps = ClockLedger(measure.problem, subsolution, runs), [], 0
    overflowed = np.zeros(runs, dtype=bool)
    for first in range(0, runs, 4):
        checkpoint("Walking paths")
        for stride in Walker(measure, min(4, runs - first), rng, checked=False):
            if not all(hasattr(row[-1].outcome, "cumulant") for row in stride.step.states):
                return None
            ledger.add(first + stride.runs, stride.states, stride.step)
            overflowed[first + stride.runs] = stride.reached
            exits.append(ledger.coordinates(stride.step.states[stride.reached]))
            if (steps := steps + len(stride.runs)) > 3 * _MOST_STEPS:
                break
        if steps > _MOST_STEPS:
            break
    ledger.keep(walked := ledger.sums["steps"] > 0)
    states = np.array(ledger.states or ledger.first)
    return Examined(states, states, np.concatenate(exits), None, overflowed[walked], ledger)


@attrs.frozen(eq=False, slots=False)
class ClockConditions(Conditions):
    """H is that of the steps in which the same clocks ran, and the same one fired."""

    def hamiltonian(self) -> Check:
        ledger, excess = self._ledger, self.excess()
        if not ledger.sorts:
            return Check("hamiltonian", None, "The paths took no step.")
        (running, fired), rows = max(ledger.sorts.items(), key=lambda pair: excess[pair[1][0]])
        value, margin = -self._mean_gain(rows)[0], -float(excess[rows[0]])
        counts = np.bincount(running)
        clocks = ", ".join(
            f"{counts[k]} of {ledger.clocks[k].name!r}" for k in counts.nonzero()[0].tolist()
        )
        state = ledger.states[rows[0]][: -len(ledger.clocks)]
        summary = (
            f"H is {value:z.3g} where {fired!r} fires while {clocks} run, as in state "
            f"{show(state)}. That is the worst of {len(ledger.sorts)} sorts of step, and must be "
            f"at least {value - margin:z.3g}."
        )
        return Check(
            "hamiltonian", margin >= 0, summary, {"state": state, "value": value, "margin": margin}
        )

    def excess(self) -> Array:
        share = 0.01 if is_stock(self.subsolution, Affine) else 0.1
        excess = np.zeros(len(self.examined.states))
        for rows in self._ledger.sorts.values():
            gain, error = self._mean_gain(rows)
            excess[rows] = gain - 4 * error - share * self._largest_tilt
        return excess

    @property
    def _ledger(self) -> ClockLedger:
        assert isinstance(self.examined.ledger, ClockLedger)
        return self.examined.ledger

    def _mean_gain(self, rows: list[int]) -> tuple[float, float]:
        """−H, which is the log of the mean of exp(gain), and its standard error."""
        gains = np.array([self._ledger.gains[row] for row in rows])
        ratios = np.exp(gains - gains.max())
        error = ratios.std() / ratios.mean() / math.sqrt(len(rows)) + abs(gains).max() / len(rows)
        return float(gains.max() + math.log(ratios.mean())), float(error)

    def _at_start(self, subsolution: Subsolution) -> float:
        level = self.problem.level
        logs = -level * subsolution.value(np.array(self._ledger.first) / level)
        return float(math.log(len(logs)) - np.logaddexp.reduce(logs)) / level
