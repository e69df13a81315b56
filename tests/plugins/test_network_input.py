"""What a `network` model refuses, and what it says of itself."""

import copy
import math

import pytest

import isframework as isf
from isframework.laws import Deterministic, Erlang, Exponential, Gamma, Lognormal, Uniform
from isframework_plugins.networks import Node, QueueNetwork, Source, Tandem
from support import assert_near, sampled

FAST = {"dist": "exponential", "rate": 9}
MODEL = {
    "kind": "network",
    "source": [
        {"to": "web", "gaps": {"dist": "exponential", "rate": 1}},
        {"to": "db", "rates": [0, 2], "switching": [[0, 1], [3, 0]]},
    ],
    "node": [
        {"name": "web", "service": FAST, "capacity": 5, "next": {"db": 0.6}},
        {"name": "db", "service": FAST, "capacity": 3, "when_full": "block"},
    ],
}


def load(part="node", number=1, event=None, **keys):
    model = copy.deepcopy(MODEL)
    model[part][number - 1] |= keys
    return isf.load({"model": model, "event": event or {"kind": "total", "level": 8}})


@pytest.mark.parametrize(
    ("part", "number", "keys", "message"),
    [
        ("source", 1, {"to": "wbe"}, "source 1: unknown node 'wbe'. Did you mean 'web'"),
        ("node", 1, {"next": {"dbs": 0.5}}, "next of node 'web'.*Did you mean 'db'"),
        ("node", 1, {"next": {"db": 0.7, "web": 0.4}}, "node 'web': next sums to 1.1"),
        ("node", 1, {"next": {"db": -0.1}}, "node 'web': next.db must not be negative"),
        ("node", 1, {"next": {"db": 0.1, "DB": 0.1}}, "twice"),
        ("node", 2, {"next": "db"}, "cannot leave the network from node 'db'"),
        ("source", 1, {"to": "db"}, "nothing reaches node 'web'"),
        ("node", 2, {"name": "Web"}, "two nodes are called 'Web'"),
        ("node", 2, {"service": {"dist": "pareto", "shape": 1, "mean": 1}}, "'db'.*no finite mean"),
        ("node", 2, {"when_full": "blocks"}, "Did you mean 'block'"),
        ("node", 2, {"server": 2}, "node 'db'.*Did you mean 'servers'"),
        ("node", 2, {"servers": 100_001}, "at most 100,000"),
        ("node", 2, {"capacity": 0}, "capacity must be at least 1"),
        ("source", 2, {"switching": [[0, 1]]}, "source 2: switching has length 1"),
        ("source", 2, {"switching": [[0, 1], [1, 0, 1]]}, "source 2: switching row 2 has length 3"),
        ("source", 2, {"switching": [[0, 1], [0, 0]]}, "from mode 1 to mode 2 and back"),
        ("source", 2, {"switching": [[0, -1], [1, 0]]}, "row 1 has a negative rate"),
        ("source", 2, {"switching": None}, "needs switching"),
        ("source", 2, {"rates": [0, 0]}, "zero in every mode"),
        ("source", 2, {"gaps": FAST}, "either gaps"),
        ("source", 1, {"batch": FAST}, "whole numbers"),
        ("source", 1, {"batch": {"dist": "discrete", "values": [1, 2.5]}}, "whole numbers"),
        ("node", 1, {"replicas": 20_001}, "at most 20,000"),
        ("node", 1, {"replicas": 2, "dispatch": "all", "need": 3}, "need is 3, but replicas is 2"),
        ("node", 1, {"need": 1}, 'need goes with dispatch = "all"'),
        ("node", 1, {"class": {"defualt": {"capacity": 1}}}, "'web'.*Did you mean 'default'"),
        ("node", 1, {"discipline": "priority"}, "order.*Give both"),
        ("node", 1, {"discipline": "shared", "patience": 1}, "patience.*shared.*Use a timeout"),
        ("node", 1, {"discipline": "shared"}, "block.*'db'.*shared.*'web'.*Use when_full"),
        ("node", 1, {"up": 5}, "up goes with down"),
        ("node", 1, {"servers": [1, 2]}, "goes with durations"),
        ("node", 1, {"room": 9}, "needs a size"),
        ("node", 1, {"helped_by": ["dv"]}, "helped_by of node 'web'.*unknown node 'dv'"),
        ("node", 2, {"replicas": 2}, "block.*its replicas"),
        ("source", 1, {"cancel": True}, "cancel goes with timeout"),
        ("source", 1, {"retries": 3, "backoff": [1, 2]}, "lists 2 laws, but retries is 3"),
        ("source", 1, {"gaps": None, "population": 2 * 10**6 + 1, "think": 1}, "most 2,000,000"),
        ("source", 2, {"switching": None, "durations": [1, 1]}, "busy cycle.*durations.*within"),
    ],
)
def test_bad_input_names_its_place(part, number, keys, message):
    with pytest.raises(isf.InputError, match=message):
        load(part, number, **keys)


def test_an_order_must_name_every_class_and_an_event_only_those():
    sources = [Source("a", Exponential(1), class_=name) for name in ("paid", "free")]
    with pytest.raises(isf.InputError, match="order of node 'a' leaves out the class 'free'"):
        QueueNetwork(sources, Node("a", 0.1, discipline="priority", order=["paid"]))
    with pytest.raises(isf.InputError, match="Did you mean 'paid'"):
        isf.Problem(QueueNetwork(sources, Node("a", 0.1)), isf.Total(3, class_="payd"))


def test_a_storm_without_bound_has_no_long_run():
    network = QueueNetwork(Source("a", Exponential(1), timeout=9, retries=2), Node("a", 0.5))
    with pytest.raises(isf.InputError, match=r"load 1\.5 and never recovers.*mean-time"):
        isf.Problem(network, isf.Loss())


@pytest.mark.parametrize("part", ["source", "node"])
def test_too_many_parts_are_refused_before_any_is_read(part):
    with pytest.raises(isf.InputError, match=f"101 {part}s, past the limit of 100. Merge"):
        isf.load({"model": MODEL | {part: [None] * 101}, "event": {"kind": "loss"}})


def test_the_largest_network_is_accepted():
    nodes = [
        Node(f"n{i}", Lognormal(1, 1), 100_000, next={f"n{(i + 1) % 100}": 0.5}) for i in range(100)
    ]
    model = QueueNetwork([Source(node.name, Uniform(0, 1)) for node in nodes], nodes)
    assert not isf.Problem(model, isf.Total(500, ask="long-run")).model.notes()


def ring(first, second, **more):
    return QueueNetwork(
        Source("a", Exponential(1)),
        [
            Node("a", Exponential(3), 1, 2, next=more.pop("next", "b"), when_full=first, **more),
            Node("b", Exponential(3), 1, 2, next={"a": 0.5}, when_full=second),
        ],
    )


@pytest.mark.parametrize("second", ["block", "repeat"])
def test_blocking_that_can_deadlock_is_refused(second):
    with pytest.raises(isf.InputError, match="'a', 'b' can deadlock"):
        ring("block", second)


def test_blocking_that_always_clears_is_not():
    ring("block", "drop")
    ring("repeat", "block")
    ring("block", "repeat", next={"b": 0.9})
    ring("block", "block", patience=Exponential(1))


def test_a_file_and_python_give_one_model_and_paths_reach_into_it():
    problem = load(servers=2)
    assert problem.model == QueueNetwork(
        [Source("web", Exponential(1)), Source("db", rates=(0, 2), switching=((0, 1), (3, 0)))],
        [
            Node("web", Exponential(9), 2, 5, next={"db": 0.6}),
            Node("db", Exponential(9), capacity=3, when_full="block"),
        ],
    )
    assert load().replace("model.node.web.servers", 2) == problem
    assert load().replace("model.node.web.next.db", 0.1) == load(next={"db": 0.1})
    assert load().replace("model.source.1.gaps.mean", 4).model.arrival_rates.tolist() == [0.25, 0.5]
    assert all(problem.replace(path, problem.value_at(path)) for path in problem.paths())


def test_a_start_may_give_the_mode_and_one_that_does_not_is_remarked_on():
    assert load(event={"kind": "total", "level": 8, "start": [1, 0, 1, 0]}).starts[1] == 1
    assert "typical" in " ".join(isf.exact(load()).warnings)
    with pytest.raises(isf.InputError, match="more services under way at node 'web'"):
        isf.exact(load(event={"kind": "total", "level": 8, "start": [0, 3, 1, 1]}))


@pytest.mark.parametrize("model", [Tandem(1, (1,), (8,), (3,)), load(servers=8, capacity=3).model])
def test_a_capacity_below_the_servers_gets_a_remark(model):
    assert "3, is below its 8 servers" in model.notes()[0]


def line(rate, *nodes):
    names = [*"abc"[: len(nodes)], None]
    parts = [Node(names[i], next=names[i + 1], **keys) for i, keys in enumerate(nodes)]
    return QueueNetwork(Source("a", Exponential(rate)), parts)


ONE, SLOW = {"service": Exponential(1)}, {"service": Exponential(0.6)}
TIGHT = ONE | {"capacity": 1, "when_full": "block"}


@pytest.mark.parametrize(
    ("model", "load"),
    [
        (line(1, {"service": Lognormal(2, 1), "servers": 2}), 1),
        (line(2, ONE | {"patience": Erlang(2, 1)}), None),
        (line(2, ONE | {"capacity": 9}), None),
        (line(0.9, ONE, SLOW | {"capacity": 4}), None),
        (line(0.9, ONE, SLOW | {"capacity": 4, "when_full": "block"}), 1.5),
        # One place passes on the share 1 / (1 + rate) of its arrivals.
        (line(1, ONE | {"capacity": 1}, SLOW), None),
        (line(3, ONE | {"capacity": 1}, SLOW), 0.75 / 0.6),
        # Two equal servers with no buffer between them pass 2/3 of their rate, or 1/2 by repeats.
        (line(0.6, ONE, TIGHT), None),
        (line(0.8, ONE, TIGHT), 1.2),
        (Tandem(0.499, (1, 1), capacity=(math.inf, 1)), None),
        (Tandem(0.5, (1, 1), capacity=(math.inf, 1)), 1),
        (Tandem(0.6, (1, 1), capacity=(math.inf, 1)), 1.2),
        (Tandem(2, (1, 3), capacity=(math.inf, 5)), 2),
    ],
)
def test_overload_is_judged_with_losses_and_blocking(model, load):
    if load is None:
        assert model.overload() is None
        return
    with pytest.raises(isf.InputError, match=r"no steady state: node \S+ is unstable") as refusal:
        isf.Problem(model, isf.Total(5, ask="long-run"))
    stated = str(refusal.value).split("load ")[1].removeprefix("about ").split()[0].rstrip(".,")
    assert float(stated) == pytest.approx(load, rel=0.05)


def test_an_overload_that_no_formula_shows_is_found_by_plain_paths():
    model = line(0.8, {"service": Deterministic(1)}, TIGHT)  # Its load is 0.8 (1 + 1/e).
    with pytest.raises(isf.InputError, match="no steady state"):
        isf.estimate(isf.Problem(model, isf.Total(5, ask="long-run")), "crude")


@pytest.mark.parametrize("event", [isf.Total(2), isf.Loss()])
def test_customers_who_never_meet_give_zero_with_the_reason(event):
    def foregone(gap, back=0.0):
        nodes = [
            Node("a", Uniform(0, 0.1), capacity=1, next="b"),
            Node("b", Deterministic(0.2), next={"a": back}),
        ]
        return event.foregone(QueueNetwork(Source("a", Uniform(gap, 1)), nodes))

    assert foregone(0.3)[0] == 0
    assert foregone(0.29) is None
    assert foregone(0.99, back=0.01) is None


def test_a_time_that_is_very_short_is_no_tie():
    # With a service of 0 at the first node, each customer would just have left when the next came.
    nodes = [Node("a", Gamma(0.05, mean=0.01), next="b"), Node("b", Deterministic(1))]
    problem = isf.Problem(QueueNetwork(Source("a", isf.laws.Discrete((1, 9))), nodes), isf.Total(2))
    assert_near(sampled(problem, "crude", 0.01), 0.5)
