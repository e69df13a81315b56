"""The regions, with some most likely paths: Figures 2 and 3."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from isframework_plugins.downstream.cost import Cost

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = "#cfe3f5", "#fbe9c8", "#dcefd6"


def plot_regions(cost: Cost, starts: Sequence[tuple[float, float]] | None = None) -> "Figure":
    """Return a figure of the scaled state space by region, with some most likely paths.

    Args:
        cost: The tandem.
        starts: The scaled states that the paths begin in. By default there is one a region.
    """
    from matplotlib.colors import ListedColormap
    from matplotlib.figure import Figure

    width = min(1.3 / max(cost.slope, 0.2), 3.5)
    grid = np.stack(np.meshgrid(np.linspace(0, width, 900), np.linspace(0, 0.999, 450)), axis=-1)
    names, regions = np.unique(cost.region(grid), return_inverse=True)
    regions = regions.reshape(grid.shape[:2])

    figure = Figure(figsize=(5, 2.8), layout="constrained")
    axes = figure.subplots()
    colours = ListedColormap([_COLOURS[int(name[1]) - 1] for name in names])
    axes.imshow(regions, colours, origin="lower", extent=(0, width, 0, 1), aspect="auto")
    centres = []
    for number, name in enumerate(names):
        if len(inside := grid[regions == number]) > grid.size / 2000:
            centres.append(centre := inside.mean(axis=0))
            axes.annotate(name, tuple(centre), (7, 3), textcoords="offset points")
    for start in centres if starts is None else starts:
        path = cost.path(start)
        axes.plot(
            *path.T,
            color="#1c2430",
            linestyle="-",
            marker="o",
            markevery=[0],
            clip_on=False,
            zorder=3,
        )
        arrow = {"arrowstyle": "-|>", "color": "#1c2430", "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", tuple(path[-2:].mean(axis=0)), tuple(path[-2]), arrowprops=arrow)
    rates = ", ".join(f"{rate:.3g}" for rate in cost.original)
    axes.set(xlabel="$x_1$", ylabel="$x_2$", xlim=(0, width), ylim=(0, 1))
    axes.set_title(f"(λ, μ1, μ2) = ({rates})")
    return figure
