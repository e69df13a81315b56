"""A comparison as people read it: a table, notes, and figures against the level."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from isframework.report.items import Plot, Table
from isframework.report.rows import Row
from isframework.schemes.documents import brief, scientific
from isframework.schemes.results import Z_95

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vP<>X"


def describe(
    problem: Mapping[str, Any], study: Mapping[str, Any], seed: int, cells: Sequence[Row]
) -> list[tuple[str, str]]:
    """What was asked and how, as terms and their values."""
    event = dict(problem["event"])
    event.pop("level", None)
    effort = f"{study['seconds']:g} s" if "seconds" in study else f"{study['runs']:,} runs"
    levels: dict[str, list[str]] = {}
    for row in cells:
        if row.rank == 1:
            levels.setdefault(row.label, []).append(str(row.level))
    winners = [f"{label} at level {', '.join(at)}" for label, at in levels.items()]
    return [
        ("Model", _inline(problem["model"])),
        ("Event", _inline(event)),
        ("Effort", f"{effort} a cell"),
        ("Seed", str(seed)),
        ("Quickest to 1%", "; ".join(winners) or "no result can be believed"),
    ]


def summary(cells: Sequence[Row]) -> Table:
    rows = [_cells(row) for row in cells]
    heads = [head for head in rows[0] if any(row[head] is not None for row in rows)]
    caption = (
        "Rank is by time to 1% within a level, set-up included. Efficiency is the logarithm of the "
        "second moment over that of p, at best 2. Speed-up is over plain Monte Carlo. Times are in "
        "seconds."
    )
    reasons: dict[tuple[str, str], list[str]] = {}
    for row in cells:
        if row.note and row.status != "ok":
            reasons.setdefault((row.label, row.note), []).append(str(row.level))
    notes = [f"{label}, level {', '.join(at)}: {note}" for (label, note), at in reasons.items()]
    return Table("table", caption, [{head: row[head] for head in heads} for row in rows], notes)


def plots(cells: Sequence[Row]) -> list[Plot]:
    hollow = "A hollow mark is a result that cannot be believed."
    return [
        _plot(cells, "probability", f"The estimates. {hollow}", lambda row: row.log10_p),
        _plot(
            cells,
            "error per run",
            "The standard deviation of one run over p, exact where that is known and finite.",
            lambda row: _log10(_error_per_run(row)),
        ),
        _plot(
            cells,
            "seconds to 1%",
            "The time to a relative error of 1%, with set-up.",
            lambda row: _log10(row.seconds_to_one_percent),
        ),
    ]


def _cells(row: Row) -> dict[str, Any]:
    values, log10_p = row.columns(), row.log10_p
    width = None if row.rel_error is None else 100 * Z_95 * row.rel_error
    return {
        "Scheme": row.label,
        "Level": row.level,
        "Status": row.status,
        "Rank": row.rank,
        "Estimate": None if log10_p is None else scientific(log10_p, 3),
        "95% interval": None if width is None else f"±{brief(width, 3)}%",
        "Rel. error": row.rel_error,
        "Exact": None if row.exact_log10_p is None else scientific(row.exact_log10_p, 3),
        "z": None if row.z_score is None else round(row.z_score, 1) + 0.0,
        "Exact error per run": row.exact_rel_error_per_run,
        "Efficiency": None if row.efficiency_ratio is None else f"{row.efficiency_ratio:.3f}",
        "Hits": values["hits"],
        "Steps": None if values["steps"] is None else float(values["steps"]),
        "Set-up": values["setup_seconds"],
        "Sampling": values["seconds"],
        "Time to 1%": row.seconds_to_one_percent,
        "Speed-up": row.speedup,
    }


def _plot(
    cells: Sequence[Row], title: str, caption: str, height: Callable[[Row], float | None]
) -> Plot:
    """Heights are logarithms on a linear axis, as the values may lie beyond a float."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(5.2, 4.2), layout="constrained")
    axes, handles, labels = figure.subplots(), [], []
    for number, label in enumerate(dict.fromkeys(row.label for row in cells)):
        rows = [row for row in cells if row.label == label and _finite(height(row))]
        if not rows:
            continue
        style: dict[str, Any] = {"color": f"C{number % 10}", "marker": _MARKERS[number % 9]}
        points = np.array([(row.level, height(row)) for row in rows])
        believed = [row.rank is not None for row in rows]
        handles += axes.plot(*points.T, linewidth=1, markevery=believed, **style)
        axes.plot(*points[~np.array(believed)].T, linestyle="", markerfacecolor="white", **style)
        labels.append(label)
    if title == "probability":
        exact = {r.level: r.exact_log10_p for r in cells if _finite(r.exact_log10_p)}
        if exact:
            handles += axes.plot(*np.array(list(exact.items())).T, "k+", markersize=12)
            labels.append("exact")
    axes.set(xlabel="level", ylabel=title)
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5], integer=True, min_n_ticks=1))
    _powers_of_ten(axes)
    legend = figure.legend(handles, [" "] * len(labels), loc="outside lower center", ncols=2)
    legend.set_frame_on(False)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False, fontsize=8)  # A label is text, even with $ or _.
    name = {"error per run": "error", "seconds to 1%": "time"}.get(title, title)
    return Plot(name, caption, figure)


def _powers_of_ten(axes: "Axes") -> None:
    from matplotlib.ticker import MaxNLocator

    low, high = axes.get_ylim()
    if high - low < 3:
        axes.set_ylim(math.floor(low), math.ceil(high))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.yaxis.set_major_formatter(lambda power, _: f"$10^{{{power:z.0f}}}$")
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)


def _error_per_run(row: Row) -> float | None:
    if row.estimate is None or row.rel_error is None:
        return None
    if _finite(row.exact_rel_error_per_run):
        return row.exact_rel_error_per_run
    return row.rel_error * math.sqrt(row.estimate.runs)


def _finite(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def _log10(value: float | None) -> float | None:
    return math.log10(value) if value else None


def _inline(table: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {brief(value, 12)}" for key, value in table.items())
