"""The paper's Figures 2 to 6, drawn from the scheme itself, and pictures of its tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

import isframework as isf
from isframework_plugins.networks import GeneralTandem
from isframework_plugins.residual.scheme import Residual

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = Sequence[Mapping[str, Any]]

_LEVEL, _EPS, _DELTA = 100, 0.005, 0.04  # Wide boundary layers, so that they can be seen.


def illustrations(first: GeneralTandem, second: GeneralTandem) -> Iterator[isf.Plot]:
    """Return Figures 2 to 6, on tandems whose bottlenecks are the `first` and the `second` node."""
    caption = "Figure 2: W for a single queue, the first of Table 8. It is affine."
    yield isf.Plot(
        "figure-2", caption, _single_queue(GeneralTandem(first.arrival, first.service[:1]))
    )
    for number, table, model in [(3, 8, first), (4, 9, second)]:
        caption = (
            f"Figure {number}: the tilts of Table {table}, whose bottleneck is node "
            f"{model.bottleneck + 1}. Dots mark where each service meets the arrivals. The ring "
            "marks the largest tilt that Theorem 3 allows the other node."
        )
        yield isf.Plot(f"figure-{number}", caption, _tilts(model))
    setting = f"on the tandem of Table 8, with δ = {_DELTA} and every clock at 0."
    yield isf.Plot("figure-5", f"Figure 5: which piece is the least, {setting}", _regions(first))
    yield isf.Plot("figure-6", f"Figure 6: the least of the pieces, {setting}", _surface(first))


def efficiencies(tables: Mapping[int, Rows]) -> isf.Plot:
    """Return the printed and the measured efficiency by level, for the rows of some `tables`."""
    figure, panels = _panels(tables, "2 − efficiency")
    for axes, rows in zip(panels, tables.values(), strict=True):
        for key, style in [("Printed", "k-"), ("Measured", "ko")]:
            gaps = 2 - _column(rows, f"{key} efficiency")
            axes.semilogy(_column(rows, "Level"), gaps, style, fillstyle="none", label=key)
    panels[0].legend()
    caption = "How far the efficiency is from 2, the value of an asymptotically efficient scheme."
    return isf.Plot("efficiency", caption, figure)


def ratios(tables: Mapping[int, Rows]) -> isf.Plot:
    """Return the estimates over the reference's by level, for the rows of some `tables`."""
    figure, panels = _panels(tables, "Estimate / reference")
    for axes, rows in zip(panels, tables.values(), strict=True):
        axes.axhline(1, color="0.6", linewidth=0.6, linestyle="-")
        for key, shift, marker, colour in [("Printed", -5, "o", "k"), ("Measured", 5, "s", "0.55")]:
            ratio = _column(rows, f"{key} p") / _column(rows, "Reference p")
            errors = np.hypot(_column(rows, f"{key} error"), _column(rows, "Reference error"))
            levels, style = _column(rows, "Level") + shift, {"fmt": marker, "color": colour}
            axes.errorbar(levels, ratio, 1.96 * ratio * errors, markersize=2.5, label=key, **style)
    for axes in panels:
        axes.set_ylim(np.clip(axes.get_ylim(), 0, 2))
    panels[0].legend(loc="upper right")
    caption = "The estimates over those of critical-path, with the 95% intervals that they state."
    return isf.Plot("ratios", caption, figure)


def exponents(rows: Rows) -> isf.Plot:
    """Return the exponent of Conjecture 1 by level, from the `rows` of its table."""
    figure = _figure()
    axes = figure.subplots()
    for table, marker in zip(sorted({row["Table"] for row in rows}), "osD^vx", strict=False):
        own = [row for row in rows if row["Table"] == table]
        points = _column(own, "Level"), _column(own, "Exponent")
        axes.loglog(*points, marker=marker, fillstyle="none", label=f"Table {table}")
    axes.set(xlabel="Level $N$", ylabel=r"$N^{-1} \log \mathrm{E}\, \exp(\tau / \sqrt{N})$")
    axes.set_xticks(levels := sorted({row["Level"] for row in rows}), map(str, levels))
    axes.set_xticks([], minor=True)
    figure.legend(loc="outside lower center", ncols=3)
    return isf.Plot("conjecture-1", "The sample's exponent in Conjecture 1, with σ = 1/√N.", figure)


def _single_queue(model: GeneralTandem) -> "Figure":
    lengths, leads = np.meshgrid(np.linspace(0, 1, 3), np.linspace(-0.5, 0.5, 3))
    states = np.pad(np.column_stack([lengths.ravel(), leads.ravel()]), [(0, 0), (0, 2)])
    values = Residual().subsolution(isf.Problem(model, isf.Total(_LEVEL))).value(states)
    figure = _figure()
    axes = figure.subplots()
    lines = axes.contour(lengths, leads, values.reshape(3, 3), np.arange(5) / 10, colors="k")
    axes.clabel(lines, manual=[(x, 0.35 - 0.65 * x) for x in (0.2, 0.4, 0.55, 0.7, 0.9)])
    axes.set(xlabel="Queue length $x_1$", ylabel=r"Gap less service left, $\bar x_0 - \bar x_1$")
    return figure


def _tilts(model: GeneralTandem) -> "Figure":
    figure, tilts = _figure(), np.linspace(0, 1.15 * max(model.thetas), 200)
    axes, other = figure.subplots(), 1 - model.bottleneck
    axes.plot(tilts, -model.arrival.log_mgf(-tilts), label=r"$-\Lambda_A(-\theta)$")
    marks = [(rf"\tilde\theta^{{({other + 1})}}", model.largest_tilt(other), other, "w")]
    for node, law in enumerate(model.service):
        axes.plot(tilts, law.log_mgf(tilts), label=rf"$\Lambda_{{B^{{({node + 1})}}}}(\theta)$")
        marks.append((rf"\theta_{node + 1}", model.thetas[node], node, "k"))
    axes.axhline(model.decay_rate, color="0.6", linewidth=0.6, linestyle="-", label=r"$\gamma$")
    for name, tilt, node, face in marks:
        point = tilt, model.service[node].log_mgf(np.array([tilt]))[0]
        axes.plot(*point, "ko", markerfacecolor=face)
        shift = (-10, 5) if face == "k" else (3, -11)
        axes.annotate(f"${name}$", point, shift, textcoords="offset points")
    axes.set(xlabel=r"Tilt $\theta$", xlim=(0, tilts[-1]), ylim=(0, 1.3))
    axes.legend(loc="upper left")
    return figure


def _pieces(model: GeneralTandem, points: int) -> tuple[Any, Any]:
    """A grid of the two queue lengths, and each piece's values on it, NaN past overflow."""
    grid = np.array(np.meshgrid(*2 * [np.linspace(0, 1, points)]))
    states = np.pad(grid.reshape(2, -1).T, [(0, 0), (0, 4)])
    soft_min = Residual(_EPS, _DELTA).subsolution(isf.Problem(model, isf.Total(_LEVEL)))
    assert isinstance(soft_min, isf.SoftMin)
    values = np.array([piece.value(states).reshape(points, points) for piece in soft_min.pieces])
    return grid, np.where(grid.sum(axis=0) <= 1 + 1e-9, values, np.nan)


def _regions(model: GeneralTandem) -> "Figure":
    figure, (grid, values) = _figure(), _pieces(model, 601)
    axes, least = figure.subplots(), np.where(np.isnan(values[0]), np.nan, values.argmin(axis=0))
    axes.imshow(least, "Greys", origin="lower", extent=(0, 1, 0, 1), vmin=-0.4, vmax=3.8)
    for piece in range(3):
        x, y = grid[:, least == piece].mean(axis=1)
        axes.text(x, y, rf"$W_{piece + 1}^\delta$", ha="center", va="center")
    axes.set(xlabel="First queue $x_1$", ylabel="Second queue $x_2$")
    return figure


def _surface(model: GeneralTandem) -> "Figure":
    figure, (grid, values) = _figure(), _pieces(model, 301)
    axes = figure.subplots()
    lines = axes.contour(*grid, values.min(axis=0), np.arange(4) / 10, colors="k")
    axes.clabel(lines, manual=[(0.06, 0.15), (0.18, 0.26), (0.3, 0.38), (0.42, 0.49)])
    axes.plot([0, 1], [1, 0], color="0.6", linestyle="--")
    axes.annotate("Overflow", (0.53, 0.53))
    axes.set(xlabel="First queue $x_1$", ylabel="Second queue $x_2$", aspect="equal")
    return figure


def _panels(tables: Mapping[int, Rows], label: str) -> tuple["Figure", list[Any]]:
    """One panel a table, in rows of three across a page."""
    rows = -(-len(tables) // 3)
    figure = _figure(figsize=(7.0, 1.9 * rows))
    panels = list(
        figure.subplots(rows, min(len(tables), 3), sharex=True, sharey="row", squeeze=False).flat
    )
    for axes, table in zip(panels, tables, strict=False):
        axes.set(title=f"Table {table}", xlabel="Level $N$", ylabel=label)
        axes.label_outer()
    return figure, panels[: len(tables)]


def _figure(**keywords: Any) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(**keywords)


def _column(rows: Rows, key: str) -> Any:
    return np.array([row[key] for row in rows], dtype=float)
