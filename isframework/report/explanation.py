"""An answer with its reasons: what it depends on, and how the event comes about."""

import base64
import math
import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import attrs

from isframework.base.arrays import as_tuple
from isframework.base.text import scientific
from isframework.report import formats, pictures
from isframework.report.items import Plot, Table
from isframework.report.tail import Tail, error_text
from isframework.schemes.documents import document
from isframework.schemes.results import Z_95, Estimate, Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen
class Elasticity:
    """The `value` of d ln answer / d ln number with its `error`, for the `number` at a `path`."""

    path: str
    value: float
    error: float
    number: float


@attrs.frozen
class Increment:
    """The `factor` by which the answer changes with one more than the `count` at a `path`."""

    path: str
    factor: float
    rel_error: float
    count: int


@attrs.frozen
class Way:
    """One way to the event.

    Attributes:
        share: Its part of the answer.
        error: The standard error of that.
        summary: What happens, in words.
        times: Some times before the event, which is at 0.
        lengths: For each queue by name, its 10th, 50th and 90th percentiles at those times.
    """

    share: float
    error: float
    summary: str
    times: Sequence[float] = ()
    lengths: Mapping[str, Sequence[Sequence[float]]] = attrs.Factory(dict)


@attrs.frozen
class Station:
    """A node in ordinary times. What is not known of it is None.

    Attributes:
        name: The node's.
        load: The work that it is offered, over what its servers can do.
        throughput: The rate of its services.
        mean_length: The mean number there, those in service included.
        error: The standard error of that.
        arrivals: The rate of arrivals from outside.
        next: The chance of going on to each node, by name.
    """

    name: str
    load: float | None = None
    throughput: float | None = None
    mean_length: float | None = None
    error: float | None = None
    arrivals: float | None = None
    next: Mapping[str, float] = attrs.Factory(dict)


@attrs.frozen(kw_only=True)
class Explanation:
    """An answer, what it depends on, and how the event comes about. `explain` makes one.

    Attributes:
        estimate: The answer, as an `Estimate`.
        elasticities: For each rate, mean and time, the largest first: its `path`, its `number`,
            and the `value` of d ln answer / d ln number with its `error`.
        steps: For each count of servers, replicas or places: its `path`, its `count`, and the
            `factor` by which one more changes the answer, with its `rel_error`.
        ways: Each has a `share` with its `error`, a `summary` in words, and its typical path as
            `times` and `lengths`.
        nodes: Each has a `name`, and its ordinary `load`, `throughput` and `mean_length`.
        tail: The `Tail`, if a page was asked for and the event has one.
        status: The worst of its parts': "ok", "incomplete" or "unreliable".
        warnings: The reasons for the status, and anything else to know.
        interrupted: Whether Ctrl-C ended the work.
        seconds: The time that it all took, compiling aside.
    """

    estimate: Estimate
    elasticities: tuple[Elasticity, ...] = attrs.field(default=(), converter=as_tuple)
    steps: tuple[Increment, ...] = attrs.field(default=(), converter=as_tuple)
    ways: tuple[Way, ...] = attrs.field(default=(), converter=as_tuple)
    nodes: tuple[Station, ...] = attrs.field(default=(), converter=as_tuple)
    tail: Tail | None = None
    status: Status = "ok"
    warnings: tuple[str, ...] = attrs.field(default=(), converter=as_tuple)
    interrupted: bool = False
    seconds: float = 0.0

    def elasticity(self, path: str) -> Elasticity | None:
        """Return the entry of `elasticities` for a `path`, if there is one."""
        return next((one for one in self.elasticities if one.path == path), None)

    def to_json(self) -> dict[str, Any]:
        """Return it as plain data, as `isf explain --json` prints it."""
        keys = attrs.asdict(attrs.evolve(self, estimate=None, tail=None))  # type: ignore[arg-type]
        whole = {"estimate": self.estimate.to_json(), "tail": self.tail and self.tail.to_json()}
        return document(**keys | whole)

    def tables(self) -> dict[str, Table]:
        """Return, by name, each `Table` that has rows: elasticities, steps, ways and nodes."""
        tables = [
            Table(
                "elasticities",
                "An elasticity of 20 means that 1% more of the number gives about 20% more of the "
                "answer. An error is one standard error.",
                [_elasticity_cells(one) for one in self.elasticities],
            ),
            Table(
                "steps",
                "What one more of each count does to the answer.",
                [self._step_cells(one) for one in self.steps],
            ),
            Table(
                "ways",
                "How the event comes about. Times are in the problem's own unit.",
                [{"Share": f"{one.share:.0%}", "Way": one.summary} for one in self.ways],
            ),
            Table(
                "nodes",
                "Each node in ordinary times.",
                [
                    {"Node": one.name, "Load": one.load, "Throughput": one.throughput}
                    | {"Mean length": one.mean_length}
                    for one in self.nodes
                ],
            ),
        ]
        return {table.name: table for table in tables if table.rows}

    def plot(self) -> "Figure":
        """Return a figure of the elasticities, and of the queues over time on each way."""
        return pictures.overview(self._bars, self._panels)

    def html(self) -> str:
        """Return a page that needs no other file: the network, the tail, the ranking, the ways."""
        figures = {
            "network": pictures.network(self.nodes) if self.nodes else None,
            "tail": self.tail.plot() if self.tail and self.tail.points else None,
            "ranking": pictures.overview(self._bars, []) if self._bars else None,
        }
        figures |= {
            f"way {number}": pictures.overview([], [("", *panel[1:])])
            for number, panel in enumerate(self._panels, 1)
        }
        images = {
            name: (base64.b64encode(Plot(name, "", one).image("svg")).decode(), one.get_figwidth())
            for name, one in figures.items()
            if one
        }
        value, error = self.estimate.log10_value, self.estimate.rel_error or 0.0
        return formats.html(
            "explanation.html",
            result=self,
            quantity=self._named(self.estimate.quantity),
            answer="no estimate" if value is None else scientific(value, 2),
            margin=f"± {100 * Z_95 * error:.2g}% (95%)" if error > 1e-5 else "",
            odds=_odds(value) if self.estimate.p and value else "",
            tables=self.tables()
            | ({"tail": self.tail.table()} if "tail" in images and self.tail else {}),
            images=images,
            version=version("isframework"),
        )

    def _named(self, quantity: str) -> str:
        """Events count nodes from 1, and a reader knows them by name."""
        names = {str(number): node.name for number, node in enumerate(self.nodes, 1)}
        return re.sub(r"(?<=at node )\d+", lambda found: names.get(found[0], found[0]), quantity)

    @property
    def _bars(self) -> list[tuple[str, float, float]]:
        return [(_short(one.path), one.value, Z_95 * one.error) for one in self.elasticities]

    @property
    def _panels(self) -> list[pictures.Panel]:
        return [
            (f"{one.share:.0%}: {one.summary}", one.times, one.lengths)
            for one in self.ways
            if one.lengths
        ]

    def _step_cells(self, step: Increment) -> dict[str, Any]:
        value = self.estimate.log10_value or 0.0
        then = scientific(value + math.log10(step.factor), 2) if step.factor else "0"
        cells = {"Count": step.path, "Now": step.count, "Factor": step.factor}
        return cells | {"Error": error_text(step.rel_error), "Answer with one more": then}

    def __str__(self) -> str:
        tables = self.tables()
        head = str(attrs.evolve(self.estimate, status=self.status, choice=None, runs=0, hits=0))
        parts = [formats.text(table) for name, table in tables.items() if name != "ways"]
        if self.ways:
            lines = [formats.filled(f"{one.share:4.0%}: {one.summary}.", 6) for one in self.ways]
            parts.insert(len(parts) - bool(self.nodes), "\n".join(["How it happens:", *lines]))
        return "\n\n".join([f"{head}; {self.seconds:.2f} s; seed {self.estimate.seed}", *parts])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text("\n".join([str(self), *self.warnings]))


def _elasticity_cells(one: Elasticity) -> dict[str, Any]:
    is_exact = one.error < 2e-3
    return {
        "Number": one.path,
        "Now": f"{one.number:.6g}",
        "Elasticity": f"{one.value:z.2f}",
        "Error": "exact" if is_exact else f"{one.error:.2g}",
    }


def _short(path: str) -> str:
    return path.removeprefix("model.").removeprefix("node.")


def _odds(log10: float) -> str:
    """Such as "1 in 4.2 million"."""
    thousands = int(-log10 // 3)
    if log10 > -1 or thousands > 4:
        return ""
    if thousands < 2:
        return f"1 in {float(f'{10**-log10:.2g}'):,.0f}"
    count = float(f"{10 ** (-log10 - 3 * thousands):.2g}")
    return f"1 in {count:g} {('million', 'billion', 'trillion')[thousands - 2]}"
