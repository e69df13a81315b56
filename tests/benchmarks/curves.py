"""`tail` and `explain` against the reference: python tests/benchmarks/curves.py [SECTION]"""

import functools
import json
import math
import time

import numpy as np
from harness import HERE, main, report

import isframework as isf
from isframework.estimation.elasticities import Differences, times_and_rates
from isframework.estimation.neighbours import Neighbours

LINES = (HERE.parent / "reference" / "curves.jsonl").read_text().splitlines()
ROWS = dict(enumerate(map(json.loads, LINES), 1))
SEEDS = 100
_START = 1.0  # The seconds that any command takes to start, which costs are compared with.


def problem(row):
    return isf.load({"model": row["model"], "event": row["event"]})


def timed(call, *arguments, **keywords):
    start = time.process_time()
    return call(*arguments, **{"seed": 1, "workers": 1} | keywords), time.process_time() - start


def errors_of_tail(result, row):
    """The relative errors of the percentile and of the last point, each with its standard error."""
    found, last = result.percentile(row["quantile"]["tail"]), result.points[-1]
    gap = (last.log10_value - row["log10_value"]) * math.log(10)
    return (found.setting / row["quantile"]["time"] - 1, found.rel_error), (gap, last.rel_error)


def errors_of_explanation(result, row):
    """The same for each elasticity, over the largest, which comes first."""
    wanted = sorted(row["elasticity"].items(), key=lambda pair: -abs(pair[1]))
    found, largest = [result.elasticity(path) for path, _ in wanted], abs(wanted[0][1])
    return [
        ((one.value - value) / largest, one.error / largest)
        for one, (_, value) in zip(found, wanted, strict=True)
    ]


def against_rows(group, call, errors_of, most_error, most_cost, scheme):
    for number, row in ROWS.items():
        if row["group"] != group:
            continue
        timed(isf.estimate, problem(row), scheme, timeout=0.5)  # To load compiled code.
        alone = timed(isf.estimate, problem(row), scheme)[1]
        result, seconds = timed(call, problem(row), scheme)
        if result.status != "ok":
            report(f"Row {number}, {scheme}", result.warnings[0], "ok", False)
            continue
        errors = errors_of(result, row)
        z = max(abs(gap) / math.hypot(error, 1e-6) for gap, error in errors)
        report(
            f"Row {number}, {scheme}",
            f"{abs(errors[0][0]):.2%} off, z {z:.1f}, {seconds:.1f} s against {alone:.1f} s",
            f"{most_error:.0%}, 4, {most_cost} times",
            abs(errors[0][0]) <= most_error
            and z <= 4
            and seconds + _START <= most_cost * (alone + _START),
        )


def tails():
    for scheme in ("auto", "twisted"):
        against_rows("quantile", isf.tail, errors_of_tail, 0.01, 3, scheme)


def explanations():
    for scheme in ("auto", "twisted"):
        against_rows("elasticity", isf.explain, errors_of_explanation, 0.03, 5, scheme)


def calibrated(what, trial):
    """A `trial` gives the z of some numbers, or None if its result is not ok."""
    scores = np.array([z for seed in range(SEEDS) if (z := trial(seed)) is not None])
    missed, spread = np.mean(abs(scores) > 1.96), math.sqrt(np.mean(scores**2))
    figure = f"{len(scores)} ok; z has spread {spread:.2f}, at most {abs(scores).max():.1f}"
    report(what, f"{figure}; {missed:.1%} outside 95%", "5%", missed <= 0.05 + 0.04)


def percentiles():
    """Every percentile of M/M/1 and its mean, and then the far one of M/D/1."""
    model = {"kind": "tandem", "arrival": 1, "service": [2]}

    def exponential(seed):
        asked = {"model": model, "event": {"kind": "delay", "time": 14}}
        result = isf.tail(asked, "twisted", rel_error=0.02, seed=seed, workers=1)
        gaps = [(p.setting / -math.log(p.tail) - 1) / p.rel_error for p in result.percentiles[:7]]
        return [*gaps, (result.mean.value - 1) / result.mean.rel_error] * (
            result.status == "ok"
        ) or None

    def fixed(seed):
        result = isf.tail(problem(ROWS[4]), rel_error=0.02, seed=seed, workers=1)
        return np.divide(*errors_of_tail(result, ROWS[4])[0]) if result.status == "ok" else None

    calibrated("Percentiles and mean of M/M/1, twisted", exponential)
    calibrated("The percentile of row 4, auto", fixed)


def elasticities():
    """Row 12 has two ways that nearly tie, which is the worst case for long steps."""

    def of_row(number, scheme, seed):
        asked, keys = problem(ROWS[number]), {"rel_error": 0.02, "seed": seed, "workers": 1}
        result, rng = isf.estimate(asked, scheme, **keys), np.random.default_rng(seed)
        near = Neighbours(result, isf.Settings(**keys), rng, isf.exact)
        found = Differences(asked, near, times_and_rates(asked))
        if (result.status, found.find().status) != ("ok", "ok"):
            return None
        return (found.values - [*map(ROWS[number]["elasticity"].get, found.paths)]) / found.errors

    for number, scheme in [(16, "auto"), (12, "twisted")]:
        trial = functools.partial(of_row, number, scheme)
        calibrated(f"The elasticities of row {number}, {scheme}", trial)


if __name__ == "__main__":
    main(tails, explanations, percentiles, elasticities)
