"""The figure that shows why an estimate can be believed, or why not."""

import math
from typing import TYPE_CHECKING

import numpy as np

from isframework.report import diagnostics_states, style
from isframework.schemes.results import Z_95, Estimate
from isframework.verification.findings import Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CAPTION = (
    "From a fresh sample of the same scheme. Paths should keep near the most likely one. The tail "
    "of the weights should fall faster than the dotted line, or else their variance is infinite. "
    "The running estimate should settle without sudden jumps. Where the map is marked, a path can "
    "gather weight without getting nearer to the set."
)


@style.journal()
def diagnostics(result: Estimate, findings: Findings) -> "Figure":
    """The weights and the running estimate, below the paths and the faults if there are any."""
    from matplotlib.figure import Figure

    has_states = findings.paths is not None or findings.likeliest is not None
    figure = Figure(figsize=(style.PAGE, 5.4 if has_states else 2.8))
    panels = figure.subplots(1 + has_states, 2, squeeze=False)
    if has_states:
        diagnostics_states.draw_paths(panels[0, 0], findings)
        diagnostics_states.draw_faults(panels[0, 1], findings)
    _draw_tail(panels[-1, 0], findings)
    _draw_progress(panels[-1, 1], findings, result)
    answer = "no estimate" if result.value is None else f"{result.quantity} {result.value}"
    figure.suptitle(f"{result.scheme}: {answer} ({result.status})", parse_math=False)
    return figure


def _draw_tail(axes: "Axes", findings: Findings) -> None:
    logs = np.sort(findings.log_weights[findings.log_weights > -np.inf])[::-1]
    index = "" if findings.tail_index is None else f", index {findings.tail_index:z.2f}"
    axes.set_title(f"The tail of the weights{index}")
    if not len(logs):
        return diagnostics_states.remark(axes, f"None of {len(findings.log_weights):,} runs hit.")
    weights = np.exp(logs - np.logaddexp.reduce(logs) + math.log(len(logs)))
    ranks = np.unique(np.geomspace(1, len(logs), 400).round().astype(int))
    shares, shown = ranks / len(logs), weights[ranks - 1].clip(1e-300)
    axes.loglog(shown, shares, ".", label=f"{len(logs):,} hits")
    anchor = max(1, min(int(3 * math.sqrt(len(logs))), len(logs) // 5))  # As for the index.
    ends = np.array([anchor, 1])
    border = max(weights[anchor - 1], 1e-300) * np.sqrt(anchor / ends)
    axes.loglog(border, ends / len(logs), ":", color="k", label="edge of finite variance")
    axes.set_xlim(min(max(shown[-1], 0.01), 0.1), 2 * max(weights[0], border[-1], 5))
    axes.set(xlabel="weight over the mean of the hits", ylabel="share of hits that are as heavy")
    axes.set_ylim(top=40)
    axes.legend(loc="upper center", ncols=2)


def _draw_progress(axes: "Axes", findings: Findings, result: Estimate) -> None:
    runs, logs, errors = findings.progress
    axes.set_title("The running estimate")
    if not len(runs):
        return diagnostics_states.remark(axes, "There is no estimate.")
    stated = result.log10_value is not None and math.isfinite(result.log10_value)
    scale = (result.log10_value or 0.0) * math.log(10) if stated else logs[-1]
    ratios = np.exp((logs - scale).clip(max=300))
    shown = runs >= min(runs[-1] / 300, result.runs / 2)
    runs, ratios, widths = runs[shown], ratios[shown], (Z_95 * errors.clip(max=10) * ratios)[shown]
    axes.fill_between(runs, ratios - widths, ratios + widths, color="0.85", label="95% interval")
    axes.semilogx(runs, ratios, marker="." if len(runs) < 40 else "", label="a fresh sample")
    axes.axhline(1, color="k", linestyle=":", linewidth=0.6)
    own = Z_95 * (result.rel_error or 0.0)
    if stated:
        axes.errorbar(result.runs, 1, own, fmt="o", color="C1", capsize=2, label="the result")
    reach = max(float((abs(ratios - 1) + widths / 2)[len(runs) // 8 :].max()), own, 1e-6)
    axes.set_ylim(max(0, 1 - 1.2 * reach), 1 + 1.6 * reach)
    axes.set(xlabel="runs", ylabel=f"estimate over {'the result' if stated else 'its last value'}")
    axes.legend(loc="upper right", frameon=True, edgecolor="none")
