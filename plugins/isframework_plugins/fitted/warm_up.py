"""What training must know of a model first: where it usually is, and which states it has."""

import copy
import math
from typing import NamedTuple, Self

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework_plugins.fitted.basis import Basis
from isframework_plugins.fitted.particles import Runs
from isframework_plugins.fitted.pilot import Pilot
from isframework_plugins.fitted.stage import FAR, Stage
from isframework_plugins.fitted.successors import ENDS, GOES_ON
from isframework_plugins.fitted.ways import LoneQueue, Way

_PLAIN_PATHS = 16
_PROBES = 300  # Of each of four kinds.
_CUTS = 2.0  # In a box, for each time that the population forgets where it was.
_MATTERS = 0.002  # The share of the answer from which a way must not be lost.
_HINT = 0.1  # The largest share that a way is given, unless its queue is slow.
_LONGEST_STEERING = 400


class Probes(NamedTuple):
    """Points that pilots may have missed, at which h is held in check.

    Attributes:
        common: Starts, and points of plain paths. A piece that is too high there draws every run.
        scattered: Points anywhere. If h is too low there, a way to the set may be lost.
        floored: Points on ways that the pilot missed.
        log_floors: For each of those, the least that log h can be.
    """

    common: Array
    scattered: Array
    floored: Array
    log_floors: Array


@attrs.frozen(eq=False)
class WarmUpStatistics:
    """What plain paths show of a problem.

    Attributes:
        final: The problem, as it is trained on.
        seen: Some states of theirs, once they have settled. Only a discount ends them.
        usual: A state in the middle of those.
        cycle: Their mean steps from one ending of the problem's paths to the next, or at least.
        lone: How each queue moves among them.
    """

    final: Stage
    seen: Array
    usual: Array
    cycle: float
    lone: list[LoneQueue]

    @classmethod
    def of(cls, final: Stage, rng: Rng) -> Self:
        """Return the statistics of the problem `final`, with paths drawn from `rng`."""
        if final.fixed.discount:
            seen, before, after = _discounted(final, rng)
        else:
            longest = 2**17 if final.is_compiled else 2**12
            warm = isf.WarmUp.of(final.problem, _starts(final, _PLAIN_PATHS, rng), longest, rng)
            ends = warm.trail[:-1], warm.trail[1:]
            seen, (before, after) = warm.states, (e.reshape(-1, e.shape[2]) for e in ends)
        seen = np.asfortranarray(seen[rng.integers(len(seen), size=2000)], np.int64)
        usual = seen[abs(seen - np.median(seen, axis=0)).sum(axis=1).argmin()]
        returns = ((final.fates(after) == ENDS) & (final.fates(before) != ENDS)).sum()
        cycle, lone = max(len(after) / (returns + 0.5), 1.0), LoneQueue.all_of(final, seen)
        return cls(_softened(final, seen, after - before), seen, usual, cycle, lone)

    @property
    def base(self) -> float:
        """The height of the usual state."""
        return float(self.final.height(self.usual[None])[0])

    def first_level(self) -> int:
        """Return a level that plain paths often reach."""
        final = self.final
        leap = final.model.vectors[:, : final.model.nodes].sum(axis=1).max()
        high = max(np.quantile(final.height(self.seen), 0.9), self.base)
        return min(max(int(high + 3 + leap), 1), final.level)

    def stage(self, level: int, rng: Rng) -> Stage:
        """Return the problem at a lower `level`. A loaded start is scaled down with it."""
        final, nodes = self.final, self.final.model.nodes
        if level == final.level:
            return final
        starts, chances = final.open_starts
        loaded = (starts > self.seen.max(axis=0) + 1)[:, :nodes].any(axis=1)
        if loaded.any():
            share = (level - 1 - self.base) / (final.level - 1 - self.base)
            queues = self.usual[:nodes] + share * (starts[loaded] - self.usual)[:, :nodes]
            starts = starts.copy()
            starts[loaded] = self._with_queues(starts[loaded], queues, rng)
        for choice in (starts, chances), (self.seen[:200], np.full(200, 1 / 200)):
            if len((stage := final.lowered(level, choice)).open_starts[0]):
                return self._with_less_room(stage)
        return final

    def _with_less_room(self, stage: Stage) -> Stage:
        """Scale down the capacities of queues that the set does not count, as the level has been.

        A queue may overflow because the next is full and holds it up. At full capacities that way
        would count for nothing at low levels, and so never be learnt.
        """
        model, nodes = stage.model, stage.model.nodes
        shrinks = np.isfinite(model.limits[:nodes]) & (stage.goals[:nodes] >= FAR)
        if not shrinks.any() or stage.goals[stage.total_axis] < FAR:
            return stage
        share = (stage.level - self.base) / (self.final.level - self.base)
        usual = self.usual[:nodes]
        room = np.ceil(usual + share * (np.where(shrinks, model.limits[:nodes], usual) - usual))
        least = np.maximum(stage.starts[0].max(axis=0)[:nodes], usual + 1)
        limits = model.limits.copy()
        limits[:nodes][shrinks] = np.minimum(np.maximum(room, least), limits[:nodes])[shrinks]
        smaller = copy.copy(model)
        vars(smaller).update(vars(model), limits=limits)
        return attrs.evolve(stage, model=smaller)

    def probes(self, pilot: Pilot, rng: Rng) -> Probes:
        """Return fresh `Probes` for the fit that follows a `pilot`."""
        stage = pilot.h.stage
        starts, seen = stage.open_starts[0], self.seen[stage.fates(self.seen) == GOES_ON]
        seen = seen[(seen <= stage.model.limits).all(axis=1)]
        common = np.vstack([rng.permutation(states)[:_PROBES] for states in (starts, seen)])
        scattered = self._scattered(stage, pilot.segments.points, rng)
        ways = self.missed_ways(pilot, _MATTERS / 20)
        floored = np.vstack([common[:0], *(way.states for way in ways)])
        floors = np.concatenate([[], *(way.log_floors for way in ways)])
        return Probes(stage.points(common), stage.points(scattered), stage.points(floored), floors)

    def missed_ways(self, pilot: Pilot, share: float) -> list[Way]:
        """Return the ways that a `pilot` missed, if worth this `share` of its estimate."""
        stage, missed = attrs.evolve(pilot.h.stage, cut=None), []
        log_flow = pilot.log_mean - math.log(self.cycle)
        for queue in self.lone:
            way = queue.way(stage, self.usual)
            if way and way.log_flow > log_flow + math.log(share):
                missed.append(way if queue.is_slow else way.at_most(log_flow + math.log(_HINT)))
        return [way for way in missed if not way.is_taken(pilot.segments.points)]

    def lost_queue(self, pilot: Pilot) -> int | None:
        """Return the index of a queue whose way matters, if the h of a `pilot` has lost it."""
        ways = self.missed_ways(pilot, _MATTERS)
        return next((way.queue for way in ways if way.is_lost(pilot.h)), None)

    def _scattered(self, stage: Stage, visited: Array, rng: Rng) -> Array:
        """Mixtures of few queues, `visited` points with one redrawn, and the brink of the set."""
        nodes, count = stage.model.nodes, _PROBES
        states = stage.states(visited[rng.integers(len(visited), size=2 * count)])
        queues = states[:, :nodes].astype(float)
        sizes = rng.uniform(0, 1.3 * stage.level, (count, 1))
        queues[:count] = rng.dirichlet(np.full(nodes, 0.3), count) * sizes
        lengths = rng.uniform(0, stage.level, count) * rng.integers(2, size=count)
        queues[np.arange(count, 2 * count), rng.integers(nodes, size=count)] = lengths
        brinks = rng.integers(nodes, size=count // 4)
        rows = np.flatnonzero(stage.goals[brinks] < FAR)
        queues[count + rows] = self.usual[:nodes]
        queues[count + rows, brinks[rows]] = stage.goals[brinks[rows]] - 1
        states = self._with_queues(states, np.minimum(queues, stage.model.limits[:nodes]), rng)
        states = states[stage.fates(states) == GOES_ON]
        states = states[(states <= stage.model.limits).all(axis=1)]
        return np.array(states if stage.rates_if_any(states) is not None else states[:0])

    def _with_queues(self, states: Array, queues: Array, rng: Rng) -> Array:
        """States that the model has, one for each of `states`, with about these `queues`.

        Other coordinates, such as the phases of busy servers, may be tied to a short queue. Then
        the states are reached by the model's own jumps, and only long queues are lengthened.
        """
        model, wanted = self.final.model, queues.astype(np.int64)
        others, made = model.limits[model.nodes :], states.copy()
        if len(others):
            long = int(min(others.max(), self.final.level)) + 1
            made = self._steered(np.minimum(wanted, long), rng)
            now = made[:, : model.nodes]
            wanted = np.where(now >= long, np.maximum(wanted, now), now)
        made[:, : model.nodes] = wanted
        return made if self.final.rates_if_any(made) is not None else self._steered(queues, rng)

    def _steered(self, queues: Array, rng: Rng) -> Array:
        """The nearest to each row of `queues` that a walk by the model's own jumps comes."""
        final, model, rows = self.final, self.final.model, np.arange(len(queues))
        states = self.seen[rng.integers(len(self.seen), size=len(queues))]
        best, least = states.copy(), np.full(len(queues), np.inf)
        changes = model.vectors[:, : model.nodes]
        for _ in range(min(10 + 4 * int(queues.sum(axis=1).mean()), _LONGEST_STEERING)):
            isf.checkpoint()
            gaps = queues - states[:, : model.nodes]
            nearer = np.square(gaps).sum(axis=1) < least
            best[nearer], least[nearer] = states[nearer], np.square(gaps[nearer]).sum(axis=1)
            scores = gaps @ changes.T - np.square(changes).sum(axis=1) / 2
            scores += rng.gumbel(size=scores.shape) / 2
            chosen = np.where(model.probabilities(states) > 0, scores, -np.inf).argmax(axis=1)
            moved = model.move(states, model.vectors[chosen])
            going = rows[final.fates(moved) == GOES_ON]
            states[going] = moved[going]
        return best


def _softened(stage: Stage, seen: Array, steps: Array) -> Stage:
    """The stage with a small chance of ending at each step in its box, in place of a sure one.

    At a box's wall h has a shape that the pieces cannot take, and a fit that tries leaves holes.
    Without the wall h is smooth, and higher near the box, so it is a subsolution of the problem.
    """
    if stage.box is None:
        return stage
    totals, changes = (rows[:, : stage.model.nodes].sum(axis=1) for rows in (seen, steps))
    autocorrelation_time = 2 * totals.var() * len(changes) / max(np.square(changes).sum(), 1e-9)
    return attrs.evolve(stage, cut=float(_CUTS / max(autocorrelation_time, _CUTS)))


def _starts(stage: Stage, count: int, rng: Rng) -> Array:
    states, chances = stage.open_starts
    return states[rng.choice(len(states), count, p=chances / chances.sum())]


def _discounted(stage: Stage, rng: Rng) -> tuple[Array, Array, Array]:
    """The states of plain paths that a discount ends, and the two ends of each of their steps."""
    flat = Basis([np.ones((1, 2))] * len(stage.goals))
    tables, steps = flat.tables(np.zeros((flat.size, 1))), 2**16
    runs = Runs(stage, tables, _starts(stage, 2000, rng), rng, recorded=steps)
    for _ in runs.until(steps):
        isf.checkpoint("Finding the usual state")
    states, parents = stage.states(runs.trail.points), runs.trail.parents
    return states, states[parents[parents >= 0]], states[parents >= 0]
