"""The least of a soft minimum's pieces on two queues, as the papers draw it."""

from typing import TYPE_CHECKING, Any

import numpy as np

import isframework as isf

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = "#dbe9f6", "#f2b465", "#3d7a57"  # They differ in grey too.


def plot_minimum(
    soft_min: isf.SoftMin, letter: str, width: float, below_diagonal: bool = False, scale: float = 2
) -> "Figure":
    """Return a figure of the least of three pieces, beside a map of where each is least.

    Args:
        soft_min: The pieces.
        letter: What the paper calls the function.
        width: The largest x1. The largest x2 is 1.
        below_diagonal: Whether to keep to x1 + x2 ≤ 1.
        scale: What the pieces are multiplied by. The papers' are twice the core's.
    """
    from matplotlib.colors import ListedColormap
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    def least(points: int) -> tuple[isf.Array, isf.Array, isf.Array, isf.Array]:
        x1, x2 = np.meshgrid(np.linspace(0, width, points), np.linspace(0, 1, points))
        x1 = x1 * (1 - x2) if below_diagonal else x1
        x = np.column_stack([x1.ravel(), x2.ravel()])
        values = np.array([scale * piece.value(x).reshape(x1.shape) for piece in soft_min.pieces])
        return x1, x2, values.min(axis=0), values.argmin(axis=0)

    figure = Figure(figsize=(7, 3), layout="constrained")
    surface: Any = figure.add_subplot(1, 2, 1, projection="3d")
    x1, x2, height, piece = least(121)
    look = {"facecolors": np.array(_COLOURS)[piece], "shade": False, "antialiased": False}
    surface.plot_surface(x1, x2, height, rstride=1, cstride=1, rasterized=True, linewidth=0, **look)
    surface.plot_wireframe(x1, x2, height, rstride=12, cstride=12, color="0.3", linewidth=0.3)
    surface.set(xlabel="$x_1$", ylabel="$x_2$", title=rf"$\bar{{{letter}}}(x)$")
    surface.view_init(28, 35)
    surface.locator_params(nbins=4)

    plan = figure.add_subplot(1, 2, 2)
    x1, x2, height, piece = least(401)
    colours = ListedColormap(_COLOURS)
    plan.pcolormesh(x1, x2, piece[:-1, :-1], cmap=colours, vmin=0, vmax=2, rasterized=True)
    heights = np.linspace(height.min(), height.max(), 9)[1:-1]
    plan.contour(x1, x2, height, heights, colors="0.3", linewidths=0.4, linestyles="-")
    plan.set(xlabel="$x_1$", ylabel="$x_2$", title="The least piece, and lines of equal height")
    keys = [Patch(color=colour, label=f"${letter}_{k}$") for k, colour in enumerate(_COLOURS, 1)]
    plan.legend(handles=keys, loc="upper right", frameon=True)
    return figure
