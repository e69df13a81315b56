"""How the swap behaves over all rates of a two-node tandem: Figures 2 to 4 of de Boer (2006)."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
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
    """The index in `CLASSES` for the service rates (μ, ν), with λ = 1 − μ − ν."""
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
    with ThreadPoolExecutor(isf.Settings(workers=workers).workers) as pool:
        return list(pool.map(behaviour, points))


@attrs.frozen(eq=False)
class RegionMap:
    classes: Array
    """For each μ and ν on the grid, an index in `CLASSES`, or −1 where a node is unstable."""
    solved: Array
    """Where the class was solved for, and not taken from neighbours that all agree."""

    @classmethod
    def scan(
        cls, resolution: int = 120, solve: Callable[[Sequence[Point]], list[int]] = behaviours
    ) -> "RegionMap":
        """A grid of step 1 / resolution. It is solved coarsely, and then finely at the borders."""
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
        """Figure 3, with the curves of Figure 2."""
        labels = *CLASSES[:INFINITE], "infinite variance"
        colours = "#dddddd", "#7fb8a4", "#e8e2a0", "#f0b27a", "#b5524a"
        figure, axes = self._draw(self.classes.clip(max=INFINITE), labels, colours)
        first, second = np.meshgrid(*2 * [np.linspace(1e-3, 1 - 1e-3, 700)])
        inside = (second < first) & (first + second < 1) & (first + 2 * second > 1)
        for margin, style, label in [
            (theorems.efficiency_margin, "dotted", "A': efficient below (Theorem 6.6)"),
            (theorems.inefficiency_margin, "solid", "C': inefficient above (Theorem 4.1)"),
            (theorems.infinite_variance_margin, "dashed", "D: infinite within (Theorem 5.1)"),
        ]:
            values = np.full(first.shape, np.nan)
            values[inside] = margin(first[inside], second[inside])
            axes.contour(first, second, values, [0], colors="k", linestyles=style, linewidths=1.2)
            axes.plot([], [], "k", linestyle=style, linewidth=1.2, label=label)
        axes.legend(frameon=False, fontsize=8, loc="upper right")
        return figure

    def plot_onset(self) -> "Figure":
        """Figure 4: the level at which the variance becomes infinite."""
        colours = "#f3c9c2", "#dd8c82", "#b5524a", "#3d1512"
        figure, axes = self._draw(self.classes - INFINITE, CLASSES[INFINITE:], colours)
        axes.plot([0, 1 / 3, 1, 0], [1, 1 / 3, 0, 1], color="grey", linewidth=0.6)
        axes.set(xlim=(0.3, 0.55), ylim=(0.3, 0.55))
        axes.legend(framealpha=1, fontsize=8, loc="upper right")
        return figure

    def _draw(
        self, values: Array, labels: Sequence[str], colours: Sequence[str]
    ) -> tuple["Figure", "Axes"]:
        from matplotlib.colors import ListedColormap
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6.4, 6), layout="constrained")
        axes, palette = figure.subplots(), ListedColormap(list(colours))
        shown = np.where(values < 0, np.nan, values)
        axes.pcolormesh(*self.rates, shown, cmap=palette, vmin=-0.5, vmax=len(colours) - 0.5)
        for value in np.unique(values[values >= 0]):
            axes.fill([], [], color=colours[value], label=labels[value])
        axes.set(xlabel="μ, the first service rate", ylabel="ν, the second service rate")
        axes.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
        return figure, axes
