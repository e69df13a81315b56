"""How the runs for one question are laid out, and the states that a guide is tried from."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from isframework.base.arrays import Array, Rng, log
from isframework.base.budget import in_parallel
from isframework.base.errors import NotApplicableError
from isframework.base.structs.layout import WORD
from isframework.engines.clocks.runs import Mode, Plan, Run
from isframework.engines.clocks.structs import Goal, OnCustomer, OnSet, Steering
from isframework.engines.clocks.workspace import NO_HALT, Workspace, plan_of
from isframework.estimation.clocks.marks import Marked
from isframework.estimation.clocks.regimes import Regimes
from isframework.estimation.clocks.settling import Settling, is_aged_by, plain_steering, settle
from isframework.estimation.clocks.strata import Strata
from isframework.estimation.clocks.target import Rung, Target
from isframework.models.capabilities import clock_form
from isframework.questions.problem import Problem

_STOCK, _STOCK_BYTES = 512, 2**28
_OFTEN = 10  # Where plain paths lose so many, counting them all beats following one.
_LONGEST_WALK = 3e4  # In events. Past this, a distant horizon is reached by the rate of hits.


class Stock(NamedTuple):
    """States to launch from. Each has an entry in every array.

    Attributes:
        addresses: Where each lies.
        log_weights: With these, launches from them all add up to what a run is worth.
        is_cut: Whether it is launched as a cut of the plain path, and not as the start.
        strata: The stratum that its path started in.
        sums: The values of the target's sums, one row each.
        memory: What holds them.
    """

    addresses: Array
    log_weights: Array
    is_cut: Array
    strata: Array
    sums: Array
    memory: Any


class Design:
    """A question on a model with clocks, with all that plain paths can say of it.

    A run is a plain path from the start, which counts from `warm` to `until`. A guide's paths are
    launched from its cuts, and from the start itself where that matters.

    Args:
        problem: One whose model has a form with clocks.
        rng: The only source of randomness.
        settling: What plain paths showed before, if they have been run.
        is_plain: Whether no guide will be used. Only the long run then needs that.

    Attributes:
        target: The question.
        layout: The compiled model.
        settling: Its pace, its autocorrelation time and its regimes.
        has_cuts: Whether there is a plain path at all. If not, a run is one launch from the start.
        by_rate: Whether the answer is made from the rate at which a settled path reaches the set.
    """

    def __init__(
        self,
        problem: Problem,
        rng: Rng | None,
        settling: Settling | None = None,
        is_plain: bool = False,
    ) -> None:
        self.problem, model = problem, clock_form(problem.model, problem.event)
        if model is None:
            raise NotApplicableError(f"the {problem.model.name} model has no form with clocks")
        self.target = target = Target(model, problem.event)
        if is_plain and not target.is_steady:
            settling = Settling(1.0, 1.0, math.inf, Regimes(), (), 1.0, {})
        layout = None
        if settling is None:
            assert rng is not None
            layout = target.layout()
            goal = target.goal(layout, target.top)
            settling = settle(layout, goal, target.is_steady, target.horizon, rng)
        if target.is_loss and target.follows and settling.earned >= _OFTEN:
            target.follows, target.has_deadline, layout = False, False, None
        self.layout = layout if layout and not settling.aged else target.layout(settling.aged)
        self.settling, self.has_cuts = settling, settling.warm < math.inf
        period, horizon = model.period or 0.0, target.horizon
        walk = max(6 * settling.warm, _LONGEST_WALK / settling.pace / (1 if period else 10))
        is_distant = self.has_cuts and walk < horizon < math.inf
        if is_distant and target.on_set == OnSet.EARN_AT_HORIZON:
            if not period and len(settling.regimes) == 1:
                target.on_set, target.is_steady, target.horizon = OnSet.EARN_TIME, True, math.inf
            is_distant = False
        self.by_rate = is_distant or (self.has_cuts and target.is_mean_time)
        self.warm, self.until = 0.0, horizon if self.has_cuts else 0.0
        if target.is_steady or self.by_rate:
            self.warm = self.until = settling.warm
            self.until += (
                period * math.ceil(self.warm / period) if 0 < period < 16 * self.warm else self.warm
            )
        self.from_start = not (target.is_steady or target.is_mean_time)
        spreads = target.is_steady or self.by_rate
        self.strata = Strata.of(
            model, settling, self.until if spreads else 4 * settling.memory, spreads
        )
        self.log_early = math.log((self.until - self.warm) / horizon) if is_distant else 0.0

    def __reduce__(self) -> Any:
        return Design, (self.problem, None, self.settling)

    @property
    def grid(self) -> float:
        """The time between the points at which a plain path may be cut."""
        return max(self.settling.memory / 8, 2 / self.settling.pace)

    @property
    def typical_length(self) -> float:
        """How much of a run shows all its sorts of state. Under a timetable that is the whole."""
        return self.until if self.target.model.period else min(self.until, 4 * self.settling.warm)

    @property
    def places(self) -> int:
        """How many strata a state can be in: each slot of each regime, and one for the rest."""
        return len(self.settling.regimes) * len(self.strata.slot_ends) + 1

    def goal(self, rung: Rung, marks: Array | None = None, prizes: Array | None = None) -> Goal:
        """The question on a `rung`, as launched paths take it."""
        if marks is None and isinstance(self.problem, Marked):
            marks, prizes = self.problem.on(rung)
        goal = self.target.goal(self.layout, rung, marks, prizes)
        if getattr(self, "by_rate", False):
            goal.horizon = math.inf
        return goal

    def columns(self, goal: Goal) -> int:
        """How many numbers the kernel gives for a run."""
        return Run.COLUMNS + 2 * self.places + goal.marks + 1

    def steering(self, **fields: Any) -> Steering:
        """A `Steering` that twists nothing and has no window, but for these `fields`."""
        settling, scale, cells = self.settling, self.layout.scale, self.layout.tables.cells
        regimes, pace = settling.regimes, settling.pace / scale
        salts = np.zeros(len(self.layout.count_names), dtype=np.int64)
        if len(regimes) > 1:
            salts = np.random.default_rng(0).integers(2**40, size=len(salts)) * regimes.telling
        events = max(settling.memory * settling.pace / 16, settling.most_running / 4, 3)
        usual: dict[str, Any] = {
            "bases": np.ones(cells),
            "floors": np.zeros(cells),
            "pace": pace,
            "memory": settling.memory * scale,
            "grid": float(np.rint(self.grid * scale)) if self.has_cuts else math.inf,
            "cut_chance": min(2 * self.grid / settling.memory, 0.5) * self.has_cuts,
            "tick_events": round(events),
            "tick_time": (events + 9) / pace,
            "tick_surprise": 1.5,
            "ticks_adapt": True,
            "low": -math.inf,
            "high": math.inf,
            "salts": salts,
            "regimes": len(regimes),
            "regime_keys": regimes.counts.astype(np.int64) @ salts[: regimes.counts.shape[1]],
            "slots": len(self.strata.slot_ends),
            "slot_ends": self.strata.slot_ends,
            "period": self.target.model.period or 0.0,
            "log_usual": np.zeros(self.places),
            "lasting": 10 * settling.memory * scale * (settling.least_time > 0),
        }
        return Steering(**usual | fields)

    def plan(
        self, mode: int, strata: Array, rng: Rng, goal: Goal, columns: int, **fields: Any
    ) -> Plan:
        """Runs that start in these `strata`."""
        regimes, scale = self.settling.regimes, self.layout.scale
        cookbook, places = regimes.cookbook()
        usual: dict[str, Any] = {
            "origins": self.strata.times(strata, self.target.model.period, rng),
            "cookbook": cookbook,
            "is_aged": is_aged_by(self.layout, regimes) * (self.warm > 0),
            "warm": np.rint(self.warm * scale),
            "until": np.rint(self.until * scale),
            "from_start": self.from_start,
            "log_early": self.log_early,
        }
        if self.warm > 0:
            usual["recipes"] = places[self.strata.regimes[strata]]
        return plan_of(mode, len(strata), goal, columns, **usual | fields)

    @cached_property
    def chances(self) -> Array:
        """The weight of each stratum in the answer, roughly so where that is not linear."""
        strata = self.strata
        if self.by_rate:
            return np.asarray((strata.shares + strata.first) / 2)
        return np.asarray(strata.shares if self.target.is_steady else np.eye(1, len(strata))[0])

    def stock(self, rng: Rng) -> Stock:
        """Walk some plain paths, and keep states of them."""
        layout, strata = self.layout, np.flatnonzero(self.chances)
        until = self.typical_length
        paths = int(np.clip(2e6 / max(until * self.settling.pace, 1), 4, 64))
        chosen = np.resize(strata, max(paths, 2 * len(strata)))
        snapshots = 1 + max(_STOCK // len(chosen), 8) * self.has_cuts
        memory = np.empty(_STOCK_BYTES // WORD, dtype=np.int64)
        first, goal = memory.ctypes.data, self.goal(self.target.top)
        fields = {
            "until": np.rint(until * layout.scale),
            "stock": first,
            "stock_end": first + memory.nbytes,
        }
        plan = self.plan(Mode.OBSERVE, chosen, rng, goal, 3, rows=snapshots, **fields)
        in_parallel(lambda _, halt: Workspace(layout, plain_steering()).run(plan, rng, halt), [0])
        addresses = plan.out[:, 2].astype(np.int64)
        weights = (self.chances / np.bincount(chosen, minlength=len(self.strata)).clip(1))[chosen]
        weights = (
            weights.repeat(snapshots) * (until - self.warm) / self.grid / max(snapshots - 1, 1)
        )
        is_cut = np.arange(len(addresses)) % snapshots > 0
        kept = (addresses > 0) & is_cut
        queues = [word for name in layout.model.queue_variables for word in layout.words_of(name)]
        sums = self.target.gauges(memory[(addresses[addresses > 0, None] - first) // WORD + queues])
        columns = [
            addresses[kept],
            log(weights[kept]),
            is_cut[kept],
            chosen.repeat(snapshots)[kept],
        ]
        if self.from_start:
            start: Any = (
                layout.tables.template.ctypes.data,
                self.log_early,
                False,
                self.strata.first.argmax(),
            )
            columns = [
                np.append(column, entry) for column, entry in zip(columns, start, strict=True)
            ]
        return Stock._make([*columns, sums, memory])

    def usual_time(self, rng: Rng) -> float:
        """The stay, or the wait, that one customer in 20 exceeds. It is 0 where few wait at all."""
        target, scale = self.target, self.layout.scale
        marks = np.append(
            0.0, np.geomspace(0.01 / self.settling.pace, 100 * self.settling.memory, 60)
        )
        goal = target.goal(self.layout, target.top, marks)
        goal.on_customer, goal.is_once = max(goal.on_customer, OnCustomer.STAY), False
        until = (
            self.warm + max(self.warm / 4, 1000 / self.settling.pace)
            if self.warm
            else target.horizon
        )
        strata = rng.choice(len(self.chances), 4 if self.warm else 20, p=self.chances)
        columns = self.columns(goal)
        plan = self.plan(Mode.PLAIN, strata, rng, goal, columns, until=np.rint(until * scale))
        in_parallel(
            lambda _, halt: Workspace(self.layout, self.steering()).run(plan, rng, halt), [0]
        )
        beyond = plan.out[:, -len(marks) - 1 :].sum(axis=0)[::-1].cumsum()[::-1]
        if beyond[1] < 0.002 * beyond[0]:
            return 0.0
        return float(marks[max(np.sum(beyond[1:] >= min(0.05 * beyond[0], beyond[1] / 2)) - 1, 1)])

    def restart(
        self,
        space: Workspace,
        goal: Goal,
        addresses: Array,
        log_weights: Array,
        rng: Rng,
        halt: Array = NO_HALT,
        is_cut: Array | None = None,
        detours: Array | None = None,
        **limits: float,
    ) -> Array:
        """Launch from stored paths, and return a row of the kernel's columns for each that was."""
        count = len(addresses)
        fields: dict[str, Any] = {
            "states": np.array(addresses, dtype=np.int64),
            "log_weights": np.array(log_weights),
        }
        for name, values in {"is_cut": is_cut, "detours": detours}.items():
            fields[name] = np.zeros(count, np.int64) if values is None else values.astype(np.int64)
        plan = plan_of(Mode.RESTART, count, goal, Run.COLUMNS, **fields)
        return plan.out[: space.run(plan, rng, halt, **limits)]

    def appraise(self, space: Workspace, goal: Goal, stock: Stock, rng: Rng) -> Array:
        """Set the steering's usual ln h, and return the log of what each launch would be worth."""
        steering, never = space.work.steering, np.full(len(stock.addresses), -np.inf)
        seen = self.restart(space, goal, stock.addresses, never, rng)
        log_h, places = seen[:, Run.LOG_H], seen[:, Run.STRATUM].astype(int)
        if stock.is_cut.any():
            steering.log_usual[:] = self._usual(
                *(a[stock.is_cut] for a in (log_h, places, stock.log_weights))
            )
        heights, is_lasting = log_h - steering.log_usual[places], seen[:, Run.IS_LASTING] > 0
        steering.log_lift = max(np.median(heights[is_lasting]), 0) if is_lasting.any() else 0.0
        heights -= steering.log_lift * is_lasting
        cuts = log(np.array(steering.cut_chance)) - np.logaddexp(0, heights)
        return np.asarray(stock.log_weights + log_h + np.where(stock.is_cut, cuts, 0))

    def _usual(self, log_h: Array, places: Array, log_weights: Array) -> Array:
        """A regime that passes soon has no usual states, so launched paths see it through."""
        weights, rates = np.exp(log_weights - log_weights.max()), self.settling.regimes.rates
        slots = len(self.strata.slot_ends)
        lasts = np.append((rates.sum(axis=1) * self.settling.warm < 1).repeat(slots), False)
        usual = np.full((len(rates) + 1, slots), np.nan)
        for place in np.flatnonzero(lasts & (np.bincount(places, minlength=len(lasts)) >= 4)):
            usual.flat[place] = _median(log_h[places == place], weights[places == place])
        for slot in range(slots):
            here = places % slots == slot if np.sum(places % slots == slot) >= 4 else places >= 0
            known = usual[~np.isnan(usual[:, slot]), slot]
            least = known.min() if len(known) else _median(log_h[here], weights[here])
            usual[np.isnan(usual[:, slot]), slot] = least
        return np.append(usual[:-1], usual.min())


def _median(values: Array, weights: Array) -> float:
    order = values.argsort()
    below = weights[order].cumsum()
    return float(values[order][below.searchsorted(below[-1] / 2)])
