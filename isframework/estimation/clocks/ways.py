"""How an event comes about: a guide's paths, drawn by their weights and sorted by their causes.

Such paths are those of the model itself, given the event. Each is read from where it last left the
usual states. What its clocks did there is held against their laws, in units of minus the logarithm
of a chance, which is called surprise.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from isframework.base.arrays import Array, Rng, log
from isframework.base.budget import checkpoint, in_parallel
from isframework.engines.clocks import features
from isframework.engines.clocks.structs import Trace
from isframework.engines.clocks.trees import Tick
from isframework.engines.clocks.workspace import Workspace, trace_for
from isframework.estimation.clocks.guided import GuidedClocks
from isframework.estimation.clocks.usual import queue_counts

_BATCHES, _TICKS, _NUMBERS, _PICKS = 3, 100_000, 1e7, 300
_RARE = 0.05  # A clock that used less hazard than this should not have fired.
_LEAST_SURPRISE, _OF_ALL, _WORTH_A_WORD = 3.0, 0.4, 0.08
_LEAST_SHARE, _MOST_WAYS, _MOMENTS = 0.02, 5, 60


class Cause(NamedTuple):
    """Something unusual that a clock did.

    Attributes:
        sort: It fired though that is "rare", had one "long" time, ran "during" the whole climb
            though it seldom runs, or fired "often" or "seldom" throughout.
        clock: Its name.
        size: In that order: its firings, the long time, nothing, or its rate over the usual one.
        mean: Its mean time.
    """

    sort: Literal["rare", "long", "during", "often", "seldom"]
    clock: str
    size: float
    mean: float


class Route(NamedTuple):
    """The paths that have the same causes.

    Attributes:
        share: Their part of the answer.
        error: Its standard error.
        causes: The greatest first.
        queue: The name of the queue that rises most, if any is known.
        duration: How long the climb typically takes.
        times: Some times before the event, which is at 0.
        lengths: For each queue by name, its 10th, 50th and 90th percentiles at those times.
    """

    share: float
    error: float
    causes: list[Cause]
    queue: str | None
    duration: float
    times: Array
    lengths: dict[str, Array]


class _Climb(NamedTuple):
    """One path. The arrays after `start` have an entry for each clock.

    Its `firings` and those `expected` have a row for the whole climb, and one for the part before a
    customer is followed, after which arrivals matter no more.
    """

    times: Array
    lengths: Array
    start: int
    firings: Array
    expected: Array
    surprises: Array
    longest: Array
    signature: tuple[tuple[tuple[str, int], ...], int]


def routes_of(sampler: GuidedClocks, rng: Rng) -> list[Route]:
    """The ways to the event, the greatest first. Those with a tiny share are left out."""
    reader, groups, sizes = _Reader(sampler), defaultdict(list), []
    for batch, trace in enumerate(reader.traces(rng)):
        checkpoint("Finding the ways", batch / _BATCHES)
        climbs, size = reader.climbs(trace, rng)
        sizes.append(size)
        for climb in climbs:
            groups[climb.signature].append(climb)
    count = sum(map(len, groups.values()))
    ranked = sorted(groups.values(), key=len, reverse=True)[:_MOST_WAYS]
    return [
        reader.route(group, len(group) / count, 1 / (1 / count + 1 / sum(sizes)))
        for group in ranked
        if len(group) >= _LEAST_SHARE * count
    ]


class _Reader:
    def __init__(self, sampler: GuidedClocks) -> None:
        self.sampler, self.design = sampler, sampler.design
        self.layout = layout = sampler.design.layout
        self.steering = sampler.guide.steering(self.design)
        self.clocks, self.queues = layout.model.all_clocks, queue_counts(layout)
        self.means = np.array([c.law.expectation if c.law else math.nan for c in self.clocks])
        # A group is the clocks of one kind and role. Its feature counts those that are running.
        self.groups = [
            (kind, role)
            for kind in layout.kinds
            if not kind.is_fixed and kind.feature >= 0
            for role in range(kind.roles)
        ]
        self.group_of_cell = np.full(layout.tables.cells, len(self.groups))
        for number, (kind, role) in enumerate(self.groups):
            self.group_of_cell[kind.cell + role * kind.bands :][: kind.bands] = number
        self.origins = np.array([kind.origin for kind, _ in self.groups], dtype=int)
        self.is_memoryless = np.array([kind.is_exponential for kind, _ in self.groups], dtype=bool)
        aging = features.AGE_BINS, features.PER_ROLE
        self.places = np.array(
            [
                k.feature + (r if k.is_exponential else aging[0] + aging[1] * r)
                for k, r in self.groups
            ],
            dtype=int,
        )

    def traces(self, rng: Rng) -> Iterator[Trace]:
        """The ticks of launches from plain paths, in batches."""
        design, stock, goal = self.design, self.design.stock(rng), self.sampler.goal()
        own = self.sampler.guide.own(design)
        worths = design.appraise(Workspace(self.layout, self.steering, own), goal, stock, rng)
        self.steering.log_worth = float(np.logaddexp.reduce(worths))
        chances = np.exp(worths - self.steering.log_worth)
        for _ in range(_BATCHES):
            trace = trace_for(self.layout, int(min(_TICKS, _NUMBERS / self.layout.features)))
            space = Workspace(self.layout, self.steering, own, trace)
            chosen = rng.choice(len(chances), 20_000, p=chances)
            starts = stock.addresses[chosen], stock.log_weights[chosen] - log(chances[chosen])
            in_parallel(
                lambda task, halt: design.restart(task[0], goal, *task[1], rng, halt, task[2]),
                [(space, starts, stock.is_cut[chosen])],
            )
            yield trace

    def climbs(self, trace: Trace, rng: Rng) -> tuple[list[_Climb], float]:
        """Some paths that scored, drawn by their weights, and how many runs they are worth."""
        rows = trace.numbers[: trace.ticks]
        runs = rows[:, Tick.RUN].astype(int)
        hits = np.flatnonzero((rows[:, Tick.SCORE] > 0) & (runs < runs.max(initial=0)))
        if not len(hits):
            return [], 1e-9
        logs = (
            rows[hits, Tick.LOG_WEIGHT] + rows[hits, Tick.LOG_RATIO] + log(rows[hits, Tick.SCORE])
        )
        weights = np.exp(logs - np.logaddexp.reduce(logs))
        ends, cells = rows[:, Tick.LAST_ENTRY].astype(int), trace.entry_cells[: trace.entries]
        ticks = np.arange(len(rows)).repeat(np.diff(ends, prepend=0))
        used = np.zeros((2, len(rows), len(self.groups) + 1), dtype=np.float32)
        numbers = trace.entry_numbers[: trace.entries]
        for part, amounts in zip(
            used, (numbers[:, 0] / self.steering.bases[cells], numbers[:, 1]), strict=True
        ):
            np.add.at(part, (ticks, self.group_of_cell[cells]), amounts)
        parents, climbs = rows[:, Tick.PARENT].astype(int).tolist(), []
        for hit in hits[weights.cumsum().searchsorted((np.arange(_PICKS) + rng.random()) / _PICKS)]:
            path = [int(hit)]
            while parents[path[-1]] >= 0:
                path.append(parents[path[-1]])
            path.reverse()
            climbs.append(self._climb(rows[path], trace.features[path], used[:, path, :-1]))
        return climbs, float(1 / np.square(np.bincount(runs[hits], weights)).sum())

    def _climb(self, rows: Array, seen: Array, used: Array) -> _Climb:
        heights, clocks = rows[:, Tick.LOG_H], len(self.clocks)
        is_usual = (heights <= heights[0]) & (seen[:, features.IS_FOLLOWING] == 0)
        start = int(np.flatnonzero(is_usual).max(initial=0))
        times = (rows[:, Tick.TIME] - rows[-1, Tick.TIME]) / self.layout.scale
        places = features.OF_THE_GOAL + features.PER_COUNT * np.array([*self.queues.values()], int)
        lengths, running = seen[:, places], np.expm1(2 * seen[start:, self.places])
        doses, fires = used[:, start:].astype(float)

        def by_clock(values: Array) -> Array:
            return np.bincount(self.origins, values, clocks)

        firings, hazards = by_clock(fires.sum(axis=0)), by_clock(doses.sum(axis=0))
        spent = np.diff(times[start:], append=0)[:, None] * running / self.means[self.origins]
        parts = np.array([np.ones(len(doses)), 1 - seen[start:, features.IS_FOLLOWING]])
        counted, expected = (
            np.array([by_clock(part @ amounts) for part in parts])
            for amounts in (fires, np.where(self.is_memoryless, doses, spent))
        )
        surprises = firings * log(firings.clip(1) / hazards.clip(1e-300)) - firings + hazards
        levels, longest = self._longest(times[start:], seen[start:], doses, fires)
        excesses = levels - np.log1p(firings)
        surprises = np.maximum(surprises, excesses)
        # Where all its times are slow, the longest is no cause of its own.
        paces = ((firings + 1) / ((hazards - levels).clip(0) + 1)).clip(max=1)
        is_long = levels * paces - np.log1p(firings) > _LEAST_SURPRISE
        is_long &= excesses > _OF_ALL * surprises.sum()
        is_rare = (firings > 0) & (hazards < _RARE * firings) & (surprises > _LEAST_SURPRISE)
        is_on = self._seldom_running & (by_clock(running[0]) > 0.5)
        # How long a repair takes after a breakdown is a matter of degree, and no way of its own.
        is_long &= (firings > 1) | ~(is_rare | is_on).any()
        sorts = {"rare": is_rare & ~is_long, "during": is_on, "long": is_long}
        causes = [(sort, int(k)) for sort, found in sorts.items() for k in np.flatnonzero(found)]
        rises = lengths[start:].max(axis=0) - lengths[start]
        signature = tuple(causes), int(rises.argmax()) if len(rises) else -1
        return _Climb(times, lengths, start, counted, expected, surprises, longest, signature)

    @property
    def _seldom_running(self) -> Array:
        """The slow clocks that do not run in the commonest regime, such as a repair."""
        regimes, found = self.design.settling.regimes, np.zeros(len(self.clocks), dtype=bool)
        if len(regimes) > 1:
            usual = regimes.counts[regimes.shares.argmax(), -len(found) :]
            found[list(regimes.kinds)] = usual[list(regimes.kinds)] == 0
        return found

    def _longest(
        self, times: Array, seen: Array, doses: Array, fires: Array
    ) -> tuple[Array, Array]:
        """For each clock, the most hazard that one of its times outlived, and how long that was."""
        levels, lengths = np.zeros((2, len(self.clocks)))
        for group in np.flatnonzero(doses.sum(axis=0) > 0.5):
            if self.is_memoryless[group]:
                spells = np.append(0, (fires[:-1, group] > 0).cumsum())
                sums = np.bincount(spells, doses[:, group] / fires[:, group].clip(1))
                level, span = sums.max(), np.flatnonzero(spells == sums.argmax())
                length = times[min(span[-1] + 1, len(times) - 1)] - times[span[0]]
            else:
                age, _, level = seen[:, self.places[group] + 1 :][:, :3].max(axis=0)
                level, length = 4 * level, age / self.design.settling.pace
            if level > levels[origin := self.origins[group]]:
                levels[origin], lengths[origin] = level, length
        return levels, lengths

    def route(self, climbs: Sequence[_Climb], share: float, size: float) -> Route:
        sharp, queue = climbs[0].signature
        firings, expected, surprises = (
            np.mean([getattr(climb, name) for climb in climbs], axis=0)
            for name in ("firings", "expected", "surprises")
        )
        sizes = {"rare": firings[0], "long": np.median([c.longest for c in climbs], axis=0)}
        found = [(sort, clock, sizes.get(sort, firings[0])[clock]) for sort, clock in sharp]
        ratios = firings.clip(1e-9) / expected.clip(1e-9)
        drifts = firings * np.log(ratios) - firings + expected
        ratios, drifts = np.where(drifts[1] > drifts[0], *ratios[::-1]), drifts.max(axis=0)
        least = max(_WORTH_A_WORD * surprises.sum(), 0.3 if sharp else 0.05)
        for clock in np.argsort(-drifts)[:4].tolist():
            if drifts[clock] < least or any(one == clock and s != "during" for s, one in sharp):
                continue
            if ratios[clock] < 1 and firings[0, clock] <= 1 and sizes["long"][clock]:
                found = [cause for cause in found if cause[1] != clock]
                found.append(("long", clock, sizes["long"][clock]))
            else:
                found.append(("often" if ratios[clock] > 1 else "seldom", clock, ratios[clock]))
        durations = [-climb.times[climb.start] for climb in climbs]
        times = np.linspace(-1.2 * np.quantile(durations, 0.75), 0, _MOMENTS)
        paths = [c.lengths[(c.times.searchsorted(times, "right") - 1).clip(0)] for c in climbs]
        bands = np.quantile(paths, [0.1, 0.5, 0.9], axis=0)
        return Route(
            share,
            math.sqrt(max(share * (1 - share), 1 / size) / size),
            [
                Cause(sort, self.clocks[clock].name, float(amount), float(self.means[clock]))  # type: ignore[arg-type]
                for sort, clock, amount in found
            ],
            list(self.queues)[queue] if queue >= 0 else None,
            float(np.median(durations)),
            times,
            {name: bands[..., number] for number, name in enumerate(self.queues)},
        )
