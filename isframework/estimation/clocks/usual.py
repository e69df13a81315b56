"""What the queues of a model with clocks are like in the long run, from plain paths."""

import math
from typing import NamedTuple

import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.budget import in_parallel
from isframework.engines.clocks.layout import Layout
from isframework.engines.clocks.runs import Mode
from isframework.engines.clocks.workspace import Workspace
from isframework.estimation.clocks.design import Design
from isframework.estimation.clocks.settling import plain_steering

_EVENTS, _PATHS, _SNAPSHOTS = 3e6, 32, 1000


class Usual(NamedTuple):
    """The mean of each of a layout's counts with its error, and how often each clock fires."""

    means: Array
    errors: Array
    rates: Array


def queue_counts(layout: Layout) -> dict[str, int]:
    """For each queue that a guide sees, by name, which of the layout's counts is its length."""
    names, found = layout.count_names, {}
    for number, node in enumerate(layout.model.node_names):
        spellings = f"tasks at {node}", node, f"{node.rpartition(' ')[0]} {number + 1}"
        spellings += (node.removesuffix(" 1"), f"summary {number + 1}")  # type: ignore[assignment]
        if known := [names.index(one) for one in spellings if one in names]:
            found[node] = known[0]
    return found


def usual(design: Design, rng: Rng) -> Usual:
    """Walk some paths of a `design` for the long run."""
    layout, period = design.layout, design.target.model.period
    strata = rng.choice(len(design.chances), _PATHS, p=design.chances)
    length = max(_EVENTS / _PATHS / design.settling.pace, design.warm)
    if period and not design.strata.is_slow:
        length = period * math.ceil(length / period)
    until, goal = design.warm + length, design.goal(design.target.top)
    fields = {"rows": _SNAPSHOTS, "until": np.rint(until * layout.scale)}
    plan = design.plan(Mode.OBSERVE, strata, rng, goal, 3 + len(layout.count_names), **fields)
    space = Workspace(layout, plain_steering())
    in_parallel(lambda _, halt: space.run(plan, rng, halt), [0])
    means = plan.out[:, 3:].reshape(_PATHS, _SNAPSHOTS, -1).mean(axis=1)
    errors = means.std(axis=0, ddof=1) / math.sqrt(_PATHS)
    return Usual(means.mean(axis=0), errors, space.work.fired / (_PATHS * until))
