"""The bundled answers are what their script derives, and agree with the reference rows."""

import math

import pytest

import isframework as isf
from benchmarks import suite_values
from isframework_plugins.suite import Bundled
from support import rows

CASES = {case.name: case for case in Bundled().cases()}
SLOW = {
    *suite_values.SAMPLED,
    *suite_values.ROWS[1:],
    "pareto-wait",
    "backlog",
    "erlang-tandem",
    "heavy-traffic",
    "within-a-day",
}


@pytest.mark.parametrize("name", sorted(CASES.keys() - SLOW))
def test_a_value_is_what_the_script_derives(name):
    derived = suite_values.derive(name, CASES[name].problem)
    assert derived["log10_value"] == pytest.approx(CASES[name].log10_value, abs=1e-8)


def test_values_agree_with_the_reference_rows():
    compared = set()
    for row in rows("markov") + rows("general"):
        for case in CASES.values():
            if case.problem.to_table() == row["problem"].to_table():
                ratio = 10**case.log10_value / (row.get("p") or 10 ** row["log10_p"])
                assert abs(ratio - 1) < 4 * math.hypot(
                    case.rel_error, row.get("rel_error", 0), 1e-6
                )
                compared.add(case.name)
    assert compared >= {"feedback", "regular-uniform", "poisson-uniform"}


def test_the_embedded_chain_gives_the_reference_values():
    for row in rows("questions", "general", "heavy"):
        model, event = row["model"], row["event"]
        law = model["node"][0]["service"]
        if event["kind"] == "total" and law["dist"] in ("deterministic", "lognormal"):
            queue = {"kind": "gi-tandem", "arrival": model["source"][0]["gaps"], "service": [law]}
            value = suite_values.embedded(isf.load({"model": queue, "event": event}))[0]
            assert math.log10(value) == pytest.approx(row["log10_value"], abs=1e-6)
