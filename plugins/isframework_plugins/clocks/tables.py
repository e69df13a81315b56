"""A network as tables that a kernel can read."""

import math
from typing import Any, NamedTuple

import numpy as np

import isframework as isf
from isframework import Array, laws
from isframework.compiled import alias_table
from isframework_plugins.clocks.curves import Curves, Knots, knots_of, length_biased, pack
from isframework_plugins.clocks.forms import is_exponential

SOURCE, PATIENCE, SERVICE = range(3)
DROP, BLOCK, REPEAT = range(3)
OUTSIDE = -1

_NUDGE = 1e-9
_RARE = 1e-3
"""On a boosted path, a choice that is rarer than this is made more often, and weighted back."""
_FEW_CLOCKS = 12


def record(**names: str) -> np.dtype[Any]:
    """Return a record type, from the `names` of the fields that have each type."""
    return np.dtype([(name, kind) for kind in names for name in names[kind].split()], align=True)


KIND = record(f8="mean nudge tie", i4="curve", u4="role node source row batch_row")
"""A kind of clock: a node's service or patience, or a source in one mode.

Its `curve` is −1 if it is exponential, and the next curve is its length-biased one. A clock with
atoms rings early by its `nudge`, which puts tied clocks in order, and is then said to ring at once
if it is within `tie` of the present. `row` is what it chooses when it rings: for a service, the
next node; for a source, the size of a batch, or else minus the kind that it turns into.
"""
STATION = record(
    f8="load",
    i8="servers capacity",
    i4="patience",
    u4="service when_full named on_full on_quit on_wait",
)
"""A node. Only at a `named` one does each waiting customer have a record."""
_RULES = record(f8="promise longest_now", u4="sources opening heaped aged on_offer on_exit")
_CHOICE = record(f8="keep ratio", i4="value", u4="other")


class Net(NamedTuple):
    """A network for kernels.

    Attributes:
        rules: One record of what holds everywhere.
        stations: A `STATION` for each node.
        kinds: A `KIND` for each kind of clock. The sources' come first, mode by mode.
        rows: Where each row of `choices` begins. Row s draws the mode of source s.
        choices: Alias tables: the plain ones, and those of a boosted path.
        curves: The laws that are not exponential.
    """

    rules: Array
    stations: Array
    kinds: Array
    rows: Array
    choices: Array
    curves: Curves


def compile_network(network: Any, event: isf.Event | None = None) -> Net:
    """Return the tables of a network.

    Args:
        network: A `QueueNetwork`.
        event: For a `Loss` or a `Delay`, each step marks and counts the customers that it is about.
    """
    builder = _Builder(network)
    opening = builder.add_sources()
    stations = np.zeros(network.nodes, dtype=STATION)
    stations["patience"] = [builder.add_patience(index) for index in range(network.nodes)]
    stations["service"] = [builder.add_service(index) for index in range(network.nodes)]
    stations["servers"], stations["capacity"] = (
        network.server_counts,
        network.capacities.clip(max=2**60),
    )
    stations["when_full"] = [("drop", "block", "repeat").index(n.when_full) for n in network.node]
    stations["named"], stations["load"] = (
        stations["patience"] >= 0,
        network.loads * network.server_counts,
    )
    kinds, rules = np.array(builder.kinds, dtype=KIND), np.zeros(1, dtype=_RULES)
    rules["sources"], rules["opening"] = len(network.source), opening
    waiting = (network.capacities - network.server_counts)[stations["patience"] >= 0].sum()
    rules["heaped"] = len(network.source) + network.server_counts.sum() + waiting > _FEW_CLOCKS
    rules["longest_now"] = _order_ties(kinds)
    _count_customers(event, rules, stations, kinds["tie"].max())
    rows = np.cumsum([0, *(row.shape[1] for row in builder.rows)]).astype(np.uint32)
    return Net(rules, stations, kinds, rows, np.hstack(builder.rows), pack(builder.curves))


def _order_ties(kinds: Array) -> float:
    """Nudge the kinds that have atoms, later kinds more. Return the time that rounding allows."""
    tied = np.flatnonzero(kinds["tie"])
    unit = kinds["mean"][tied].min(initial=math.inf)
    kinds["nudge"][tied] = _NUDGE * unit * np.arange(1, len(tied) + 1)
    kinds["tie"][tied] = _NUDGE * unit * (len(tied) + 1)
    return float(2**14 * unit)


def _count_customers(event: isf.Event | None, rules: Array, stations: Array, tie: float) -> None:
    if not isinstance(event, isf.Loss | isf.Delay):
        return
    there = slice(None) if event.node is None else event.node
    if isinstance(event, isf.Loss):
        rules["on_offer"] = 1
        stations["on_full"][there] = event.cause != "abandoned"
        stations["on_quit"][there] = event.cause != "full"
        return
    rules["promise"], stations["named"][there] = event.time + tie, 1
    if event.part:
        stations["on_wait"][there] = 1
    else:
        rules["on_exit"] = rules["aged"] = 1


class _Builder:
    def __init__(self, network: Any) -> None:
        self.network = network
        self.kinds: list[tuple[float, ...]] = []
        self.rows: list[Array] = []
        self.curves: list[Knots] = []
        self._curve_of: dict[int, int] = {}

    def add_sources(self) -> int:
        """Add each source's kinds. Return the row that draws the kind that opens a busy cycle."""
        sources = self.network.source
        firsts = np.cumsum([0, *(len(source.mode_shares) for source in sources)])
        for source, first in zip(sources, firsts, strict=False):
            self._row(first + np.arange(len(source.mode_shares)), source.mode_shares)
        for index, first in enumerate(firsts[:-1]):
            self._add_source(index, first)
        flows = [source.mode_shares * (source.rates or source.arrival_rate) for source in sources]
        return self._row(np.arange(firsts[-1]), np.concatenate(flows))

    def add_patience(self, index: int) -> int:
        node = self.network.node[index]
        return self._kind(node.patience, PATIENCE, index) if node.has_impatience else -1

    def add_service(self, index: int) -> int:
        chances = np.append(self.network.exits[index], self.network.routing_matrix[index])
        row = self._row(np.arange(OUTSIDE, self.network.nodes), chances)
        return self._kind(self.network.node[index].service, SERVICE, index, 0, row)

    def _add_source(self, index: int, first: int) -> None:
        source, node = self.network.source[index], self.network.source_targets[index]
        sizes, chances = source.batch_sizes
        batch_row = self._row(sizes, chances)
        if source.gaps is not None and not is_exponential(source.gaps):
            self._kind(source.gaps, SOURCE, node, index, batch_row, batch_row)
            return
        rates = source.rates or [source.arrival_rate]
        for mode, (rate, switches) in enumerate(zip(rates, source.switching_matrix, strict=True)):
            total, switches = rate + switches.sum(), switches.copy()
            if total < _RARE * self.network.source_rates.sum():
                switches[mode] = 0.1 * self.network.source_rates.sum()  # So that it can be boosted.
            outcomes = np.append(sizes, -first - np.arange(len(rates)))
            row = self._row(outcomes, np.append(rate * chances, switches))
            law = laws.Exponential(rate + switches.sum())
            self._kind(law, SOURCE, node, index, row, batch_row)

    def _kind(
        self, law: isf.Law, role: int, node: int, source: int = 0, row: int = 0, batch_row: int = 0
    ) -> int:
        curve = -1 if is_exponential(law) else self._curve_of.setdefault(id(law), len(self.curves))
        if curve == len(self.curves):
            knots = knots_of(law)
            self.curves += [knots, length_biased(knots)]
        self.kinds.append(
            (law.expectation, 0, law.has_atoms, curve, role, node, source, row, batch_row)
        )
        return len(self.kinds) - 1

    def _row(self, values: Array, weights: Array) -> int:
        chances = weights[weights > 0] / weights.sum()
        rare = chances < min(_RARE, 0.1 / len(chances))
        boosted = chances + rare * min(10 * _RARE, 0.05 / max(rare.sum(), 1))
        drawn, row = np.array([chances, boosted / boosted.sum()]), np.zeros((2, len(rare)), _CHOICE)
        row["value"], row["ratio"] = values[weights > 0], chances / drawn if rare.any() else 1.0
        if len(chances) > 1:
            row["keep"], row["other"] = alias_table(drawn)
        self.rows.append(row)
        return len(self.rows) - 1
