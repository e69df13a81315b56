"""Cells: the little that the windows know of a state. They read no time that a copy draws again.

A cell has a height, which is the length that matters most, and also: a rough count of the customers
who may yet add to it, the sources' modes, the rungs that long services have reached, and for a
question in time a rough age. Cells only steer the work, so a poor choice cannot bias the answer.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import isframework as isf
from isframework import Array
from isframework.compiled import inline
from isframework_plugins.clocks.curves import TOP_LEVEL, unsigned
from isframework_plugins.clocks.forms import is_exponential
from isframework_plugins.clocks.path import Path
from isframework_plugins.clocks.tables import SOURCE, Net, record

HEIGHTS = 2**20
"""A cell's height is its remainder by this."""

_EXACT_HEIGHTS = 128
_MIX = 1_000_003
_FAR = 2**40
_FEW_MODES = 32
_MANY_SERVERS = 4
_RARE_MODE = 0.02

_AXIS = record(i8="cap spare", f8="beside")
_RIVAL = record(f8="usual scale", u4="node")
_LINE = record(f8="scale", u4="node")
_LADDER = record(f8="first", i8="rungs short code rare")


class Cells(NamedTuple):
    """How to find the cell of a path.

    Attributes:
        axes: For each rival and each node: the queue adds to the height up to its `cap`, and what
            it has over `spare` counts `beside` times toward those who may yet add.
        rivals: If any one of several nodes will do, each of them. The cell follows the one that has
            come furthest from its `usual` length.
        ladders: For each kind of clock, the level of its `first` rung and how many `rungs` follow a
            level apart, which may stop `short`. A mode has a `code`, and may be `rare`.
        lines: The nodes whose longest wait, times a `scale`, is the age of the path.
    """

    axes: Array
    rivals: Array
    ladders: Array
    lines: Array


def cells_toward(network: Any, rule: isf.StopRule, ladders: Array, usual: Array) -> Cells:
    """Return the cells that lead a `network` from its `usual` lengths to the set of a `rule`."""
    is_race = rule.needed < len(rule.counted)
    sums = rule.counted if is_race else rule.counted.sum(axis=0, keepdims=True)
    axes, rivals = np.zeros(sums.shape, dtype=_AXIS), np.zeros(len(sums), dtype=_RIVAL)
    axes["cap"] = sums * _FAR
    axes["beside"] = [_feeding(network, row > 0) for row in sums]
    if is_race:
        rivals["node"] = sums.argmax(axis=1)
        rivals["usual"] = np.minimum(usual[rivals["node"]], rule.thresholds - 1)
        rivals["scale"] = 1 / (rule.thresholds - rivals["usual"])
    elif len(rule.counted) > 1:
        axes["cap"] = axes["spare"] = rule.thresholds @ rule.counted
        axes["beside"] = 1.0
    elif sums.all() and rule.thresholds[0] > 1:  # Those who miss the bottleneck count for less.
        slowest = np.arange(network.nodes) == network.loads.argmax()
        axes["beside"] = (1 - _feeding(network, slowest) - slowest).clip(0)
    return Cells(axes, rivals, ladders, np.zeros(0, dtype=_LINE))


def watching(cells: Cells, spans: Mapping[int, float]) -> Cells:
    """Return `cells` that know the waits at some nodes, as shares of their `spans`."""
    lines = [(min(spans.values()) / span, node) for node, span in spans.items()]
    return cells._replace(lines=np.array(lines, dtype=_LINE))


def _feeding(network: Any, counted: Array) -> Array:
    """The chance that a customer elsewhere gets to a counted node, or 1 if it can hold one up."""
    routing = network.routing_matrix * ~counted[:, None]
    chances = np.linalg.solve(np.eye(len(counted)) - routing, counted)
    holding, holds = counted, network.sent_to_full("block") | network.sent_to_full("repeat")
    for _ in counted:
        holding = holding | holds[holding].any(axis=0)
    return np.where(holding, 1.0, chances) * ~counted


def ladders_of(network: Any, net: Net, longest: float) -> Array:
    """Return the `Cells.ladders` of a `network` and `net`, for the `longest` service needed."""
    ladders = np.zeros(len(net.kinds), dtype=_LADDER)
    ladders["code"][net.kinds["role"] == SOURCE] = _mode_codes(network)
    shares = np.concatenate([source.mode_shares for source in network.source])
    ladders["rare"][: len(shares)] = shares < _RARE_MODE
    for kind in net.stations["service"].tolist():
        node = net.kinds["node"][kind]
        first = 1 + math.log(max(1.0, min(net.stations[node]["load"], network.server_counts[node])))
        times = _times(net, kind, np.arange(first, 0.7 * TOP_LEVEL))
        last, is_short = _last_rung(times, longest)
        times = times[: last + 1]
        has_line = network.capacities[node] > network.server_counts[node]
        if (has_line or network.server_counts[node] < _MANY_SERVERS) and _needs_rungs(
            network, net.kinds["mean"][kind], times
        ):
            ladders[kind] = first, len(times), is_short, 0, 0
    return ladders


def _last_rung(times: Array, longest: float) -> tuple[int, bool]:
    """One well past the time needed, beyond which little time is spent; or else a far one."""
    needed, past, far = times.searchsorted(longest * np.array([1, 10, 1000])).clip(
        max=times.argmax()
    )
    shares = times * np.exp(-np.arange(len(times)))
    slight = np.flatnonzero(shares >= 0.01 * shares[needed])[-1]
    return int(np.clip(slight, past, far)), bool(slight > far)


def _needs_rungs(network: Any, mean: float, times: Array) -> bool:
    """Whether one long service is a way to a long queue, or must outlast a gap to build any."""
    gap = 1 / network.source_rates.sum()
    steady = all(source.gaps and not is_exponential(source.gaps) for source in network.source)
    return bool(np.diff(times).max(initial=0.0) > 2.5 * mean) or (
        steady and len(times) > 4 and times[4] < gap
    )


def _times(net: Net, kind: int, levels: Array) -> Array:
    curve, axes = net.kinds["curve"][kind], net.curves.axes
    if curve < 0:
        return np.asarray(levels * net.kinds["mean"][kind])
    first, last = net.curves.guides[[axes[curve, 0]["first"], axes[curve, 1]["first"] - 1]]
    return np.asarray(np.interp(levels, *net.curves.knots[first : last + 1].T))


def _mode_codes(network: Any) -> Array:
    """Codes whose sum tells the modes apart, or with many of them tells the rate of arrivals."""
    counts = [len(source.mode_shares) for source in network.source]
    if math.prod(counts) <= _FEW_MODES:
        return np.concatenate([np.arange(n) * math.prod(counts[:i]) for i, n in enumerate(counts)])
    rates = [
        np.array(source.rates or [0.0]) * source.customer_rate / source.arrival_rate
        for source in network.source
    ]
    unit = max(sum(map(np.ptp, rates)) / 100, max(map(np.ptp, rates)) / _FEW_MODES) or 1.0
    return np.asarray(np.round(np.concatenate(rates) / unit))


@inline
def locate(cells: Cells, path: Path, moment: int) -> int:
    """Return the cell of a `path` among `cells`, at a `moment` that stands for its rough age."""
    head, rival, lead = path.head[0], 0, -math.inf
    for index in range(len(cells.rivals) if len(cells.rivals) > 1 else 0):
        entry = cells.rivals[index]
        progress = (path.queues[entry.node].length - entry.usual) * entry.scale
        rival, lead = (index, progress) if progress > lead else (rival, lead)
    height, beside = 0, 0.0
    for node in range(len(path.queues)):
        axis, length = cells.axes[unsigned(rival), node], path.queues[node].length
        height += min(length, axis.cap)
        beside += axis.beside * max(length - axis.spare, 0)
    if height > _EXACT_HEIGHTS:
        height = int(2 * math.sqrt(_EXACT_HEIGHTS * height)) - _EXACT_HEIGHTS
    rest = ((head.rungs * _MIX + head.modes) * _MIX + moment) * _MIX + int(2 * math.sqrt(beside))
    return int((rest * 101 + rival) * HEIGHTS + height + 1)


@inline
def note_rungs(net: Net, path: Path) -> None:
    """Sum up the rungs of a `path` of `net`: the highest and its node, and the others roughly."""
    head, top, node, total = path.head[0], 0, 0, 0
    for place in range(head.running):
        entry = path.records[path.records[place].who]
        if entry.mark > 1:
            total += (entry.mark + 1) >> 1
            if entry.mark > top:
                top, node = entry.mark, net.kinds[entry.kind].node + 0
    head.top, others = top >> 1, total - ((top + 1) >> 1)
    head.rungs = ((others >> 1) * 2048 + top) * 128 + (node if top > 3 else 0)


@inline
def note_modes(net: Net, cells: Cells, path: Path) -> None:
    """Sum up the modes of a `path` of `net`, as `cells` code them."""
    head = path.head[0]
    head.modes = head.rare = 0
    for source in range(net.rules[0].sources):
        ladder = cells.ladders[path.records[source].kind]
        head.modes += ladder.code
        head.rare += ladder.rare


def cells_of_states(problem: isf.Problem, states: Array) -> Array:
    """Return the cell of each of some `states` of any jump model, from the `problem`'s event."""
    queues, rule = problem.model.queues(states), problem.functional.rule
    rest = np.zeros(len(states), dtype=np.int64)
    if rule is None or not len(rule.counted):
        heights = counted = (problem.progress(states) * problem.level + 1e-9).clip(0).astype(int)
    elif rule.needed < len(rule.counted):
        sums = queues @ rule.counted.T
        rest = (sums / rule.thresholds.clip(1)).argmax(axis=1)
        heights = counted = sums[np.arange(len(states)), rest]
    else:
        heights = counted = np.minimum(queues @ rule.counted.T, rule.thresholds).sum(axis=1)
    roots = (2 * np.sqrt(_EXACT_HEIGHTS * heights)).astype(int) - _EXACT_HEIGHTS
    rest = rest * _MIX + (2 * np.sqrt((queues.sum(axis=1) - counted).clip(0))).astype(int)
    nodes, limits = problem.model.nodes, problem.jump_model.limits
    for axis in nodes + np.flatnonzero((limits[nodes:] + 1).cumprod() <= _FEW_MODES):
        rest = rest * _FEW_MODES + states[:, axis]
    return np.asarray(rest * HEIGHTS + np.where(heights > _EXACT_HEIGHTS, roots, heights) + 1)
