"""The tables and figures that a report is made of."""

import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from isframework.base.errors import InputError
from isframework.report import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen
class Table:
    """A table of a report, which is shown as text and saved as HTML and LaTeX.

    Args:
        name: The stem of its files.
        caption: What a reader needs to understand it.
        rows: Each maps the heads of columns to cells. A cell may be missing or None.
        notes: Remarks to list below it.
        group_by: Heads of columns. A rule is drawn wherever one of them changes.

    Example:
        >>> isf.Table("errors", "The error per run.", [{"Level": 20, "Error": 1.5}]).name
        'errors'
    """

    name: str
    caption: str
    rows: Sequence[Mapping[str, Any]]
    notes: Sequence[str] = ()
    group_by: Sequence[str] = ()


@attrs.frozen
class Plot:
    """A figure of a report, which is saved as PDF and PNG.

    Args:
        name: The stem of its files.
        caption: What a reader needs to understand it.
        figure: A matplotlib figure.
    """

    name: str
    caption: str
    figure: "Figure"

    def image(self, kind: str) -> bytes:
        """Return the figure as a file of this `kind`, such as "pdf", with no Type 3 fonts."""
        out = io.BytesIO()
        with style.journal():
            self.figure.savefig(out, format=kind)
        return out.getvalue()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the `image` of the kind that the suffix of `path` names."""
        try:
            Path(path).write_bytes(self.image(Path(path).suffix[1:] or "png"))
        except Exception as error:  # A format's backend fails in its own way, as PGF without TeX.
            remedy = "" if isinstance(error, OSError) else " PNG, PDF and SVG need nothing more."
            raise InputError(f"cannot write the plot to {path}: {error}.{remedy}") from None

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return self.image("png"), {"width": round(130 * self.figure.get_figwidth())}
