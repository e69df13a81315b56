"""The panels of the diagnostic figure that lie over the state space."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from isframework.base.arrays import Array
from isframework.verification.findings import Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 25
_ROUNDING = 1e-6


def draw_paths(axes: "Axes", findings: Findings) -> None:
    """Some paths and the heaviest, beside the most likely one. A single queue is drawn by step."""
    paths, plane = findings.paths, _Plane(findings)
    axes.set_title("Paths" if paths else "The most likely path. The sampler shows none of its own.")
    single = findings.part.model.nodes == 1

    def line(states: Array, **look: Any) -> None:
        across, up = plane(findings.part.model.queues(states))
        axes.plot(*((np.arange(len(up)), up) if single else (across, up)), **look)

    if paths:
        hits = paths.hits
        longest = np.argsort([-len(states) for states in paths.states], kind="stable")
        shown = np.sort(hits)[:_SHOWN] if len(hits) else longest[:_SHOWN]
        label = f"{len(hits)} of {len(paths)} hit" if len(hits) else f"none of {len(paths)} hit"
        for run in shown:
            look: dict[str, Any] = {
                "color": "0.55",
                "alpha": 0.5,
                "linewidth": 0.5,
                "linestyle": "-",
            }
            line(paths.states[run], label=label if run == shown[0] else None, **look)
        if len(hits) and np.ptp(paths.log_weights[hits]) > _ROUNDING:
            line(paths.states[hits[0]], color="C1", linestyle="-", label="the heaviest")
    if findings.likeliest is not None and not (single and paths):
        look = {"color": "C0", "linestyle": "--", "linewidth": 1.8, "marker": "o", "zorder": 3}
        axes.plot(*plane(findings.likeliest), label="the most likely", clip_on=False, **look)
    plane.frame(axes, "step" if single else None)
    axes.legend(loc="best")


def draw_faults(axes: "Axes", findings: Findings) -> None:
    """The states that were examined, marked where the inequality fails. The worst mark wins."""
    faults, plane = findings.faults, _Plane(findings)
    if faults is None:
        axes.set_title("Where the subsolution inequality fails")
        return remark(axes, "The scheme states neither a subsolution nor jump probabilities.")
    subject = (
        "A short cycle gains weight" if faults.by_cycles else "The subsolution inequality fails"
    )
    bad = faults.excess > _ROUNDING
    axes.set_title(f"{subject} in {bad.sum():,} of {len(bad):,} states")
    across, up = plane(faults.queues)
    order = np.argsort(-faults.excess, kind="stable")
    kept = order[np.unique(np.column_stack([across, up])[order], axis=0, return_index=True)[1]]
    size = float(np.clip(230 / max(np.ptp(across), np.ptp(up), 1), 1, 10)) ** 2
    look: dict[str, Any] = {"marker": "s", "linewidths": 0, "rasterized": True}
    axes.scatter(across[kept], up[kept], size, color="0.88", **look)
    if len(marked := kept[bad[kept]]):
        excess = faults.excess[marked].clip(max=100)
        colours: dict[str, Any] = {"c": excess, "cmap": "autumn_r", "vmin": 0, "vmax": excess.max()}
        marks = axes.scatter(across[marked], up[marked], max(size, 5), **look | colours)
        label = (
            "log likelihood ratio of the cycle" if faults.by_cycles else "shortfall, past the slack"
        )
        axes.figure.colorbar(marks, ax=axes, label=label)
    plane.frame(axes)


def remark(axes: "Axes", text: str) -> None:
    """Say why a panel is empty."""
    axes.text(0.5, 0.5, textwrap.fill(text, 45), ha="center", va="center", color="0.35")
    axes.set_axis_off()


class _Plane:
    """Shows one queue upward, and the sum of the others across. It is the one that ends longest."""

    def __init__(self, findings: Findings) -> None:
        self._model, paths = findings.part.model, findings.paths
        self._node = self._model.nodes - 1
        if self._model.nodes > 2 and findings.likeliest is not None:
            self._node = int(findings.likeliest[-1].argmax())
        elif self._model.nodes > 2 and paths and len(paths.hits):
            ends = np.array([paths.states[run][-1] for run in paths.hits])
            self._node = int(self._model.queues(ends).sum(axis=0).argmax())

    def __call__(self, queues: Array) -> tuple[Array, Array]:
        return queues.sum(axis=1) - queues[:, self._node], queues[:, self._node]

    def frame(self, axes: "Axes", across: str | None = None) -> None:
        from matplotlib.ticker import MaxNLocator

        names = [*self._model.node_names] or [f"queue {k + 1}" for k in range(self._model.nodes)]
        others = {1: "", 2: names[0]}.get(len(names), "the other queues together")
        axes.set_xlabel(across or others, parse_math=False)
        axes.set_ylabel(names[self._node], parse_math=False)
        if len(names) > 1:  # Paths along one axis would otherwise be spread over the whole panel.
            least = max(axes.get_xlim()[1], axes.get_ylim()[1]) / 2
            axes.set_xlim(-least / 20, max(axes.get_xlim()[1], least))
            axes.set_ylim(-least / 20, max(axes.get_ylim()[1], least))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True))
        if not (across or others):
            axes.set_xticks([])
