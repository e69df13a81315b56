"""Draws the figures of the manual into this folder: python docs/figures/draw.py"""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import isframework as isf
from isframework.report import style
from isframework_plugins.mollified import Mollified
from isframework_plugins.surfaces import plot_minimum

PROBLEM = isf.load("example:tandem", level=40)


def cost():
    figure, levels = Figure(figsize=(4.6, 2.6)), range(4, 41, 4)
    axes = figure.subplots()
    for scheme, label in [("crude", "plain simulation"), ("mollified", "importance sampling")]:
        errors = [isf.exact(PROBLEM.at_level(level), scheme).rel_error_per_run for level in levels]
        axes.plot(
            levels, [2 * math.log10(100 * error) for error in errors], marker="o", label=label
        )
    axes.set(xlabel="level N", ylabel="runs for an error of 1%")
    style.powers_of_ten(axes)
    axes.legend()
    return figure


def running():
    figure, runs = Figure(figsize=(style.PAGE, 2.4)), 30_000
    counts, exact = np.arange(1, runs + 1), float(isf.exact(PROBLEM))
    schemes = {"state-independent": "The swap of rates", "mollified": "With a subsolution"}
    for axes, scheme in zip(figure.subplots(1, 2, sharey=True), schemes, strict=True):
        for seed in range(8):
            weights = np.exp(isf.sample_paths(PROBLEM, scheme, runs=runs, seed=seed).log_weights)
            axes.semilogx(counts[99:], (weights.cumsum() / counts)[99:] / exact, "-", linewidth=0.7)
        axes.axhline(1, color="k", linestyle=":")
        axes.set(title=f"{schemes[scheme]}, eight seeds", xlabel="runs", ylim=(0, 2.5))
    figure.axes[0].set_ylabel("estimate over the exact value")
    return figure


def subsolution():
    pieces = Mollified(eps=0.05, delta=0.3).subsolution(PROBLEM)
    return plot_minimum(pieces, "W", 1.0, below_diagonal=True, scale=1)


def diagnostics():
    return isf.plot(isf.estimate(PROBLEM, "state-independent", runs=20_000, seed=1), runs=20_000)


def tail():
    service = {"dist": "lognormal", "median": "18 ms", "p99": "60 ms"}
    model = {
        "kind": "network",
        "source": [{"to": "api", "gaps": {"dist": "exponential", "rate": 120}}],
        "node": [{"name": "api", "servers": 4, "service": service}],
    }
    return isf.tail({"model": model, "event": {"kind": "delay", "time": 0.25}}, seed=1).plot()


if __name__ == "__main__":
    with style.journal():
        for draw in (cost, running, subsolution, diagnostics, tail):
            draw().savefig(Path(__file__).with_name(f"{draw.__name__}.png"), dpi=130)
