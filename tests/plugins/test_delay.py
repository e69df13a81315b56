"""Delay by its three routes: against the references, and against each other."""

import math

import pytest

import isframework as isf
from isframework.laws import Deterministic, Discrete, Exponential, Lognormal
from isframework_plugins.networks import GeneralTandem, Jackson, Node, QueueNetwork, Source, Tandem
from support import assert_near, rows, sampled

ROWS = rows("questions", "delay")
BRANCHES = Jackson((1, 0, 0.5), (1, 2, 2), ((0, 0.5, 0.3), (0, 0, 0), (0, 0, 0)), servers=(3, 1, 2))


pytestmark = pytest.mark.usefixtures("short_training")


def assert_twisted_gives(problem, truth):
    assert_near(sampled(problem, "twisted", 0.08), truth)


@pytest.mark.parametrize("row", ROWS[:5])
def test_the_tagged_customer_is_exact(row):
    result = isf.estimate(row["problem"], seed=1)
    assert (result.scheme, result.status) == ("tagged", "ok")
    assert result.log10_value == pytest.approx(row["log10_value"], abs=1e-8)


@pytest.mark.parametrize("row", [ROWS[0], *ROWS[5:7]])
def test_the_tilted_walk_has_the_references(row):
    result = isf.estimate(row["problem"], "lindley", seed=1)
    assert result.status == "ok"
    assert abs(10 ** (result.log10_value - row["log10_value"]) - 1) < 4 * result.rel_error


def test_twisted_has_a_heavy_tailed_wait():
    assert_twisted_gives(ROWS[7]["problem"], 10 ** ROWS[7]["log10_value"])


@pytest.mark.parametrize(
    ("model", "event"),
    [
        (BRANCHES, isf.Delay(time=10)),
        (Tandem(2, (1,), servers=(3,), capacity=(6,)), isf.Delay(time=10)),
        (Tandem(2, (1,), servers=(3,), capacity=(6,)), isf.Delay(time=0, part="wait")),
        (Jackson((1, 0), (3, 2), ((0, 0.8), (0.3, 0))), isf.Delay(time=8, queue=2, part="wait")),
        (Tandem(7, (1,), servers=(14,)), isf.Delay(time=16)),
        (Tandem(0.001, (1,)), isf.Delay(time=30)),
        (Tandem(5, (1,), capacity=(50,)), isf.Delay(time=60)),
    ],
    ids=["branches", "capacity", "any wait", "feedback", "never empty", "nothing happens", "full"],
)
def test_twisted_agrees_with_the_tagged_customer(model, event):
    problem = isf.Problem(model, event)
    assert_twisted_gives(problem, float(isf.estimate(problem, "tagged")))


def test_a_stay_of_exactly_the_time_is_not_late():
    model = GeneralTandem(Deterministic(0.3), (Discrete((0.1, 0.4), (3, 1)),))
    problem = isf.Problem(model, isf.Delay(time=0.7))
    tilted = isf.estimate(problem, "lindley", seed=1, rel_error=0.003)
    assert_twisted_gives(problem, float(tilted))
    later = isf.estimate(problem.replace("event.time", 0.75), "lindley", seed=1, rel_error=0.003)
    assert abs(float(later) / float(tilted) - 1) < 4 * math.hypot(later.rel_error, tilted.rel_error)


@pytest.mark.parametrize(
    "model",
    [
        Jackson((1, 0), (3, 2), ((0, 0.8), (0.3, 0))),
        Jackson((1, 0, 0), (3, 3, 3), ((0, 0.5, 0.5), (0, 0, 1), (0, 0, 0))),
        Tandem(1, (2, 2, 2), servers=(1, 2, 1)),
        Tandem(1, (2, 2), capacity=(5, 5)),
        QueueNetwork(Source("a", Exponential(1), batch=2), Node("a", Exponential(3))),
        GeneralTandem(Exponential(1), (Lognormal(0.5, 1),)),
    ],
)
def test_the_quick_routes_refuse_what_their_theorems_do_not_cover(model):
    objections = isf.objections(isf.Problem(model, isf.Delay(time=5)))
    assert objections["tagged"]
    assert objections["lindley"]
    assert objections["twisted"] is None


def test_the_tilted_walk_doubts_itself_when_it_leaps():
    model = GeneralTandem(Exponential(1), (Discrete((0.5, 1000), (1, 1e-9)),))
    result = isf.estimate(isf.Problem(model, isf.Delay(time=5)), "lindley", seed=1, runs=300)
    assert result.status == "unreliable"
