"""The tables and figures that a report is made of."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen
class Table:
    """Printed and measured values side by side. Each row maps column heads to cells."""

    name: str
    """The stem of its files."""
    caption: str
    rows: Sequence[Mapping[str, Any]]
    notes: Sequence[str] = ()


@attrs.frozen
class Plot:
    """A figure to save as PDF and PNG, and to show in the report."""

    name: str
    """The stem of its files."""
    caption: str
    figure: "Figure"
