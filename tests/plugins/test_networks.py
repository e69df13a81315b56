"""`reversal`, `splitting` and `cross-entropy` against exact solves."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import isframework as isf
from isframework_plugins.networks import Jackson
from support import CUSTOM, assert_agrees, each_row, rows

NETWORKS = rows("markov", "network")


@each_row(
    [r for r in rows("markov", "network", "tandem") if not isf.objections(r["problem"])["reversal"]]
)
def test_reversal_matches_the_reference_rows(row):
    result = isf.estimate(row["problem"], "reversal", seed=1)
    assert result.status == "ok"
    assert_agrees(result, row["log10_p"])


@st.composite
def networks(draw):
    nodes = draw(st.integers(1, 3))

    def listing(values):
        return draw(st.lists(st.sampled_from(values), min_size=nodes, max_size=nodes))

    routing = [listing([0, 0.1, 0.25]) for _ in range(nodes)]
    return Jackson([1, *listing([0, 0.5])[1:]], listing([4, 7]), routing, listing([1, 2, 9]))


EVENTS = [isf.Total(5), isf.Queue(4, queue=1), isf.AnyQueue(3), isf.AllQueues(2)]


@given(networks(), st.sampled_from(EVENTS))
def test_reversal_on_any_jackson_network(model, event):
    problem = isf.Problem(model, event)
    result, solved = (
        isf.estimate(problem, "reversal", runs=20_000, seed=1),
        isf.exact(problem, tolerance=1e-4),
    )
    if solved.p == "0":
        assert result.p == "0"
    else:
        assert_agrees(result, solved.log10_p)


def test_reversal_on_nine_nodes():
    assert_agrees(
        isf.estimate("example:nine-nodes", "reversal", seed=1), math.log10(9.41e-19), 1e-3
    )


@each_row(NETWORKS)
def test_splitting_agrees_on_every_kind_of_network(row):
    problem = row["problem"].at_level(5 if row["event"]["kind"] == "all" else 9)
    result = isf.estimate(problem, "splitting", rel_error=0.05, seed=1)
    assert_agrees(result, isf.exact(problem).log10_p)


def test_splitting_takes_its_levels_from_a_subsolution_if_there_is_one():
    row = rows("markov", "tandem")[0]
    for options, guide in [({}, "mollified"), ({"guide": "event"}, "event")]:
        result = isf.estimate(row["problem"], "splitting", options, rel_error=0.06, seed=1)
        assert result.options == {"guide": guide}
        assert_agrees(result, row["log10_p"])


@pytest.mark.parametrize(
    ("problem", "log10_p"),
    [(NETWORKS[i]["problem"], NETWORKS[i]["log10_p"]) for i in (0, 3, 4, 7, 8)]
    + [(problem, math.log10(p)) for problem, p in CUSTOM[::3]],
)
def test_cross_entropy_learns_a_good_measure(problem, log10_p):
    result = isf.estimate(
        problem, "cross-entropy", {"pilot_steps": 150_000}, rel_error=0.02, seed=1
    )
    assert (result.status, result.engine) == ("ok", "table")
    assert result.exact_rel_error_per_run < 10
    assert_agrees(result, log10_p)
