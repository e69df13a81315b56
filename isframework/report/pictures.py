"""The figures of an explanation: the network, the ranking of numbers, and the queues over time."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from isframework.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Bar = tuple[str, float, float]
"""A label, a value, and half the width of its interval."""
Panel = tuple[str, Sequence[float], Mapping[str, Sequence[Sequence[float]]]]
"""A title, some times, and for each queue its low, middle and high lengths at those times."""

_WIDTH, _MOST_BARS, _MOST_QUEUES = 5.2, 14, 5
_COLUMN, _ROW, _BOX = 1.55, 0.85, (0.5, 0.27)  # In inches. A box has these half sides.


@style.journal()
def overview(bars: Sequence[Bar], panels: Sequence[Panel]) -> "Figure":
    """The `bars`, above each of the `panels`."""
    from matplotlib.figure import Figure

    bars = bars[:_MOST_BARS]
    heights = [0.55 + 0.2 * len(bars)] * bool(bars) + [2.3 if p[0] else 1.9 for p in panels]
    figure = Figure(figsize=(_WIDTH, sum(heights) or 1))
    parts = figure.subfigures(len(heights) or 1, squeeze=False, height_ratios=heights or [1])[:, 0]
    if bars:
        _ranking(parts[0].subplots(), bars)
    for part, panel in zip(parts[bool(bars) :], panels, strict=False):
        _queues(part.subplots(), *panel)
    return figure


def _ranking(axes: "Axes", bars: Sequence[Bar]) -> None:
    labels, values, widths = zip(*bars, strict=True)
    colours = [style.marks(int(value > 0))["color"] for value in values]
    drawn = axes.barh(range(len(bars)), values, 0.65, xerr=widths, color=colours, ecolor="0.2")
    axes.bar_label(
        drawn, [f"{value:+.1f}" if abs(value) > 0.05 else "0" for value in values], padding=3
    )
    axes.set_yticks(range(len(bars)), labels, parse_math=False)
    axes.axvline(0, color="0.2", linewidth=0.6)
    axes.use_sticky_edges = False
    axes.margins(0.12, 0.05)
    axes.invert_yaxis()
    axes.spines["left"].set_visible(False)
    axes.tick_params(left=False)
    axes.set_xlabel("Change in the answer, in %, for 1% more")


def _queues(
    axes: "Axes",
    title: str,
    times: Sequence[float],
    lengths: Mapping[str, Sequence[Sequence[float]]],
) -> None:
    highest = sorted(lengths, key=lambda name: -max(lengths[name][2]))[:_MOST_QUEUES]
    lines = {}
    for number, (name, (low, middle, high)) in enumerate(lengths.items()):
        if name in highest:
            look: dict[str, Any] = style.marks(number) | {"marker": "", "linewidth": 1.3}
            axes.fill_between(times, low, high, color=look["color"], alpha=0.15, linewidth=0)
            lines[name] = axes.plot(times, middle, **look)[0]
    legend = axes.legend(lines.values(), [" "] * len(lines), loc="upper left")
    for text, name in zip(legend.get_texts(), lines, strict=True):
        text.set(text=name, parse_math=False)
    axes.set_title(textwrap.fill(title, 95), loc="left", parse_math=False)
    axes.set(xlabel="Time until the event", ylabel="Queue length")
    axes.set_ylim(0, 1.15 * max(1, *(max(lengths[name][2]) for name in highest)))
    axes.margins(x=0)
    axes.grid(axis="y")


@style.journal()
def network(nodes: Sequence[Any]) -> "Figure":
    """Nodes from left to right as customers reach them, each filled as far as it is loaded."""
    from matplotlib.figure import Figure
    from matplotlib.patches import Rectangle

    places, (across, up) = _places(nodes), _BOX
    (left, bottom), (right, top) = (end([*places.values()], axis=0) for end in (np.min, np.max))
    limits = (left - 1.15, right + 1.15), (bottom - 0.7, top + 0.7)
    figure = Figure(figsize=tuple(np.ptp(limits, axis=1)))
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1), xlim=limits[0], ylim=limits[1])
    axes.set_axis_off()
    boxes, busiest = {}, max(node.load or 0 for node in nodes)
    for node in nodes:
        x, y = places[node.name]
        colour, corner = style.marks(int(node.load == busiest))["color"], (x - across, y - up)
        filled = 2 * across * min(node.load or 0, 1)
        axes.add_patch(Rectangle(corner, filled, 2 * up, color=colour, alpha=0.2, linewidth=0))
        boxes[node.name] = Rectangle(corner, 2 * across, 2 * up, fill=False, color=colour)
        axes.add_patch(boxes[node.name])
        name = node.name if len(node.name) <= 16 else f"{node.name[:15]}…"
        axes.text(x, y + 0.09, name, ha="center", va="center", weight="bold", parse_math=False)
        if node.load is not None:
            axes.text(x, y - 0.11, f"load {node.load:.0%}", ha="center", va="center")

    def arrow(start: Any, end: Any, label: str, bend: float = 0.0, **ends: Any) -> None:
        shape = {"arrowstyle": "-|>", "color": "0.3", "connectionstyle": f"arc3,rad={bend}"}
        axes.annotate("", end, start, arrowprops=shape | {"linewidth": 0.8} | ends)
        across, up = np.subtract(end, start)
        middle = np.add(start, end) / 2 + bend / 2 * np.array([up, -across])
        side = (0.17, 0) if not across else (0, 0.08) if not up else (0, 0)
        x, y = middle + side
        ground = {"color": "white", "pad": 0.5}
        axes.text(x, y, label, ha="center", va="center", color="0.3", bbox=ground, zorder=4)

    for node in nodes:
        x, y = here = places[node.name]
        if node.arrivals:
            start = (x - 1.1, y) if x == left else (x - 0.3, y + up + 0.27)
            arrow(
                start, (x - across, y) if x == left else (x - 0.3, y + up), f"{node.arrivals:.4g}"
            )
        for name, chance in node.next.items():
            label, there = f"{chance:.0%}" * (chance < 1), places[name]
            if name == node.name:
                arrow((x + 0.4, y + up), (x + 0.05, y + up), label, 1.0)
            else:
                bend = 0.0 if abs(there[0] - x - _COLUMN) < 0.1 else -0.45 if there[0] != x else 0.6
                arrow(here, there, label, bend, patchA=boxes[node.name], patchB=boxes[name])
        if node.arrivals is not None and (rest := 1 - sum(node.next.values())) > 1e-9:
            ends = ((x + across, y), (x + 1.05, y))
            ends = ends if x == right else ((x + 0.3, y - up), (x + 0.3, y - up - 0.27))
            arrow(*ends, f"{rest:.0%}" * (rest < 1))
    return figure


def _places(nodes: Sequence[Any]) -> dict[str, tuple[float, float]]:
    """A node's column is the longest way to it that passes only nodes which were met before it."""
    by_name = {node.name: node for node in nodes}
    order = [node.name for node in nodes if node.arrivals][:1]
    for name in order:
        order += [other for other in by_name[name].next if other not in order]
        if name == order[-1]:
            order += [other for other in by_name if other not in order][:1]
    columns: dict[str, int] = {}
    for name in order or by_name:
        feeders = [column + 1 for other, column in columns.items() if name in by_name[other].next]
        columns[name] = max(feeders, default=0)
    places = {}
    for name, column in columns.items():
        beside = [other for other in columns if columns[other] == column]
        places[name] = column * _COLUMN, _ROW * 1.3 * ((len(beside) - 1) / 2 - beside.index(name))
    return places
