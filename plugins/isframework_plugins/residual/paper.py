"""The paper's tables, figures and conjecture, with `critical-path` as an independent reference."""

import csv
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import isframework as isf
from isframework.laws import Deterministic, Exponential, Uniform
from isframework_plugins.networks import GeneralTandem
from isframework_plugins.residual import conjecture, figures
from isframework_plugins.residual.scheme import Residual

PRINTED_RUNS = 10**6

MODELS = {
    4: (GeneralTandem(Deterministic(1.1), (Uniform(0, 2), Uniform(0, 2))), 0.06),
    5: (GeneralTandem(Deterministic(1.1), (Uniform(0, 2), Uniform(0.5, 1.5))), 0.07),
    6: (GeneralTandem(Deterministic(1.1), (Uniform(0.5, 1.5), Uniform(0, 2))), 0.01),
    7: (GeneralTandem(Exponential(0.5), (Uniform(0, 3), Uniform(0, 3))), 0.025),
    8: (GeneralTandem(Exponential(0.5), (Uniform(0, 3), Uniform(0, 2))), 0.025),
    9: (GeneralTandem(Exponential(0.5), (Uniform(0, 2), Uniform(0, 3))), 0.01),
}
"""Each table's model, and its ε times √N."""

_ILLUSTRATED = MODELS[8][0], MODELS[9][0]


def printed(table: int) -> list[dict[str, float]]:
    """Return the rows of the paper's `table` with this number."""
    lines = Path(__file__).with_name("printed.csv").read_text().splitlines()
    rows = [{key: float(text) for key, text in row.items()} for row in csv.DictReader(lines)]
    return [row for row in rows if row["table"] == table]


class Buijsrogge2019(isf.Paper):
    """Tables 4 to 9, Figures 2 to 6, and the evidence for Conjecture 1."""

    citation = Residual.citation

    def reproduce(self, lab: isf.Lab) -> Iterator[isf.Table | isf.Plot]:
        tables = {}
        for number, (model, scale) in MODELS.items():
            tuned = lab.estimate(isf.Problem(model, isf.Total(100)), "critical-path", runs=1)
            rows = [_row(lab, model, scale, row, tuned.options) for row in printed(number)]
            arrival = f"{model.arrival.name} arrivals with mean {model.arrival.expectation:g}"
            services = " and ".join("U[{:g}, {:g}]".format(*law.support) for law in model.service)
            caption = (
                f"With {arrival}, services {services}, and ε = {scale}/√N. Overflows are per "
                "million runs. The efficiency is the log of the second moment over the log of p, "
                "and 2 at best. The reference is critical-path, and z is the printed estimate's "
                "distance from it in standard errors."
            )
            tables[number] = rows
            yield isf.Table(f"table-{number}", caption, rows, list(_differences(rows)))
        yield from (figures.ratios(tables), figures.efficiencies(tables))
        rows = [row for number in MODELS for row in _conjecture_rows(lab, number)]
        yield isf.Table("conjecture", conjecture.CAPTION, rows, [conjecture.CAVEAT], ["Table"])
        yield figures.exponents(rows)
        yield from figures.illustrations(*_ILLUSTRATED)


def _conjecture_rows(lab: isf.Lab, table: int) -> Iterator[dict[str, Any]]:
    (model, scale), hits, before = MODELS[table], 5000 if lab.full else 200, None
    for level in (
        int(row["level"]) for row in printed(table) if row["level"] in (20, 60, 180, 500)
    ):
        lab.announce(f"Conjecture 1 on Table {table} at level {level}")
        problem = isf.Problem(model, isf.Total(level))
        rng = np.random.default_rng([lab.seed, table, level])
        compute = functools.partial(conjecture.evidence, problem, scale / level**0.5, hits, rng)
        cells = lab.saved(["conjecture", table, level, hits], compute)
        verdict = before and ("supports" if cells["Exponent"] < before else "does not support")
        yield {"Table": table, "Level": level, **cells, "Verdict": verdict}
        before = cells["Exponent"]


def _differences(rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """Where we differ from the print, and why."""
    reasons: dict[str, tuple[Callable[[Mapping[str, Any]], bool], str]] = {
        "the printed estimate is too low": (
            lambda row: "too low" in row["Verdict"],
            "The scheme's weights are heavy-tailed, so a sample usually lacks the rare paths that "
            "carry much of the mean, and shows too small an error.",
        ),
        "the printed estimate is too high": (
            lambda row: "too high" in row["Verdict"],
            "By chance, one of the 78 is three standard errors out for about one seed in five. "
            "Repeat it with another.",
        ),
        "the overflow counts differ": (
            lambda row: "counts differ" in row["Verdict"],
            "Counts have no heavy tail, so if that repeats with another seed, the schemes differ.",
        ),
        "the efficiencies differ by over 0.02": (
            lambda row: (
                abs(float(row["Measured efficiency"]) - float(row["Printed efficiency"])) > 0.02
            ),
            "A sample's second moment rests on its few largest weights. It varies from seed to "
            "seed, and fewer runs usually make the scheme look better.",
        ),
    }
    for what, (applies, why) in reasons.items():
        if levels := [str(row["Level"]) for row in rows if applies(row)]:
            yield f"At N = {', '.join(levels)} {what}. {why}"


def _efficiency(result: isf.Estimate) -> str:
    """The paper's AE, from the sample's own second moment."""
    if not (result.log10_p and result.sample_rel_error):
        return "nan"
    spread = math.log10(1 + (result.runs - 1) * result.sample_rel_error**2)
    return f"{2 + spread / result.log10_p:.4f}"


def _row(
    lab: isf.Lab,
    model: GeneralTandem,
    scale: float,
    row: Mapping[str, float],
    shares: Mapping[str, Any],
) -> dict[str, Any]:
    problem = isf.Problem(model, isf.Total(int(row["level"])))
    runs = PRINTED_RUNS if lab.full else int(PRINTED_RUNS * min(6 / row["seconds"], 1))
    ours = lab.estimate(problem, "residual", {"eps": scale / problem.level**0.5}, runs=runs)
    share = row["overflows"] / PRINTED_RUNS
    spread = math.sqrt(share * (1 - share) * (1 / runs + 1 / PRINTED_RUNS))
    counts_agree = abs(ours.hits / runs - share) < 4 * spread

    # A first look is cheap. Only a printed value in doubt gets a long one.
    for work in (5, 60) if lab.full else (0.3, 3):
        goal = {"rel_error": min(row["rel_error"] / 3, 0.02), "max_work": work, "max_seconds": 600}
        reference = lab.estimate(problem, "critical-path", shares, **goal)
        truth, error = float(reference.p or "nan"), reference.rel_error or math.nan
        z = (row["p"] - truth) / math.hypot(row["p"] * row["rel_error"], truth * error)
        if abs(z) < 2:
            break
    verdict = "agrees" if abs(z) < 3 else f"print too {'low' if z < 0 else 'high'}"
    return {
        "Level": problem.level,
        "Printed p": f"{row['p']:.3e}",
        "Printed error": row["rel_error"],
        "Measured p": f"{float(ours.p or 0):.3e}",
        "Measured error": ours.rel_error,
        "Printed efficiency": f"{row['efficiency']:.4f}",
        "Measured efficiency": _efficiency(ours),
        "Runs": runs,
        "Status": ours.status,
        "Printed overflows": int(row["overflows"]),
        "Measured overflows": round(ours.hits / runs * PRINTED_RUNS),
        "Reference p": f"{truth:.3e}",
        "Reference error": error,
        "z": round(z, 1),
        "Verdict": verdict if counts_agree else f"counts differ; estimate: {verdict}",
    }
