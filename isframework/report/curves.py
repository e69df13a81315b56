"""A comparison in figures: each scheme against the number that was varied most."""

import math
import textwrap
from collections.abc import Callable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from isframework.base.text import brief
from isframework.report import style, summary
from isframework.report.items import Plot
from isframework.report.rows import StudyRow
from isframework.schemes.results import Z_95

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 12
_HOLLOW = "A hollow mark is a result that cannot be believed."

Height = Callable[[StudyRow], float | None]


@attrs.frozen
class _Layout:
    """Where each row goes. Every varied number but `path` has a panel for each of its values."""

    path: str
    values: list[Any]
    panels: dict[str, list[StudyRow]]
    labels: list[str]
    evenly: bool = False
    """Whether to space the values evenly, whatever their size."""

    @classmethod
    def of(cls, rows: Sequence[StudyRow]) -> "_Layout":
        values = summary.values_by_path(rows)
        across = max(reversed(values), key=lambda path: len(values[path]), default="")
        panels: dict[str, list[StudyRow]] = {}
        for row in rows:
            rest = {p: v for p, v in row.place.items() if p != across and len(values[p]) > 1}
            panels.setdefault(summary.place_name(rest), []).append(row)
        labels = list(dict.fromkeys(row.label for row in rows))
        return cls(across, values.get(across, [None]), panels, labels)

    @property
    def is_numeric(self) -> bool:
        numbers = len(self.values) > 1 and all(isinstance(value, Real) for value in self.values)
        return numbers and not self.evenly

    @property
    def is_geometric(self) -> bool:
        return self.is_numeric and max(self.values) >= 50 * min(self.values) > 0

    def position(self, row: StudyRow) -> float:
        value = row.place.get(self.path)
        return float(value if self.is_numeric else self.values.index(value))  # type: ignore[arg-type]

    def label_axis(self, axes: "Axes") -> None:
        from matplotlib.ticker import MaxNLocator

        axes.set_xlabel(summary.axis_name(self.path).lower(), parse_math=False)
        if self.is_geometric:
            axes.set_xscale("log")
        elif self.is_numeric:
            whole = all(isinstance(value, int) for value in self.values)
            axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5], integer=whole))
        else:
            names = ["" if value is None else brief(value, 12) for value in self.values]
            every = math.ceil(len(names) * (2 + max(map(len, names))) / 45)
            axes.set_xticks(range(0, len(names), every), names[::every], parse_math=False)
            axes.set_xlim(-0.5, len(names) - 0.5)


@style.journal()
def plots(rows: Sequence[StudyRow]) -> list[Plot]:
    """Return the estimates, the errors per run, the times to 1%, and the ratios to the truth."""
    answered = [row.place for row in rows if row.estimate]
    layout = _Layout.of([row for row in rows if row.place in answered] or rows)
    evenly = attrs.evolve(layout, evenly=True)
    words = "probability" if rows[0].quantity.startswith("probability") else rows[0].quantity
    words = words if len({row.quantity for row in rows}) == 1 else "estimate"
    error = "One run's standard deviation over the answer, exact where known. Infinity is left out."
    time = "The time to a relative error of 1%, with set-up."
    estimates = f"The estimates of the {summary.quantity(rows)}. {_HOLLOW}"
    return [
        _plot(layout, "probability", words, estimates, _estimates),
        _plot(layout, "error", "error per run", error, _logarithms("rel_error_per_run")),
        _plot(layout, "time", "seconds to 1%", time, _logarithms("seconds_to_one_percent")),
        _plot(evenly, "ratio", "estimate / reference", _ratio_caption(rows), _ratios),
    ]


Painter = Callable[["Axes", _Layout, list[StudyRow]], dict[str, Any]]
"""Draws some rows on a panel, and returns the handles for the legend by their labels."""


def _plot(layout: _Layout, name: str, quantity: str, caption: str, paint: Painter) -> Plot:
    from matplotlib.figure import Figure

    panels = list(layout.panels.items())[:_MOST_PANELS]
    if len(layout.panels) > _MOST_PANELS:
        caption += f" These are the first {_MOST_PANELS} panels of {len(layout.panels)}."
    across = len(panels) if len(panels) < 3 else 2 if len(panels) == 4 else 3
    down = math.ceil(len(panels) / across)
    figure = Figure(figsize=(style.COLUMN if across == 1 else style.PAGE, 2.3 * down))
    handles: dict[str, Any] = {}
    for number, (title, rows) in enumerate(panels):
        axes = figure.add_subplot(down, across, number + 1)
        layout.label_axis(axes)
        handles |= paint(axes, layout, rows)
        axes.set_title(title, parse_math=False)
        axes.grid(axis="y")
        if number % across == 0:
            axes.set_ylabel(textwrap.fill(quantity, 36), parse_math=False)
    order = sorted(handles, key=lambda label: [*layout.labels, label].index(label))
    style.legend(figure, {label: handles[label] for label in order})
    return Plot(name, caption, figure)


def _lines(axes: "Axes", layout: _Layout, rows: list[StudyRow], height: Height) -> dict[str, Any]:
    handles = {}
    for number, label in enumerate(layout.labels):
        own = [row for row in rows if row.label == label and _finite(height(row))]
        if own := sorted(own, key=layout.position):
            points = np.array([(layout.position(row), height(row)) for row in own])
            believed = np.array([row.rank is not None for row in own])
            marks = style.marks(number, joined=layout.is_numeric)
            handles[label] = axes.plot(*points.T, markevery=list(believed), **marks)[0]
            axes.plot(*points[~believed].T, mfc="white", **style.marks(number, joined=False))
    return handles


def _logarithms(member: str) -> Painter:
    def height(row: StudyRow) -> float | None:
        value = getattr(row, member)
        return math.log10(value) if value else None

    def paint(axes: "Axes", layout: _Layout, rows: list[StudyRow]) -> dict[str, Any]:
        handles = _lines(axes, layout, rows, height)
        style.powers_of_ten(axes)
        return handles

    return paint


def _estimates(axes: "Axes", layout: _Layout, rows: list[StudyRow]) -> dict[str, Any]:
    handles = _lines(axes, layout, rows, lambda row: row.log10_value)
    if known := [row for row in rows if _finite(row.exact_log10_value)]:
        points = np.array([(layout.position(row), row.exact_log10_value) for row in known])
        handles["exact value"] = axes.plot(*points.T, "k+", markersize=9, markeredgewidth=0.6)[0]
    style.powers_of_ten(axes)
    return handles


def _ratios(axes: "Axes", layout: _Layout, rows: list[StudyRow]) -> dict[str, Any]:
    """The scale suits the believable intervals. A ratio beyond it is an arrowhead at the edge."""
    from matplotlib.transforms import offset_copy

    ratios = [(row, row.over(_reference(row, rows))) for row in rows]
    bars = [(r, q, Z_95 * q * (r.rel_error or 0)) for r, q in ratios if q is not None]
    spans = [abs(ratio - 1) + width for row, ratio, width in bars if row.rank is not None]
    reach = min(max(1.3 * max(spans, default=1.0), 1e-3), 1.0)
    drawn = [label for label in layout.labels if any(row.label == label for row, *_ in bars)]
    handles, gap = {}, min(5.0, 110 / len(layout.values) / max(len(drawn), 1))
    axes.axhline(1, color="0.3", linewidth=0.6)
    for row, ratio, width in bars:
        aside = gap * (drawn.index(row.label) - (len(drawn) - 1) / 2)
        marks = style.marks(layout.labels.index(row.label), joined=False)
        handles[row.label] = axes.plot([], [], **marks)[0]
        marks["transform"] = offset_copy(axes.transData, axes.figure, aside, units="points")  # type: ignore[arg-type]
        marks |= {"mfc": "white"} if row.rank is None else {}
        x, height = layout.position(row), min(max(ratio, 1 - reach), 1 + reach)
        if height != ratio:
            marks |= {"marker": r"$\uparrow$" if ratio > 1 else r"$\downarrow$", "markersize": 7}
        line = {key: marks[key] for key in ("color", "transform")}
        axes.plot([x, x], [ratio - width, ratio + width], "-", **line)
        axes.plot(x, height, clip_on=False, zorder=3, **marks)
    axes.set_ylim(1 - reach, 1 + reach)
    axes.ticklabel_format(axis="y", useOffset=False)
    return handles


def _reference(row: StudyRow, rows: Sequence[StudyRow]) -> float | None:
    if row.exact_log10_value is not None:
        return row.exact_log10_value
    rivals = [other for other in rows if other.place == row.place and other.rank is not None]
    return min(rivals, key=lambda other: other.rel_error or 0.0).log10_value if rivals else None


def _ratio_caption(rows: Sequence[StudyRow]) -> str:
    known = {row.exact_log10_value is not None for row in rows if row.log10_value is not None}
    best = "the most precise estimate that can be believed"
    reference = "the exact value" if False not in known else best
    if len(known) == 2:
        reference = f"the exact value or, where there is none, over {best}"
    return (
        f"Each estimate and its 95% interval, over {reference}. {_HOLLOW} An arrow is one that is "
        "off the scale."
    )


def _finite(value: float | None) -> bool:
    return value is not None and math.isfinite(value)
