"""Tables 4 to 9, with `critical-path` as an independent witness."""

import csv
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import isframework as isf
from isframework.laws import Deterministic, Exponential, Uniform
from isframework_plugins.networks import GeneralTandem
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


def printed(table: int) -> list[dict[str, float]]:
    """The rows of one of the paper's tables."""
    lines = Path(__file__).with_name("printed.csv").read_text().splitlines()
    rows = [{key: float(text) for key, text in row.items()} for row in csv.DictReader(lines)]
    return [row for row in rows if row["table"] == table]


class Buijsrogge2019(isf.Paper):
    """Tables 4 to 9: the estimates and the overflow counts."""

    citation = Residual.citation

    def reproduce(self, lab: isf.Lab) -> Iterator[isf.Table]:
        for number, (model, scale) in MODELS.items():
            tuned = lab.estimate(isf.Problem(model, isf.Total(100)), "critical-path", runs=1)
            rows = [_row(lab, model, scale, row, tuned.options) for row in printed(number)]
            arrival = f"{model.arrival.name} arrivals with mean {model.arrival.expectation:g}"
            services = " and ".join("U[{:g}, {:g}]".format(*law.support) for law in model.service)
            caption = (
                f"With {arrival}, services {services}, and ε = {scale}/√N. Overflows are per "
                "million runs. The witness is critical-path, and z is the printed estimate's "
                "distance from it in standard errors. An estimate from heavy-tailed weights is "
                "usually low, with too small an error."
            )
            yield isf.Table(f"table-{number}", caption, rows)


def _row(
    lab: isf.Lab,
    model: GeneralTandem,
    scale: float,
    row: Mapping[str, float],
    shares: Mapping[str, Any],
) -> dict[str, Any]:
    problem = isf.Problem(model, isf.Total(int(row["level"])))
    runs = PRINTED_RUNS if lab.full else int(PRINTED_RUNS * min(3 / row["seconds"], 1))
    ours = lab.estimate(problem, "residual", {"eps": scale / problem.level**0.5}, runs=runs)
    share = row["overflows"] / PRINTED_RUNS
    spread = math.sqrt(share * (1 - share) * (1 / runs + 1 / PRINTED_RUNS))
    counts_agree = abs(ours.hits / runs - share) < 4 * spread

    # A first look is cheap. Only a printed value in doubt gets a long one.
    for work in (5, 60) if lab.full else (0.3, 3):
        goal = {"rel_error": min(row["rel_error"] / 3, 0.02), "max_work": work, "max_seconds": 600}
        witness = lab.estimate(problem, "critical-path", shares, **goal)
        truth, error = float(witness.p or "nan"), witness.rel_error or math.nan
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
        "Runs": runs,
        "Status": ours.status,
        "Printed overflows": int(row["overflows"]),
        "Measured overflows": round(ours.hits / runs * PRINTED_RUNS),
        "Witness p": f"{truth:.3e}",
        "Witness error": error,
        "z": round(z, 1),
        "Verdict": verdict if counts_agree else f"counts differ; estimate: {verdict}",
    }
