"""`reproduce`: run a paper's experiments again, and report them beside the print."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import attrs

from isframework.base import fields
from isframework.base.arrays import as_tuple
from isframework.plugin.paper import Paper
from isframework.plugin.registry import find
from isframework.report import formats
from isframework.report.items import Plot, Table
from isframework.schemes.documents import document, require_format
from isframework.study.folder import Folder, dumps
from isframework.study.lab import FolderLab


@attrs.frozen(kw_only=True)
class Reproduction:
    """The result of `reproduce`. When it is read back, its plots are only in their files."""

    paper: str
    citation: str
    full: bool
    seed: int
    tables: tuple[Table, ...] = attrs.field(converter=as_tuple)
    plots: tuple[Plot, ...] = attrs.field(default=(), converter=as_tuple)

    def to_json(self) -> dict[str, Any]:
        keys = attrs.asdict(self, recurse=False)
        keys["tables"] = [attrs.asdict(table) for table in self.tables]
        keys["plots"] = [{"name": plot.name, "caption": plot.caption} for plot in self.plots]
        return document(**keys)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        require_format(stored)
        keys = {name: stored[name] for name in ("paper", "citation", "full", "seed")}
        return cls(tables=[Table(**table) for table in stored["tables"]], **keys)

    def __str__(self) -> str:
        return "\n\n\n".join(f"{table.name}\n\n{formats.text(table)}" for table in self.tables)

    def _repr_html_(self) -> str:
        return "\n".join(map(formats.html_table, self.tables))


def reproduce(
    paper: str,
    *,
    out: str | os.PathLike[str] | None = None,
    full: bool = False,
    resolution: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Reproduction:
    """Run a paper's experiments. With `out`, save as it goes, resume, and write the report."""
    chosen = find(Paper, paper)()  # type: ignore[type-abstract]
    resolution = None if resolution is None else fields.whole(4, 1000)("resolution", resolution)
    seed = None if seed is None else fields.whole(0)("seed", seed)
    folder = Folder(out, {"paper": chosen.name, "full": full, "resolution": resolution}, seed)
    items = list(
        chosen.reproduce(FolderLab(folder, full, resolution, workers, scheduler, progress))
    )
    result = Reproduction(
        paper=chosen.name,
        citation=chosen.citation,
        full=full,
        seed=folder.seed,
        tables=[item for item in items if isinstance(item, Table)],
        plots=[item for item in items if isinstance(item, Plot)],
    )
    if out is not None:
        folder.write("results.json", dumps(result.to_json()))
        for table in result.tables:
            folder.write(f"{table.name}.csv", formats.to_csv(table.rows))
        facts = [("Effort", "the paper's" if full else "reduced"), ("Seed", str(folder.seed))]
        write_report(folder, f"{chosen.citation}, reproduced", facts, items)
    return result


def write_report(
    folder: Folder, title: str, facts: Sequence[tuple[str, str]], items: Sequence[Table | Plot]
) -> None:
    """Each table as LaTeX, each plot as PDF and PNG, and all of them as one page."""
    for item in items:
        if isinstance(item, Table):
            folder.write(f"{item.name}.tex", formats.tex(item))
        else:
            for kind in ("pdf", "png"):
                folder.write(f"{item.name}.{kind}", formats.image(item, kind))
    folder.write("report.html", formats.report(title, facts, items))
