"""The result of reproducing a paper."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import attrs

from isframework.base.arrays import as_tuple
from isframework.report import formats, page
from isframework.report.items import Plot, Table
from isframework.schemes.documents import document, require_format


@attrs.frozen(kw_only=True)
class Reproduction:
    """The result of `reproduce`. It prints as its tables.

    Attributes:
        paper: The paper's registered name.
        citation: Its authors and year.
        full: Whether its own run counts were used.
        seed: The seed from which each cell's own was made.
        tables: Printed and measured values, side by side.
        plots: Its figures. When it is read back, they are only in their files.
        order: The tables and figures as the report shows them. By default, the tables come first.
    """

    paper: str
    citation: str
    full: bool
    seed: int
    tables: tuple[Table, ...] = attrs.field(converter=as_tuple)
    plots: tuple[Plot, ...] = attrs.field(default=(), converter=as_tuple)
    order: tuple[Table | Plot, ...] = attrs.field(default=(), converter=as_tuple, repr=False)

    def files(self) -> Iterator[page.File]:
        """Yield the name and the content of each file of the report."""
        for table in self.tables:
            yield f"{table.name}.csv", formats.to_csv(table.rows)
        effort = "the paper's" if self.full else "reduced"
        facts = [("Paper", self.citation), ("Effort", effort), ("Seed", str(self.seed))]
        authors = "".join(self.citation.partition(")")[:2]).rstrip(".")
        items = self.order or (*self.tables, *self.plots)
        yield from page.files(f"{authors}, reproduced", facts, items)

    def to_json(self) -> dict[str, Any]:
        """Return the document that `--json` prints and results.json holds."""
        return document(
            **{name: getattr(self, name) for name in ("paper", "citation", "full", "seed")},
            tables=[attrs.asdict(table) for table in self.tables],
            plots=[{"name": plot.name, "caption": plot.caption} for plot in self.plots],
        )

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Return the reproduction whose `to_json` is `stored`."""
        require_format(stored)
        keys = {name: stored[name] for name in ("paper", "citation", "full", "seed")}
        return cls(tables=[Table(**table) for table in stored["tables"]], **keys)

    def __str__(self) -> str:
        return "\n\n\n".join(f"{table.name}\n\n{formats.text(table)}" for table in self.tables)

    def _repr_html_(self) -> str:
        return "\n".join(map(formats.html_table, self.tables))
