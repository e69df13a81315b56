"""The result of a benchmark."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import attrs

from isframework.base.arrays import as_tuple
from isframework.report import formats, page, standings
from isframework.report.items import Plot, Table
from isframework.report.rows import StudyRow, spreadsheet
from isframework.schemes.documents import document, require_format


@attrs.frozen(kw_only=True)
class Benchmark:
    """The result of `benchmark`. It prints as its times and its standings.

    Attributes:
        cases: For each problem its name, family, description, tables, known value and method.
        study: The schemes, and the seconds that each had for a problem.
        seed: The seed from which each cell's own was made.
        rows: One for each scheme on each problem, with its whole `estimate`.
    """

    cases: tuple[Mapping[str, Any], ...] = attrs.field(converter=as_tuple)
    study: Mapping[str, Any]
    seed: int
    rows: tuple[StudyRow, ...] = attrs.field(converter=as_tuple)

    def records(self) -> list[dict[str, Any]]:
        """Return the rows as dicts, each with its "problem" and its "verdict".

        The verdict is the status, with "right" or "wrong" in place of "ok".
        """
        return [
            {**row.point, "verdict": standings.verdict(row), **row.columns()} for row in self.rows
        ]

    def tables(self) -> list[Table]:
        """Return the standings, the times, the reasons for having no time, and the problems."""
        found = [
            standings.tally(self.rows),
            standings.times(self.rows),
            standings.reasons(self.rows, "flagged-or-failed", "unreliable", "failed"),
            standings.reasons(self.rows, "not-applicable", "not applicable"),
            standings.problems(self.cases),
        ]
        return [table for table in found if table.rows]

    def plots(self) -> list[Plot]:
        """Return one figure, the performance profile of the time to 1%."""
        return [standings.profile(self.rows)]

    def files(self) -> Iterator[page.File]:
        """Yield the name and the content of each file of the report."""
        yield "results.csv", formats.to_csv(spreadsheet(self.records()))
        facts = [
            ("Problems", str(len(self.cases))),
            ("Goal", f"a relative error of 1%, in at most {self.study['seconds']:g} s"),
            ("Seed", str(self.seed)),
        ]
        tally, times, *rest = self.tables()
        items: list[Table | Plot] = [tally, *self.plots(), times, *rest]
        brief = attrs.evolve(tally, rows=list(map(_for_print, tally.rows)))
        yield from page.files("Benchmark of schemes", facts, items, printed=[brief, times])

    def to_json(self) -> dict[str, Any]:
        """Return the document that `--json` prints and results.json holds."""
        rows = [row.to_json() | {"verdict": standings.verdict(row)} for row in self.rows]
        return document(cases=self.cases, study=self.study, seed=self.seed, rows=rows)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Return the benchmark whose `to_json` is `stored`."""
        require_format(stored)
        rows = map(StudyRow.from_json, stored["rows"])
        return cls(cases=stored["cases"], study=stored["study"], seed=stored["seed"], rows=rows)

    def __str__(self) -> str:
        return "\n\n\n".join(map(formats.text, self.tables()[1::-1]))

    def _repr_html_(self) -> str:
        return "\n".join(map(formats.html_table, self.tables()[:2]))


@attrs.frozen
class Listing:
    """The `cases` of a benchmark that has not been run."""

    cases: Sequence[Mapping[str, Any]]

    def to_json(self) -> dict[str, Any]:
        return document(cases=self.cases)

    def __str__(self) -> str:
        table, heads = standings.problems(self.cases), ("Problem", "Family", "Value", "Description")
        rows = [{head: row[head] for head in heads} for row in table.rows]
        return formats.text(Table(table.name, "Choose some with --problems.", rows))


def _for_print(counts: Mapping[str, Any]) -> dict[str, Any]:
    """With every column, the standings are too wide for a page."""
    return {head: n for head, n in counts.items() if head not in ("Applies", "Outside interval")}
