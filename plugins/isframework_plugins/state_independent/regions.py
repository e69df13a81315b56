"""How the swap behaves over all rates of a two-node tandem: Figures 2 to 4 of de Boer (2006)."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np

import isframework as isf
from isframework import Array
from isframework_plugins.networks import Tandem
from isframework_plugins.state_independent import theorems
from isframework_plugins.state_independent.scheme import StateIndependent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ONSETS = 7, 10, 20, 160
CLASSES = (
    "undecided",
    "bounded error",
    "polynomial growth",
    "exponential growth",
    *(f"infinite from level {level} or less" for level in reversed(ONSETS)),
)
UNDECIDED, BOUNDED, POLYNOMIAL, EXPONENTIAL, INFINITE = range(5)
_UNSTABLE = -1

Point = tuple[float, float]


def behaviour(point: Point) -> int:
    """Return the index in `CLASSES` of a `point` of service rates (μ, ν), with λ = 1 − μ − ν."""
    problem, scheme = isf.Problem(Tandem(1 - sum(point), point), isf.Total(80)), StateIndependent()
    try:
        verdict = isf.classify(problem, scheme, max_level=ONSETS[-1]).verdict
        if verdict in CLASSES:
            return CLASSES.index(verdict)
        errors = (isf.exact(problem.at_level(k), scheme).rel_error_per_run for k in ONSETS[:-1])
        return INFINITE + sum(error == math.inf for error in errors)
    except isf.SolverError:
        return UNDECIDED


def behaviours(points: Sequence[Point], workers: int | None = None) -> list[int]:
    """Return the `behaviour` at each of `points`, on this many `workers`."""
    with isf.budget(workers=workers):
        return isf.in_parallel(lambda point, _: behaviour(point), points)


@attrs.frozen(eq=False)
class RegionMap:
    """How the swap's error grows with the level, over a grid of the two service rates.

    Attributes:
        classes: For each μ and ν, an index in `CLASSES`, or −1 where a node is unstable.
        solved: Where the class was solved for, and not taken from neighbours that all agree.
    """

    classes: Array
    solved: Array

    @classmethod
    def scan(
        cls, resolution: int = 120, solve: Callable[[Sequence[Point]], list[int]] = behaviours
    ) -> "RegionMap":
        """Return the map. It is solved coarsely, and then finely at the borders.

        Args:
            resolution: One over the step of the grid.
            solve: Gives the index in `CLASSES` of each of some points (μ, ν).
        """
        first, second = np.indices((resolution + 1, resolution + 1))
        arrival = resolution - first - second
        stable = (arrival > 0) & (arrival < np.minimum(first, second))
        classes, solved = np.full(stable.shape, _UNSTABLE), np.zeros_like(stable)
        coarsest = max(2, round(math.log2(resolution / 24)))
        for stride in 2 ** np.arange(coarsest, -1, -1):
            known, due = classes.copy(), []
            lattice = (first % stride == 0) & (second % stride == 0)
            for i, j in np.argwhere(stable & lattice & (known == _UNSTABLE)):
                near = known[
                    max(i - stride, 0) : i + stride + 1, max(j - stride, 0) : j + stride + 1
                ]
                if (near >= 0).sum() >= 2 and len(set(near[near >= 0])) == 1:
                    classes[i, j] = near.max()
                else:
                    due.append((i, j))
            for start in range(0, len(due), 16):
                batch = np.array(due[start : start + 16])
                classes[*batch.T] = solve([(mu, nu) for mu, nu in (batch / resolution).tolist()])
                solved[*batch.T] = True
        return cls(classes, solved)

    @property
    def rates(self) -> Array:
        """μ and ν at each point of the grid."""
        return np.indices(self.classes.shape) / (len(self.classes) - 1)

    def plot(self) -> "Figure":
        """Return Figure 3, with the curves of Figure 2."""
        labels = *CLASSES[:INFINITE], "infinite variance"
        colours = "#f6f6f6", "#d5e8df", "#c9bd6a", "#cf8545", "#9c3f38"
        figure, axes = self._draw(self.classes.clip(max=INFINITE), labels, colours)
        first, second = np.meshgrid(*2 * [np.linspace(1e-3, 1 - 1e-3, 700)])
        inside = (second < first) & (first + second < 1) & (first + 2 * second > 1)
        for margin, style, label in [
            (theorems.efficiency_margin, "dotted", "A': efficient below"),
            (theorems.inefficiency_margin, "solid", "C': inefficient above"),
            (theorems.infinite_variance_margin, "dashed", "D: infinite within"),
        ]:
            values = np.full(first.shape, np.nan)
            values[inside] = margin(first[inside], second[inside])
            axes.contour(first, second, values, [0], colors="k", linestyles=style, linewidths=0.8)
            axes.plot([], [], "k", linestyle=style, linewidth=0.8, label=label)
        figure.legend(loc="outside lower center", ncols=2, fontsize=8, columnspacing=1)
        return figure

    def plot_onset(self) -> "Figure":
        """Return Figure 4: the level at which the variance becomes infinite."""
        colours = "#f3c9c2", "#dd8c82", "#b5524a", "#3d1512"
        figure, axes = self._draw(self.classes - INFINITE, CLASSES[INFINITE:], colours)
        axes.plot([0, 1 / 3, 1, 0], [1, 1 / 3, 0, 1], color="grey", linewidth=0.6)
        axes.set(xlim=(0.3, 0.55), ylim=(0.3, 0.55))
        figure.legend(loc="outside lower center", fontsize=8)
        return figure

    def _draw(
        self, values: Array, labels: Sequence[str], colours: Sequence[str]
    ) -> tuple["Figure", "Axes"]:
        from matplotlib.colors import ListedColormap
        from matplotlib.figure import Figure

        figure = Figure(figsize=(3.4, 4.0), layout="constrained")
        axes, palette = figure.subplots(), ListedColormap(list(colours))
        shown = np.where(values < 0, np.nan, values)
        axes.pcolormesh(*self.rates, shown, cmap=palette, vmin=-0.5, vmax=len(colours) - 0.5)
        for value in np.unique(values[values >= 0]):
            axes.fill([], [], color=colours[value], linewidth=0, linestyle="-", label=labels[value])
        axes.set(xlabel="μ, the first service rate", ylabel="ν, the second service rate")
        axes.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
        return figure, axes
