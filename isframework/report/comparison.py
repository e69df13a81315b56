"""The result of a comparison."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import attrs

from isframework.base.arrays import as_tuple
from isframework.report import curves, formats, latex, page, summary
from isframework.report.items import Plot, Table
from isframework.report.rows import StudyRow, spreadsheet
from isframework.schemes.documents import document, require_format


@attrs.frozen(kw_only=True)
class Comparison:
    """The result of `compare`. It prints as a table, and shows as one in a notebook.

    Attributes:
        problem: The tables of the problem, at the lowest level and before anything was varied.
        study: The schemes, levels and effort, as a `[study]` table would give them.
        seed: The seed from which each cell's own was made.
        rows: One for each scheme on each problem, with its whole `estimate`.
        diagnoses: Figures of why a scheme can be believed or not. They are not read back.
    """

    problem: Mapping[str, Any]
    study: Mapping[str, Any]
    seed: int
    rows: tuple[StudyRow, ...] = attrs.field(converter=as_tuple)
    diagnoses: tuple[Plot, ...] = attrs.field(default=(), converter=as_tuple, eq=False)

    def records(self) -> list[dict[str, Any]]:
        """Return the rows as dicts, which `pandas.DataFrame` takes. Each varied path is a key."""
        return [row.columns() for row in self.rows]

    def table(self, columns: Sequence[str] | None = None) -> Table:
        """Return the rows as people read them, with these `columns` of the records, or with all."""
        return summary.table(self.rows, summary.read_columns("columns", columns or "all"))

    def latex(self, columns: Sequence[str] | None = None) -> str:
        """Return the text of table.tex, with these `columns` in place of the study's."""
        return latex.tex(self.table(columns) if columns else self._printed())

    def plots(self) -> list[Plot]:
        """Return four figures: the estimates, errors per run, times, and ratios to the truth."""
        return curves.plots(self.rows)

    def files(self) -> Iterator[page.File]:
        """Yield the name and the content of each file of the report."""
        yield "results.csv", formats.to_csv(spreadsheet(self.records()))
        estimates, errors, times, ratios = self.plots()
        items: list[Table | Plot | str] = [ratios, times, errors, estimates, self.table()]
        items += ["Diagnoses", *self.diagnoses] if self.diagnoses else []
        yield from page.files(
            self.study["title"] or "Comparison of schemes",
            summary.facts(self.problem, self.study, self.seed, self.rows),
            items,
            printed=[self._printed()],
        )

    def to_json(self) -> dict[str, Any]:
        """Return the document that `--json` prints and results.json holds."""
        rows = [row.to_json() for row in self.rows]
        return document(problem=self.problem, study=self.study, seed=self.seed, rows=rows)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Return the comparison whose `to_json` is `stored`."""
        require_format(stored)
        rows = map(StudyRow.from_json, stored["rows"])
        return cls(problem=stored["problem"], study=stored["study"], seed=stored["seed"], rows=rows)

    def __str__(self) -> str:
        return formats.text(self.table(self._chosen(summary.SCREEN)))

    def _repr_html_(self) -> str:
        return formats.html_table(self.table(self._chosen(summary.FULL)))

    def _printed(self) -> Table:
        tables = [self.table(self._chosen(columns)) for columns in summary.PRINT]
        return next(filter(latex.fits, tables), tables[-1])

    def _chosen(self, default: Sequence[str]) -> Sequence[str]:
        return self.study.get("columns") or default
