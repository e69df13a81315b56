"""The files of a report: each table as LaTeX, each plot as PDF and PNG, and all as one page."""

import base64
from collections.abc import Iterator, Sequence
from importlib.metadata import version

from isframework.report import formats, latex
from isframework.report.items import Plot, Table

File = tuple[str, str | bytes]
"""A file's name and its content."""


def files(
    title: str,
    facts: Sequence[tuple[str, str]],
    items: Sequence[Table | Plot | str],
    printed: Sequence[Table] | None = None,
) -> Iterator[File]:
    """Yield the files of a report. The last is report.html, which needs none of the others.

    Args:
        title: The page's heading.
        facts: Terms and their values, to stand below it.
        items: What the page shows, in order. A string is a heading.
        printed: The tables to set in LaTeX, if not those of `items`.
    """
    for table in printed or [item for item in items if isinstance(item, Table)]:
        yield f"{table.name}.tex", latex.tex(table)
    pictures = {}
    for plot in (item for item in items if isinstance(item, Plot)):
        yield f"{plot.name}.pdf", plot.image("pdf")
        yield f"{plot.name}.png", (picture := plot.image("png"))
        pictures[plot.name] = base64.b64encode(picture).decode()
    values = {"title": title, "facts": facts, "items": items, "pictures": pictures}
    yield "report.html", formats.html("report.html", version=version("isframework"), **values)
