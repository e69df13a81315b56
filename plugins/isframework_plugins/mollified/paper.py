"""Both figures, both forms over levels, and the decomposition. The paper prints no numbers."""

import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

import isframework as isf
from isframework_plugins.mollified.scheme import Mollified
from isframework_plugins.networks import Tandem
from isframework_plugins.surfaces import plot_minimum

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MODEL = Tandem(0.1, (0.45, 0.45))
_LEVELS = 20, 40, 100, 200, 400
_FORMS = "gradient", "mixture"


class Deboer2007(isf.Paper):
    """Figures 1 and 2, both forms over levels, and the terms of the decomposition."""

    citation = Mollified.citation.partition(", after")[0]

    def reproduce(self, lab: isf.Lab) -> Iterator[isf.Table | isf.Plot]:
        yield from _figures()
        settings = [(form, eps) for eps in (None, 0.02) for form in _FORMS]
        rows = [_row(lab, level, *setting) for setting in settings for level in _LEVELS]
        caption = (
            "At (0.1, 0.45, 0.45). The paper proves that the efficiency ratio tends to 2 if ε and "
            "δ follow Assumption 1, as the default schedule does. A fixed ε does not. The verdict "
            "sets the estimate against the exact p."
        )
        yield isf.Table("levels", caption, rows, group_by=["Form", "ε"])
        yield isf.Plot("errors", "The exact error per run, where it is finite.", _errors(rows))

        terms, plots = [], []
        for form in _FORMS:
            for level in (40, 100):
                lab.announce(f"the decomposition of the {form} form at level {level}")
                problem = isf.Problem(_MODEL, isf.Total(level))
                verification = isf.verify(problem, Mollified(form=form), seed=lab.seed)
                terms.append(_terms(form, level, verification))
            caption = f"The terms of the {form} form at level 100, on the paths that overflow."
            plots.append(isf.Plot(f"terms-{form}", caption, verification.plot()))
        caption = (
            "Mean terms of log L on paths that overflow. By Lemma 1 they sum to log L for the "
            "gradient form, and by (21) they bound it for the mixture. The excess is the most by "
            "which a path misses that. Lemma 2 bounds the curvature in one step."
        )
        yield isf.Table("terms", caption, terms)
        yield from plots


def _figures() -> Iterator[isf.Plot]:
    from matplotlib.figure import Figure

    soft_min = Mollified(eps=0.05, delta=0.3).subsolution(isf.Problem(_MODEL, isf.Total(100)))
    caption = (
        "Figure 1: the least of the three affine pieces of (4), and where each is least. The paper "
        "gives no numbers for it. Here the rates are (0.1, 0.45, 0.45), and δ = 0.3."
    )
    yield isf.Plot("figure-1", caption, plot_minimum(soft_min, "W", 1.0, below_diagonal=True))

    figure, x = Figure(), np.linspace(-1, 1, 401)[:, None]
    axes = figure.subplots()
    axes.plot(x, np.minimum(x / 2, -x), label="the minimum")
    for eps in (0.05, 0.1, 0.2):
        mollified = isf.SoftMin([isf.Affine([0.5]), isf.Affine([-1])], eps)
        axes.plot(x, mollified.value(x), label=f"ε = {eps}")
    axes.set(xlabel="$x$", ylabel="$W(x)$")
    axes.legend()
    caption = "Figure 2: the mollified minimum (5) of x/2 and −x, for values of ε of our choosing."
    yield isf.Plot("figure-2", caption, figure)


def _solve(problem: isf.Problem, scheme: Mollified) -> list[float | None]:
    solved = isf.exact(problem, scheme, tolerance=1e-4)
    return [solved.log10_p, solved.rel_error_per_run]


def _row(lab: isf.Lab, level: int, form: str, eps: float | None) -> dict[str, Any]:
    problem, scheme = isf.Problem(_MODEL, isf.Total(level)), Mollified(eps=eps, form=form)
    ours = lab.estimate(problem, scheme, runs=10**7 if lab.full else 10**6)
    solved = lab.saved([level, form, eps], functools.partial(_solve, problem, scheme))
    log10_p, error = map(float, solved)
    ratio = 10 ** ((ours.log10_p or -math.inf) - log10_p)
    verdict = "agrees" if abs(ratio - 1) < 4 * error / math.sqrt(ours.runs) else "differs"
    if error > 0.1 * math.sqrt(ours.runs):
        verdict = "infinite variance" if error == math.inf else "too few runs for this variance"
    return {
        "Form": form,
        "ε": "schedule" if eps is None else f"fixed {eps}",
        "Level": level,
        "Measured p": ours.p and f"{float(ours.p):.3e}",
        "Exact p": f"{10**log10_p:.3e}",
        "Exact error per run": error,
        "Efficiency ratio": f"{2 + math.log10(1 + error**2) / log10_p:.3f}",
        "Status": ours.status,
        "Verdict": verdict,
    }


def _terms(form: str, level: int, verification: isf.Verification) -> dict[str, Any]:
    paths, identity, lemma = (
        verification.paths,
        verification["decomposition"],
        verification["lemma 2"],
    )
    assert paths is not None
    terms = {"log L": paths.log_ratio, **paths.terms()}
    terms.pop("mixing", None)
    return {
        "Form": form,
        "Level": level,
        **{name: f"{term[paths.overflowed].mean():z.2f}" for name, term in terms.items()},
        "Excess": max(identity.evidence["largest_gap"], 0.0),
        "Printed bound": lemma.evidence["bound"],
        "Measured curvature": lemma.evidence["worst"],
        "Verdict": "agrees" if identity.passed and lemma.passed else "differs",
    }


def _errors(rows: list[dict[str, Any]]) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure()
    axes = figure.subplots()
    for first in range(0, len(rows), len(_LEVELS)):
        errors = [row["Exact error per run"] for row in rows[first : first + len(_LEVELS)]]
        label = f"{rows[first]['Form']}, ε: {rows[first]['ε']}"
        axes.loglog(_LEVELS, errors, marker="o", label=label)
    axes.set(xlabel="level", ylabel="error per run")
    axes.set_xticks(_LEVELS, map(str, _LEVELS))
    axes.set_xticks([], minor=True)
    axes.legend()
    return figure
