"""How long a model with clocks takes to forget its start, by plain paths and by its own laws.

A path cannot show what it has not met. So clocks that seldom fire are fired by force, and the paths
must have recovered from that too. And a law's long times count by the share of time that they take.
"""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.budget import checkpoint, in_parallel
from isframework.base.component import plain
from isframework.base.errors import NotApplicableError
from isframework.engines.clocks.layout import Layout
from isframework.engines.clocks.runs import Mode, Plan, Run
from isframework.engines.clocks.structs import Goal, Steering
from isframework.engines.clocks.workspace import NO_HALT, Workspace, plan_of
from isframework.estimation.clocks.regimes import Recipe, Regimes, discover

_SNAPSHOTS, _WINDOW = 225, 128  # From an eighth of the time on. The window is its second half.
_LAGS = 1, 2, 3, 4, 6
_PATHS, _FORCED_PATHS, _TASKS = 32, 8, 4
_LEAST_EVENTS, _MANY_EVENTS, _MOST_EVENTS = 200, 2e6, 4e8
_UNSEEN_SHARE = 2e-3
_NUMBERS = "pace", "memory", "warm", "most_running", "least_time", "earned"


@attrs.frozen(eq=False)
class Settling:
    """What plain paths showed. Times are in the model's unit.

    Attributes:
        pace: Events in a unit of time.
        memory: The autocorrelation time, within a regime.
        warm: How long a path takes to forget its start. It is inf if paths end before they have.
        regimes: The chain of the slow clocks.
        aged: The clocks that were seen to start aged.
        most_running: The most clocks that ran at once.
        rare: For each clock that seldom fires, its rate.
        least_time: How long plain paths take to meet a fair number of any rare, lasting time.
        earned: What the last walk scored, such as the number of customers that it lost.
        is_too_slow: Whether some times are so long that no path can wait for them.
    """

    pace: float
    memory: float
    warm: float
    regimes: Regimes
    aged: tuple[int, ...]
    most_running: float
    rare: dict[int, float]
    least_time: float = 0.0
    earned: float = 0.0
    is_too_slow: bool = False

    def to_table(self) -> dict[str, Any]:
        """Return it as plain data."""
        table: dict[str, Any] = plain(attrs.asdict(self))
        return table

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "Settling":
        """Return what `to_table` gave this `table` for."""
        stored = table["regimes"]
        arrays = {
            key: np.array(stored[key], dtype=bool if key == "telling" else float)
            for key in ("counts", "telling", "rates", "first")
        }
        recipes = tuple((tuple(script), tuple(fired)) for script, fired in stored["recipes"])
        numbers = {key: float(table[key]) for key in _NUMBERS}
        rare = {int(kind): float(rate) for kind, rate in table["rare"].items()}
        return cls(
            regimes=Regimes(tuple(stored["kinds"]), recipes, **arrays),
            aged=tuple(table["aged"]),
            rare=rare,
            is_too_slow=table["is_too_slow"],
            **numbers,
        )


def plain_steering(pace: float = 1.0) -> Steering:
    """The steering of paths that are only walked."""
    return Steering(pace=pace, memory=1.0, tick_surprise=math.inf, regimes=1, slots=1, grid=1.0)


def settle(layout: Layout, goal: Goal, is_steady: bool, horizon: float, rng: Rng) -> Settling:
    """Walk for ever longer, until paths have settled, have mostly ended, or pass `horizon`."""
    return _Walks(layout, goal, is_steady, rng).settled(horizon)


@attrs.frozen(eq=False)
class _Seen:
    counts: Array
    """As an array (paths, snapshots, counts)."""
    lived: Array
    """How many snapshots each path lived to."""
    events: float
    fired: Array
    earned: float

    @property
    def window(self) -> Array:
        return self.counts[self.lived == _SNAPSHOTS, -_WINDOW:]


class _Walks:
    def __init__(self, layout: Layout, goal: Goal, is_steady: bool, rng: Rng) -> None:
        self.layout, self.goal, self.is_steady, self.rng = layout, goal, is_steady, rng
        self.clocks = layout.model.all_clocks
        self.means = np.array([c.law.expectation if c.law else np.nan for c in self.clocks])
        self.spaces = [Workspace(layout, plain_steering()) for _ in range(_TASKS)]
        self.regimes, self.spent = Regimes(), 0.0
        self.tried: set[tuple[float, ...]] = set()

    def settled(self, horizon: float) -> Settling:
        time = min(64 * float(np.nanmin([*self.means[self.means > 0], np.inf])), horizon)
        time, memory, paths = time if time < math.inf else 1.0, 0.0, _PATHS
        growing = 0
        while True:
            checkpoint("Finding the steady state")
            seen = self.walk(time, np.full(paths, -1))
            lived = (1 + 7 * seen.lived / _SNAPSHOTS) / 8 * time
            pace, each = max(seen.events, 1) / lived.sum(), seen.events / paths
            has_ended = len(seen.window) < max(paths / 10, 2)
            if has_ended or (time >= horizon and not memory):
                pace, memory = (
                    (self.pace_of_short_paths(time) if has_ended else pace),
                    lived.mean() / 8,
                )
                return self.result(seen, pace, max(memory, 1 / pace), math.inf)
            if each >= _LEAST_EVENTS and not self.finds_regimes(seen, time):
                memory = memory or _lag(seen.window) * time / (2 * _WINDOW)
                if memory and (time >= horizon or self.has_forgotten(seen, time)):
                    found = self.result(seen, pace, max(memory, 2 / pace), 3 * time / 8)
                    if time >= horizon:
                        return attrs.evolve(found, warm=math.inf)
                    return self.with_long_times(found, seen)
            elif each >= _LEAST_EVENTS:
                continue
            growing = growing + 1 if self.grows(seen, time) else 0
            if self.spent > _MOST_EVENTS or growing > 1:
                raise NotApplicableError(self.unsettled(seen, time))
            time = min(time * float(np.clip(2 * _LEAST_EVENTS / max(each, 1), 2, 64)), horizon)
            paths = int(np.clip(_MANY_EVENTS / max(each, 1), _TASKS, _PATHS))

    def result(self, seen: _Seen, pace: float, memory: float, warm: float) -> Settling:
        running = seen.counts[..., -len(self.clocks) :]
        time = max(seen.events, 1) / pace
        rates = running.sum(axis=(0, 1)) / max(seen.lived.sum(), 1) / self.means.clip(1e-300)
        rare = {int(k): float(rates[k]) for k in np.flatnonzero((rates > 0) & (rates * time < 30))}
        aged = {k for space in self.spaces for k in np.flatnonzero(space.work.was_aged).tolist()}
        most = max(running.sum(axis=2).max(), 1)
        return Settling(
            pace,
            memory,
            warm,
            self.regimes,
            tuple(sorted(aged | {*self.regimes.kinds})),
            most,
            rare,
            earned=seen.earned,
        )

    def pace_of_short_paths(self, time: float) -> float:
        plan = plan_of(Mode.PLAIN, 200, self.goal, Run.COLUMNS + 21, until=time * self.layout.scale)
        in_parallel(lambda _, halt: self.spaces[0].run(plan, self.rng, halt), [0])
        lived = plan.out[:, Run.SURVIVED].sum() / self.layout.scale
        return float(max(self.spaces[0].work.events, 1) / lived) if lived > 0 else 64 / time

    def walk(self, time: float, forced: Array) -> _Seen:
        """Paths from every regime and every part of the timetable, with these clocks forced."""
        scale, model, (cookbook, places) = (
            self.layout.scale,
            self.layout.model,
            self.regimes.cookbook(),
        )
        starts = np.argsort(-self.regimes.shares)
        instants = self.rng.permutation(np.array([*model.instants, 0.0]))
        extra: Any = (
            max(len(starts), len(instants) if time < (model.period or 0) else 0)
            * (forced < 0).all()
        )
        forced = np.append(forced, np.full(max(min(2 * extra, 256) - len(forced), 0), -1))
        origins = self.rng.random(len(forced)) * (model.period or 0) * self.is_steady
        if self.is_steady and time < (model.period or 0):
            origins[::2] = np.resize(instants, len(origins[::2]))
        recipes = places[np.resize(starts if (forced < 0).all() else starts[:1], len(forced))]
        plans = [
            self.observing(
                _SNAPSHOTS,
                recipes[task::_TASKS].copy(),
                cookbook,
                warm=time * scale / 8,
                until=time * scale,
                origins=origins[task::_TASKS].copy(),
                forced=forced[task::_TASKS].copy(),
            )
            for task in range(_TASKS)
        ]
        tasks = zip(self.spaces, plans, self.rng.spawn(_TASKS), strict=True)
        in_parallel(lambda task, halt: task[0].run(*task[1:], halt), tasks)
        rows = np.empty((len(forced), _SNAPSHOTS, plans[0].columns))
        for task, plan in enumerate(plans):
            rows[task::_TASKS] = plan.out.reshape(-1, *rows.shape[1:])
        events = sum(space.work.events for space in self.spaces)
        self.spent += events
        fired = np.sum([space.work.fired for space in self.spaces], axis=0)
        earned = float(np.sum([space.work.tick_marks for space in self.spaces]))
        return _Seen(rows[..., 3:], (rows[..., 0] > 0).sum(axis=1), events, fired, earned)

    def observing(self, snapshots: int, recipes: Array, cookbook: Array, **fields: object) -> Plan:
        is_aged = is_aged_by(self.layout, self.regimes)
        columns = 3 + len(self.layout.count_names)
        fields |= {"recipes": recipes, "cookbook": cookbook, "is_aged": is_aged}
        return plan_of(Mode.OBSERVE, len(recipes), self.goal, columns, snapshots, **fields)

    def finds_regimes(self, seen: _Seen, time: float) -> bool:
        """Whether the clocks that are slow at this time scale have other regimes than before."""
        running = seen.counts[..., -len(self.clocks) :].any(axis=(0, 1))
        slow = [
            k for k in np.flatnonzero(running & (self.means > time)).tolist() if self.is_outside(k)
        ]
        if set(slow) <= set(self.regimes.kinds) and (slow or not self.regimes.kinds):
            return False
        if (key := (*slow, time)) in self.tried:
            return False
        self.tried.add(key)
        is_alive = np.arange(1, _SNAPSHOTS) < seen.lived[:, None]
        changes = ((np.diff(seen.counts, axis=1) != 0) & is_alive[..., None]).sum(axis=(0, 1))
        steady = changes <= 2 * seen.fired[slow].sum()
        before, self.regimes = len(self.regimes), Regimes()
        found = discover(self.probe, slow, self.is_passing, steady, self.means) if slow else None
        if found and len(found) > 1 and all(map(self.is_outside, found.kinds)):
            self.regimes = found
        return len(self.regimes) != before

    def is_outside(self, kind: int) -> bool:
        """Whether only clocks that the queues have no say in have been seen to start or stop it."""
        count = len(self.clocks)
        touches = np.any([space.work.touches.reshape(-1, count) for space in self.spaces], axis=0)
        # A clock that starts another, or itself, only now and then has a condition for that.
        inside = touches[-1] | self.is_conditional
        for _ in range(count):
            inside = inside | touches[:count][inside].any(axis=0)
        return not inside[kind]

    @property
    def is_conditional(self) -> Array:
        fired = np.sum([space.work.all_fired for space in self.spaces], axis=0)
        count = len(self.clocks)
        touches = np.sum([space.work.touches.reshape(-1, count) for space in self.spaces], axis=0)
        return np.asarray((touches[:count] % np.maximum(fired, 1)[:, None] != 0).any(axis=0))

    def is_passing(self, kind: int) -> bool:
        """Whether a clock that a slow one starts is a passage to another regime, like a repair."""
        count = len(self.clocks)
        restarts = any(space.work.touches[kind * count + kind] for space in self.spaces)
        return self.is_outside(kind) and not restarts and self.means[kind] > 0

    def probe(self, recipe: Recipe) -> tuple[Array, list[int], float]:
        cookbook, places = Regimes(recipes=(recipe,)).cookbook()
        plan, work = self.observing(1, places, cookbook), self.spaces[0].work
        self.spaces[0].run(plan, self.rng, NO_HALT)
        return (
            plan.out[0, 3:],
            work.script_options[: work.script_place].tolist(),
            work.script_chance,
        )

    def has_forgotten(self, seen: _Seen, time: float) -> bool:
        """Whether paths are level, are not stuck apart from each other, and get over anything."""
        window = seen.window
        low, high = np.quantile(window.mean(axis=1), [0.15, 0.85], axis=0)
        is_apart = (high - low > 1 + 3 * window.std(axis=1).mean(axis=0)).any()
        is_apart &= len(self.regimes) == 1 and not self.layout.model.period
        return not is_apart and _is_level(window) and self.recovers(seen, time)

    def recovers(self, seen: _Seen, time: float) -> bool:
        """Whether paths have got over a firing of each clock that is too slow to show one."""
        running = seen.window[..., -len(self.clocks) :].mean(axis=(0, 1))
        is_unshown = (running > 0.02) & (seen.fired < 2 * len(seen.counts)) & (self.means > 0)
        for kind in np.flatnonzero(is_unshown).tolist():
            forced = self.walk(time, np.full(_FORCED_PATHS, kind))
            if (
                kind in self.regimes.kinds
                and (self.regimes.index(forced.counts[:, 0]) == len(self.regimes))[
                    forced.lived > 0
                ].any()
            ):
                return False
            if len(forced.window) and not self.is_like(forced.window, seen.window):
                return False
        return True

    def is_like(self, forced: Array, usual: Array) -> bool:
        """Whether forced paths are, in each regime, within the range of the others."""
        ours, theirs = (self.regimes.index(window) for window in (forced, usual))
        for regime in np.unique(ours):
            known = usual[theirs == regime]
            if len(known) < _WINDOW / 2:
                if regime == len(self.regimes) or len(self.regimes) == 1:
                    return False
                continue
            room = 3 * known.std(axis=0) + 0.1
            for path, here in zip(forced, ours == regime, strict=True):
                if (
                    here.sum() > _WINDOW / 4
                    and (abs(path[here].mean(axis=0) - known.mean(axis=0)) > room).any()
                ):
                    return False
        return True

    def with_long_times(self, found: Settling, seen: _Seen) -> Settling:
        """Allow for the ages that a clock passes in all but a negligible share of time."""
        running, scale = seen.window[..., -len(self.clocks) :].mean(axis=(0, 1)), self.layout.scale
        warm, least_time = found.warm, 0.0
        for kind, aged, count in zip(
            self.layout.kinds, self.layout.kinds[len(running) :], running, strict=False
        ):
            is_stationary = kind.number in self.regimes.kinds or (
                not seen.fired[kind.number]
                and any(s.work.was_aged[kind.number] for s in self.spaces)
            )
            if aged.hazard and count > _UNSEEN_SHARE and not is_stationary:
                level = math.log(min(count, 1) / _UNSEEN_SHARE)
                age = float(np.interp(level, aged.hazard.values, aged.hazard.knots))
                warm = max(warm, 2 * age / scale)
                if kind.hazard and age > 100 * found.memory * scale:  # No launch lasts so long.
                    chance = math.exp(-np.interp(age, kind.hazard.knots, kind.hazard.values))
                    least_time = max(least_time, 10 * kind.mean / scale / count / chance)
        if warm > found.warm and warm * found.pace > _MANY_EVENTS:
            return attrs.evolve(found, is_too_slow=True)
        return attrs.evolve(found, warm=warm, least_time=least_time)

    def grows(self, seen: _Seen, time: float) -> bool:
        """Whether a count surely rises, for longer and further than any clock or room explains."""
        window, model = seen.window, self.layout.model
        if not self.is_steady or time < 20 * max(*np.nan_to_num(self.means), model.period or 0):
            return False
        steps = np.diff(window, axis=1)
        noise = steps.std(axis=(0, 1)) / math.sqrt(steps[..., 0].size)
        is_rising = (steps.mean(axis=(0, 1)) > 6 * noise) & (window[:, -1] > model.most_held).all(
            axis=0
        )
        return bool(is_rising.any())

    def unsettled(self, seen: _Seen, time: float) -> str:
        window = seen.window
        growth = (window[:, -1] - window[:, 0]).mean(axis=0)
        return (
            f"the system has no steady state, or has not reached it by the time {time:.3g}: "
            f"the count of {self.layout.count_names[growth.argmax()]} "
            f"grew by {growth.max():.3g} in the second half. It may be overloaded, or may stay "
            'so once it is. Give it a capacity, or ask for the "mean-time" to a level'
        )


def is_aged_by(layout: Layout, regimes: Regimes) -> Array:
    """Which clocks a run that starts in a regime finds aged."""
    clocks = len(layout.model.all_clocks)
    return np.array(
        [k in regimes.kinds and layout.kinds[clocks + k].hazard is not None for k in range(clocks)],
        dtype=np.int64,
    )


def _lag(window: Array) -> int:
    """The first lag at which all autocorrelations within paths are below 1/e, or 0 if none is."""
    low, high = np.quantile(window, [0.01, 0.99], axis=1, keepdims=True)
    centred = window.clip(low, high)
    centred -= centred.mean(axis=1, keepdims=True)
    # Each path counts alike, whatever its regime, and one that hardly moves does not count.
    variance = np.square(centred).mean(axis=1, keepdims=True)
    centred /= np.sqrt(variance + 0.25 * variance.mean(axis=0) + 1e-2)
    whole = np.square(centred).mean(axis=(0, 1))
    for lag in _LAGS:
        if ((centred[:, lag:] * centred[:, :-lag]).mean(axis=(0, 1)) <= whole / np.e + 0.01).all():
            return lag
    return 0


def _is_level(window: Array) -> bool:
    """Whether the counts have no trend that is both sure and sizeable."""
    rises = window[:, _WINDOW // 2 :].mean(axis=1) - window[:, : _WINDOW // 2].mean(axis=1)
    error = rises.std(axis=0) / math.sqrt(len(rises) - 1)
    return bool(
        (abs(rises.mean(axis=0)) <= 4 * error + 0.1 * window.std(axis=1).mean(axis=0)).all()
    )
