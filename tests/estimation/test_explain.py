"""`explain`: elasticities, steps, ways, nodes and the page."""

import math

import numpy as np
import pytest
from scipy import optimize

import isframework as isf
from isframework.estimation.elasticities import Differences, counts, times_and_rates
from isframework.estimation.neighbours import Neighbours
from isframework.laws import Exponential, Lognormal
from isframework_plugins.networks import Node, QueueNetwork, Source
from pages import command
from support import lone, rows, strict_json

ROWS = rows("curves")
KEYS = {"seed": 1, "workers": 1}


def differences(problem):
    result, rng = isf.estimate(problem, **KEYS), np.random.default_rng(1)
    near = Neighbours(result, isf.Settings(**KEYS), rng, isf.exact)
    found = Differences(problem, near, times_and_rates(problem))
    assert found.find().status == "ok"
    return dict(zip(found.paths, zip(found.values, found.errors, strict=True), strict=True))


@pytest.mark.parametrize("number", [8, 9, 10, 11, 12, 13, 15])
def test_elasticities_are_those_of_the_reference(number):
    found, wanted = differences(ROWS[number]["problem"]), ROWS[number]["elasticity"]
    assert found.keys() == wanted.keys()
    for path, (value, error) in found.items():
        assert abs(value - wanted[path]) <= 4 * error < 0.04 * max(wanted.values())


def test_a_fixed_time_has_an_elasticity_too():
    """This far out, the stay in M/D/1 has the tail that Cramér and Lundberg give."""

    def log_tail(service):
        tilt = optimize.brentq(lambda t: 80 * math.expm1(service * t) - t, 1, 200)
        share = (1 - 80 * service) / (80 * service * math.exp(service * tilt) - 1)
        return math.log(share) - tilt * (ROWS[3]["event"]["time"] - service)

    value, error = differences(ROWS[3]["problem"])["model.node.a.service.value"]
    assert abs(value - (log_tail(0.010001) - log_tail(0.009999)) / 2e-4) <= 4 * error < 3


def test_numbers_are_found_as_they_were_given():
    service = Lognormal(median=0.018, p99=0.06)
    node = Node("weights", service, servers=4, capacity=9, replicas=2, next={"b": 0.5})
    source = Source("weights", Exponential(mean=0.01), batch=2, timeout=1.5)
    problem = isf.Problem(QueueNetwork(source, [node, Node("b", Lognormal(1e-3, 2))]), isf.Loss())
    assert [path.removeprefix("model.") for path in times_and_rates(problem)] == [
        *("source.1.gaps.mean", "source.1.timeout.value", "node.weights.service.median"),
        *("node.weights.service.p99", "node.b.service.mean"),
    ]
    assert [path.removeprefix("model.node.") for path in counts(problem)] == [
        *("weights.servers", "weights.capacity", "weights.replicas", "b.servers")
    ]


def test_a_heavy_tail_is_explained_by_one_long_service():
    result = isf.explain(ROWS[14]["problem"], "twisted", rel_error=0.03, **KEYS)
    assert (result.status, result.elasticities[0].path) == ("ok", "model.node.a.service.mean")
    for path, value in ROWS[14]["elasticity"].items():
        assert abs((found := result.elasticity(path)).value - value) <= 4 * found.error < 1.3
    assert result.ways[0].share > 0.9
    assert result.ways[0].summary.startswith("one service at a of about 1")
    (node,), (step,) = result.nodes, result.steps
    assert (node.load, node.throughput) == (0.5, 50)
    assert abs(node.mean_length - 1) <= 4 * node.error
    alone = math.exp(-Lognormal(0.01, 1).hazard(np.array([1.0]))[0])  # Nearly nobody then waits.
    assert abs(step.factor * float(result.estimate) / alone - 1) <= 0.05 + 4 * step.rel_error


def test_the_command_writes_a_page_with_both_ways_and_names_as_text(tmp_path):
    """A burst fills either queue, and each is as likely as its load to the power of the level."""
    (tmp_path / "a.toml").write_text(
        """[model]
        kind = "network"
        source = [{to = "<i>$a", gaps = {dist = "exponential", rate = 1}},
                  {to = "b", gaps = {dist = "exponential", rate = 1}}]
        node = [{name = "<i>$a", service = {dist = "exponential", rate = 3}, capacity = 12},
                {name = "b", service = {dist = "exponential", rate = 3}, capacity = 13}]
        [event]
        kind = "loss"
        """
    )
    words = "explain", "a.toml", "--json", "--seed", 1, "--out", "a.html", "--plot", "a.png"
    status, out, _ = command(*words, cwd=tmp_path)
    found, page = strict_json(out), (tmp_path / "a.html").read_text(encoding="utf-8")
    assert (status, found["status"], found["estimate"]["scheme"]) == (0, "ok", "exact")
    at_b = [way for way in found["ways"] if "queue at b" in way["summary"]]
    assert abs(sum(way["share"] for way in at_b) - 0.25) <= 4 * at_b[0]["error"] < 0.2
    assert "a burst of arrivals from source 2" in at_b[0]["summary"]
    factors = {step["path"]: step["factor"] for step in found["steps"]}
    assert factors["model.node.b.capacity"] == pytest.approx(0.75 + 0.25 / 3, rel=1e-4)
    assert "<i>" not in page
    assert "&lt;i&gt;$a" in page
    assert page.count("<img") == page.count('src="data:image') >= 5
    assert (tmp_path / "a.png").stat().st_size


def test_an_impossible_event_has_nothing_to_explain():
    result = isf.explain(
        isf.Problem(lone(Exponential(1), Exponential(2), capacity=3), isf.Total(9))
    )
    assert (result.estimate.p, result.elasticities, result.ways) == ("0", (), ())


def test_a_page_needs_a_folder(tmp_path):
    with pytest.raises(isf.InputError, match="folder that exists"):
        isf.explain("example:tandem", out=tmp_path / "none" / "a.html")
