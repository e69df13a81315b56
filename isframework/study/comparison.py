"""The result of a comparison."""

from collections.abc import Mapping
from typing import Any, Self

import attrs

from isframework.base.arrays import as_tuple
from isframework.report import formats, presentation
from isframework.report.items import Plot, Table
from isframework.report.rows import Row
from isframework.schemes.documents import document, require_format


@attrs.frozen(kw_only=True)
class Comparison:
    """The result of `compare`. It prints as a table, and shows as one in a notebook."""

    problem: Mapping[str, Any]
    study: Mapping[str, Any]
    seed: int
    rows: tuple[Row, ...] = attrs.field(converter=as_tuple)

    def records(self) -> list[dict[str, Any]]:
        """The rows as dicts, which `pandas.DataFrame` takes."""
        return [row.columns() for row in self.rows]

    def table(self) -> Table:
        return presentation.summary(self.rows)

    def plots(self) -> list[Plot]:
        """The probability, the error per run and the time to 1%, each against the level."""
        return presentation.plots(self.rows)

    def to_json(self) -> dict[str, Any]:
        rows = [row.to_json() for row in self.rows]
        return document(problem=self.problem, study=self.study, seed=self.seed, rows=rows)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        require_format(stored)
        rows = map(Row.from_json, stored["rows"])
        return cls(problem=stored["problem"], study=stored["study"], seed=stored["seed"], rows=rows)

    def __str__(self) -> str:
        return formats.text(self.table())

    def _repr_html_(self) -> str:
        return formats.html_table(self.table())
