"""Turns the description of a network into its clocks, its branches and its rules."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import isframework as isf
from isframework import laws
from isframework_plugins.networks.handlers.dispatch import NEAR_LONGEST
from isframework_plugins.networks.handlers.rules import (
    NONE,
    ClassRules,
    Discipline,
    Dispatch,
    NodeRules,
    SourceRules,
    Timetable,
    WhenFull,
)
from isframework_plugins.networks.handlers.summary import ROLES
from isframework_plugins.networks.layout import Layout
from isframework_plugins.networks.nodes import Node
from isframework_plugins.networks.sources import Source

ENDLESS = 2**40

TIES = (
    "on_service",
    "on_patience",
    "on_timeout",
    "hedge",
    "break_or_mend",
    "retry",
    "change_shift",
    "change_rate",
    "switch",
    "arrive",
)
"""Of clocks that are due together, the order by handler. Within one, the last part is first."""


class Builder:
    """The parts of a network's `ClockModel`.

    Args:
        network: The description.
        group: The class that the event counts, or None for all.
        counts_every_length: Whether other classes count toward the lengths, as they do for a loss.
        is_steady: Whether the path stands for the long run, and not for a start.
        merges: Whether classes share the clock of a service that they have in common.
    """

    def __init__(
        self,
        network: Layout,
        group: str | None,
        counts_every_length: bool,
        is_steady: bool,
        merges: bool,
    ) -> None:
        self.network, self._is_steady, self._merges = network, is_steady, merges
        self._last: dict[Any, ClassRules] = {}
        self._is_asked = [
            group is None or network.class_of(group) == n for n in range(len(network.classes))
        ]
        self._counts_every_length = counts_every_length
        self.clocks: list[isf.Clock] = []
        self.branches = {"opening": len(network.source), "starts broken": 2}
        self.sources = [self._source(*pair) for pair in enumerate(network.source)]
        self.nodes = [self._node(*pair) for pair in enumerate(network.node)]

    def _clock(self, name: str, law: Any, handler: str | None, part: int = 0, **keys: Any) -> int:
        tie = "arrive" if handler == "stop_thinking" else handler
        rank = 1000 * TIES.index(tie) + 999 - part if tie else 0
        self.clocks.append(isf.Clock(name, law, handler, rank, **keys))
        return len(self.clocks) - 1

    def _optional(
        self, name: str, law: Any, handler: str | None, part: int = 0, **keys: Any
    ) -> int:
        return NONE if law is None else self._clock(name, law, handler, part, **keys)

    def _branch(self, name: str, options: int) -> int:
        self.branches[name] = options
        return len(self.branches) - 1

    def _timetable(self, name: str, durations: Any, handler: str, part: int) -> Timetable | None:
        if durations is None:
            return None
        clock = self._clock(name, None, handler, part, roles=1)
        return Timetable(clock=clock, durations=list(durations), round=math.fsum(durations))

    def _source(self, number: int, source: Source) -> SourceRules:
        label, group = self.network.source_label(number), self.network.class_of(source.class_)
        rates = source.rates or ()
        of_mode = [f" in mode {mode + 1}" * (len(rates) > 1) for mode in range(len(rates))]
        name = f"arrivals of {label}"
        if source.population:
            arrivals = [
                self._clock(f"think of {label}", source.think, "stop_thinking", number, roles=1)
            ]
        elif source.gaps:
            arrivals = [self._clock(name, source.gaps, "arrive", number, roles=1)]
        else:
            arrivals = [
                self._optional(name + words, _poisson(rate), "arrive", number, roles=1)
                for rate, words in zip(rates, of_mode, strict=True)
            ]
        switches = [
            [
                self._optional(
                    f"switch of {label} from mode {mode} to {other}",
                    _poisson(rate),
                    "switch",
                    number,
                    roles=1,
                )
                for other, rate in enumerate(row, 1)
            ]
            for mode, row in enumerate(
                source.switching_matrix.tolist() if source.switching else [], 1
            )
        ]
        shares = source.mode_shares if source.switching else np.ones(1)
        backoffs = source.backoffs if source.retries else ()
        return SourceRules(
            number=number,
            to=int(self.network.source_targets[number]),
            group=group,
            is_counted=self._is_asked[group],
            population=source.population or 0,
            arrivals=arrivals,
            switches=switches,
            shares=shares.tolist(),
            arrival_shares=(shares * (rates if source.switching else 1)).tolist(),
            slots=self._timetable(f"timetable of {label}", source.durations, "change_rate", number),
            mode_choice=self._branch(f"mode of {label}", len(shares)) if len(shares) > 1 else NONE,
            batch=self._optional(f"batch of {label}", source.batch, None),
            size_draw=self._optional(f"size of {label}", source.size, None),
            timeout=self._optional(f"timeout of {label}", source.timeout, "on_timeout"),
            cancels=source.cancel,
            retries=source.retries,
            backoffs=[
                self._clock(f"backoff{f' {retry}' * (len(backoffs) > 1)} of {label}", law, "retry")
                for retry, law in enumerate(backoffs, 1)
            ],
        )

    def _node(self, number: int, node: Node) -> NodeRules:
        network, name = self.network, node.name
        groups = np.flatnonzero(network.visits[number]).tolist()
        has_choice = node.replicas > 1 and node.dispatch in ("random", "two-choices")
        choice = self._branch(f"dispatch at {name}", NEAR_LONGEST + 1) if has_choice else NONE
        if has_choice:
            self._branch(f"dispatch of the followed at {name}", NEAR_LONGEST + 1)
        by_replica = _roles(node, "role_of_replica", 1)
        is_cyclic = node.up and node.down and node.up.has_atoms and node.down.has_atoms
        sizes = [source.size.expectation for source in network.source if source.size]
        return NodeRules(
            number=number,
            classes=[
                self._class(number, node, group, groups) if group in groups else None
                for group in range(len(network.classes))
            ],
            class_count=len(groups),
            discipline=Discipline[node.discipline.upper()],
            ranks=len(node.order or "1"),
            copies=node.replicas,
            dispatch=Dispatch[node.dispatch.upper().replace("-", "_")],
            choice=choice,
            need=node.needed,
            lets_stragglers_finish=node.stragglers == "finish",
            is_partial=node.partial,
            avoids_down=node.avoid_down,
            when_full=WhenFull[node.when_full.upper()],
            holds=node.hold,
            is_overtake_free=bool(network.is_overtake_free[number]),
            hedge=self._optional(f"hedge at {name}", node.hedge, "hedge", number),
            helpers=[network.index_of(helper) for helper in node.helped_by or ()],
            is_helped=bool(node.helped_by),
            helps=number in network.helpers,
            up=self._optional(f"up at {name}", node.up, "break_or_mend", number, **by_replica),
            repair=self._optional(
                f"down at {name}", node.down, "break_or_mend", number, **by_replica
            ),
            down_share=1 - node.availability if self._is_steady and is_cyclic else 0.0,
            servers=[int(min(count, ENDLESS)) for count in node.shifts],
            shifts=self._timetable(f"shifts at {name}", node.durations, "change_shift", number),
            work_rate=node.speed or 0.0,
            room=node.room * (1 + 1e-12),
            usual_size=max(sizes, default=0.0) if node.speed or node.room < math.inf else 0.0,
        )

    def _class(self, number: int, node: Node, group: int, groups: Sequence[int]) -> ClassRules:
        network, name = self.network, self.network.classes[group]
        own, place = node.rules_for(name), f"at {node.name}" + f" for {name}" * (len(groups) > 1)
        chances = np.append(network.routes[group, number], network.class_exits[group, number])
        targets = [NONE if to == network.nodes else int(to) for to in np.flatnonzero(chances)]
        roles = _roles(node, "role_of_task", 0)
        rules = ClassRules(
            number=0 if self._merges else groups.index(group),
            service=self._clock(f"service {place}", own.service, "on_service", number, **roles),
            patience=self._optional(
                f"patience {place}", own.patience, "on_patience", number, **roles
            ),
            capacity=int(min(own.capacity, ENDLESS)),
            rank=node.rank_of(name),
            is_counted=self._is_asked[group] or self._counts_every_length,
            is_timed=self._is_asked[group],
            route=self._branch(f"route {place}", len(targets)) if len(targets) > 1 else NONE,
            targets=targets,
            chances=chances[chances > 0].tolist(),
            is_last=targets == [NONE]
            and not (own.patience or node.hedge or node.dispatch == "all"),
        )
        if self._merges and rules.is_last:
            key = number, repr(own.service), rules.rank, rules.is_counted
            first = self._last.setdefault(key, rules)
            if first is not rules and self.clocks[first.service].law == own.service:
                rules.alike, rules.service = first, first.service
        return rules


def _poisson(rate: float) -> isf.Law | None:
    return laws.Exponential(rate) if rate > 0 else None


def _roles(node: Node, method: str, otherwise: int) -> dict[str, Any]:
    return {"role": method, "roles": ROLES} if node.replicas > 1 else {"roles": otherwise}
