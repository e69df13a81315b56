"""One look for every figure: a journal's column, in marks that differ without their colour."""

import contextlib
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLUMN = 3.4
"""The width in inches of one column of a journal's two."""
PAGE = 7.0
"""The width in inches of both."""

_COLOURS = "#003f7d", "#d55e00", "#009e73", "#cc79a7", "#000000", "#e69f00", "#56b4e9", "#7f7f7f"
_DASHES = "-", "--", "-.", ":"
_MARKERS = "osD^vPX<>"
_SETTINGS: dict[str, Any] = {
    "figure.figsize": (COLUMN, 2.6),
    "figure.constrained_layout.use": True,
    "font.size": 8,
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "axes.titlesize": "medium",
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "0.88",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "savefig.dpi": 250,
    "pdf.fonttype": 42,  # TrueType, as publishers refuse the default, Type 3.
    "ps.fonttype": 42,
}


@contextlib.contextmanager
def journal() -> Iterator[None]:
    """Give this look to the figures that are made or saved in a `with` block or a function."""
    import matplotlib
    from matplotlib.rcsetup import cycler

    lines = cycler(color=_COLOURS, linestyle=2 * _DASHES)
    with matplotlib.rc_context(_SETTINGS | {"axes.prop_cycle": lines}):  # type: ignore[arg-type]
        yield


def marks(number: int, joined: bool = True) -> dict[str, Any]:
    """Return the keywords of `plot` for the series of this `number`, `joined` by lines or not."""
    return {
        "color": _COLOURS[number % len(_COLOURS)],
        "linestyle": _DASHES[number % len(_DASHES)] if joined else "",
        "marker": _MARKERS[number % len(_MARKERS)],
    }


def legend(figure: "Figure", handles: dict[str, Any]) -> None:
    """Put a legend under `figure`, and make room. A label is text, even with $ or _ in it."""
    width, height = figure.get_size_inches()
    columns = max(1, int(width / (0.55 + 0.055 * max(map(len, handles), default=0))))
    figure.set_size_inches(width, height + 0.16 * -(-len(handles) // columns))
    blanks = [" "] * len(handles)
    box = figure.legend(handles.values(), blanks, loc="outside lower center", ncols=columns)
    for text, label in zip(box.get_texts(), handles, strict=True):
        text.set(text=label, parse_math=False)


def powers_of_ten(axes: "Axes") -> None:
    """Label heights that are logarithms, since the values themselves may lie beyond a float."""
    from matplotlib.ticker import MaxNLocator

    low, high = axes.get_ylim()
    if high - low < 3:
        axes.set_ylim(math.floor(low), math.ceil(high))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.yaxis.set_major_formatter(lambda power, _: f"$10^{{{power:z.0f}}}$")
