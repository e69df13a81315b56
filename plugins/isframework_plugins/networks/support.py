"""The combinations of keys that a `network` refuses, each with what to use instead."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

import isframework as isf
from isframework_plugins.networks.nodes import Node

if TYPE_CHECKING:
    from isframework_plugins.networks.layout import Layout

Clash = tuple[object, str, str, str]
"""Whether it is so, the two keys, and the remedy."""

_SHARED, _ALL = 'discipline = "shared"', 'dispatch = "all"'
_DROP = 'Use when_full = "drop", with retries at the source'
_TIMEOUT = "Use a timeout at the source, with cancel = true"


def check_network(network: "Layout") -> None:
    """Refuse a `network` whose keys do not go together."""
    for index, node in enumerate(network.node):
        _refuse(f"at {node.label}, ", _clashes_at(network, index, node))
        for helper in node.helped_by or ():
            _refuse(
                f"at {node.label}, ", _clashes_of_help(node, network.node[network.index_of(helper)])
            )
        for origin in np.flatnonzero(network.routing_matrix[:, index]):
            if node.when_full != "drop" and node.can_fill and origin != index:
                _refuse("", _clashes_of_blocking(network, network.node[origin], node))


def check_event(network: "Layout", event: isf.Event) -> None:
    """Refuse an `event` that cannot be asked of a `network`."""
    _refuse("", _clashes_of_event(network, event))


def _refuse(place: str, clashes: Iterator[Clash]) -> None:
    for is_so, key, other, remedy in clashes:
        if is_so:
            raise isf.InputError(f"{place}{key} does not go with {other}. {remedy}.")


def _clashes_at(network: "Layout", index: int, node: Node) -> Iterator[Clash]:
    is_patient = not (node.patience or any(own.patience for own in (node.class_ or {}).values()))
    is_shared, is_fork = node.discipline == "shared", node.dispatch == "all"
    yield is_shared and not is_patient, "patience", _SHARED, _TIMEOUT
    yield is_fork and not is_patient, "patience", _ALL, _TIMEOUT
    yield node.hedge and not is_patient, "patience", "hedge", _TIMEOUT
    returns = network.routing_matrix[index, index] > 0
    remedy = "Route through a second node with service = 0"
    yield returns and node.replicas > 1, "next to the same node", "replicas", remedy
    yield (
        node.hold and is_shared,
        "hold",
        _SHARED,
        'Hold a pool of threads, and go on to a "shared" node',
    )
    yield node.hold and node.discipline == "preemptive", "hold", '"preemptive"', 'Use "priority"'
    yield node.hold and is_fork, "hold", _ALL, "Hold at a node before the fork"
    comes_back = network.downstream(network.routing_matrix[index] > 0)[index]
    remedy = "An attempt would wait for its own server, so send it on to another node"
    yield node.hold and comes_back, "hold", "a route back to this node", remedy


def _clashes_of_help(node: Node, helper: Node) -> Iterator[Clash]:
    yield helper is node, "helped_by", "the node's own name", "Name another node"
    for one in (node, helper):
        key = f"helped_by {helper.name!r}"
        yield one.replicas > 1, key, f"replicas at {one.label}", "Use servers in place of replicas"
        discipline = f'discipline = "{one.discipline}" at {one.label}'
        yield (
            one.discipline in ("shared", "preemptive"),
            key,
            discipline,
            'Use "fcfs" or "priority"',
        )


def _clashes_of_blocking(network: "Layout", origin: Node, node: Node) -> Iterator[Clash]:
    key, there = f'when_full = "{node.when_full}" at {node.label}', f" at {origin.label}"
    has_shares = any(own.capacity < math.inf for own in (node.class_ or {}).values())
    yield node.replicas > 1, key, "its replicas", _DROP
    yield has_shares, key, "the capacity of a class there", _DROP
    yield origin.discipline in ("shared", "preemptive"), key, f'"{origin.discipline}"{there}', _DROP
    yield origin.dispatch == "all", key, _ALL + there, _DROP
    yield origin.up, key, "up" + there, _DROP
    yield origin.hedge, key, "hedge" + there, _DROP
    yield any(source.cancel for source in network.source), key, "cancel at a source", _DROP


def _clashes_of_event(network: "Layout", event: isf.Event) -> Iterator[Clash]:
    further = [key for part in (*network.source, *network.node) for key in part.further_keys]
    is_cycle = isinstance(event, isf.CycleLength)
    if isinstance(event, isf.Overflow):
        is_cycle = event.ask == "overflow"
        yield (
            further and event.until != "empty",
            "until",
            next(iter(further), ""),
            "Leave until out",
        )
        loaded = any(event.start_state or ())
        for key in ("class", "replicas", "retries", "population", "size", "hold"):
            remedy = "Start empty, with a first stretch of `rates` and `durations` to load it"
            yield loaded and key in further, "start", key, remedy
    remedy = 'A timetable has no typical busy cycle, so ask "within", "mean-time" or "long-run"'
    yield is_cycle and network.round, "a question about a busy cycle", "durations", remedy
    if isinstance(event, isf.Delay) and event.node is not None:
        is_shared = network.node[event.node].discipline == "shared"
        yield is_shared, 'part = "wait"', _SHARED, "Nobody waits there, so ask for the whole delay"
    if during := getattr(event, "during", None):
        yield not network.round, "during", "a network that has no durations", "Remove it"
        round_ = f"a round of {network.round or 0:g}"
        yield (
            during[1] > (network.round or 0),
            f"during up to {during[1]:g}",
            round_,
            "End it sooner",
        )
