"""Reads how a guide steers, from the ticks of its own paths."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isframework.base.arrays import Array, Rng, log, softmax
from isframework.base.budget import in_parallel
from isframework.base.errors import unknown
from isframework.engines.clocks import features
from isframework.engines.clocks.layout import Layout
from isframework.engines.clocks.structs import Trace
from isframework.engines.clocks.trees import Tick
from isframework.engines.clocks.workspace import Workspace, trace_for
from isframework.estimation.clocks.guided import GuidedClocks

DISTANCE = "distance to the set"

_NUMBERS, _LAUNCHES = 2**23, 20_000
_LEAST_FIRINGS = 20


class Reading(NamedTuple):
    """One row for each value of some counts, over the states that have it.

    Attributes:
        by: The names of those counts.
        clocks: The names of the clocks that have a hazard.
        states: Their values.
        ticks: How often paths were there.
        log_h: The mean of ln h.
        multipliers: For each clock, its firings over the hazard that it used. NaN if they are few.
    """

    by: Sequence[str]
    clocks: Sequence[str]
    states: Array
    ticks: Array
    log_h: Array
    multipliers: Array


def read(sampler: GuidedClocks, by: Sequence[str] | None, rng: Rng) -> Reading:
    layout, model = sampler.design.layout, sampler.design.layout.model
    places = _places(layout)
    by = by or _usual(layout, places)
    for name in set(by) - places.keys():
        raise unknown("count", name, places)
    trace, bases = in_parallel(lambda _, halt: _traced(sampler, rng, halt), [0])[0]
    numbers, seen = trace.numbers[: trace.ticks], trace.features[: trace.ticks]
    values = np.where(seen[:, [features.HAS_NOT_BEGUN]] > 0, -1, seen[:, [places[n] for n in by]])
    states, rows, ticks = np.unique(values, axis=0, return_inverse=True, return_counts=True)
    rows, cells = rows.ravel(), trace.entry_cells[: trace.entries]
    owners = rows.repeat(np.diff(numbers[:, Tick.LAST_ENTRY], prepend=0).astype(int))
    kinds, count = layout.cell_kinds[cells], len(model.all_clocks)
    slots, entries = (owners * count + kinds % count)[kinds >= 0], trace.entry_numbers[: len(cells)]
    doses, firings = (
        np.bincount(slots, column[kinds >= 0], len(states) * count).reshape(-1, count)
        for column in (entries[:, 0] / bases[cells], entries[:, 1])
    )
    multipliers = np.where(firings >= _LEAST_FIRINGS, firings / doses.clip(1e-300), np.nan)
    log_h, kept = np.bincount(rows, numbers[:, Tick.LOG_H]) / ticks, states[:, 0] >= 0
    drawn = [kind.number for kind in layout.kinds[:count] if not kind.is_fixed]
    names = [model.all_clocks[number].name for number in drawn]
    return Reading(
        by, names, states[kept].astype(int), ticks[kept], log_h[kept], multipliers[kept][:, drawn]
    )


def _traced(sampler: GuidedClocks, rng: Rng, halt: Array) -> tuple[Trace, Array]:
    design, goal, steering = sampler.design, sampler.goal(), sampler.guide.steering(sampler.design)
    trace = trace_for(design.layout, min(_NUMBERS // design.layout.features, 150_000))
    space, stock = (
        Workspace(design.layout, steering, sampler.guide.own(design), trace),
        design.stock(rng),
    )
    steering.tick_events, steering.ticks_adapt = 1, False  # So that a tick is one state.
    worths = design.appraise(space, goal, stock, rng)
    (chances,), (steering.log_worth,) = softmax(worths[None])
    chosen = rng.choice(len(chances), _LAUNCHES, p=chances)
    starts = stock.addresses[chosen], stock.log_weights[chosen] - log(chances[chosen])
    design.restart(space, goal, *starts, rng, halt, is_cut=stock.is_cut[chosen])
    return trace, steering.bases


def _places(layout: Layout) -> dict[str, int]:
    """Where each count lies among the features."""
    names = layout.count_names[: layout.tables.counts]
    places = {n: features.OF_THE_GOAL + features.PER_COUNT * i for i, n in enumerate(names)}
    return places | {DISTANCE: features.LEVELS_LEFT, "followed": features.IS_FOLLOWING}


def _usual(layout: Layout, places: dict[str, int]) -> list[str]:
    """The queues, if they are one or two."""
    queues = layout.model.node_names
    named = [n for queue in queues for n in (queue, f"tasks at {queue}") if n in places]
    return named if len(named) == len(queues) <= 2 else [DISTANCE]
