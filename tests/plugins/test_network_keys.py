"""The further keys of a network, each against a formula or a small chain that is written out."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import isframework as isf
from isframework.laws import Discrete, Exponential, Lognormal, Uniform
from isframework_plugins.networks import Node, QueueNetwork, Source
from support import PlainOnClocks, assert_near, sampled

ONE = Exponential(1)


def solved(sources, nodes, event):
    return float(isf.exact(isf.Problem(QueueNetwork(sources, nodes), event)))


def simulated(sources, nodes, event):
    return sampled(isf.Problem(QueueNetwork(sources, nodes), event), PlainOnClocks(), 0.02)


def close(value):
    return pytest.approx(value, rel=3e-6)


def steady(start, moves):
    """The long-run share of each state. `moves` gives pairs of a next state and a rate."""
    states, rates = [start], {}
    for state in states:
        for target, rate in moves(*state):
            if rate:
                states += [target] * (target not in states)
                pair = states.index(state), states.index(target)
                rates[pair] = rates.get(pair, 0) + rate
    matrix = np.zeros((len(states),) * 2)
    matrix[tuple(np.transpose(list(rates)))] = list(rates.values())
    shares = linalg.null_space((matrix - np.diag(matrix.sum(axis=1))).T)[:, 0]
    return dict(zip(states, shares / shares.sum(), strict=True))


def erlang_loss(load, servers):
    return stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)


def test_endless_servers_hold_a_poisson_number_at_any_instant():
    source, event = Source("a", Exponential(3)), isf.Total(4, ask="at", time=1.5)
    truth = stats.poisson.sf(3, 3 * -math.expm1(-1.5))
    assert solved(source, Node("a", ONE, math.inf), event) == close(truth)
    truth = stats.poisson.sf(3, 3 * (1.5 - 1.5**2 / 4))
    assert_near(simulated(source, Node("a", Uniform(0, 2), math.inf), event), truth)


def test_a_node_with_no_service_only_routes():
    nodes = [Node("in", 0, next={"a": 0.25}), Node("a", ONE, 3, 3)]
    assert solved(Source("in", Exponential(8)), nodes, isf.Loss()) == close(erlang_loss(2, 3) / 4)


def test_a_server_that_goes_off_finishes_its_task():
    node = Node("a", Exponential(2), [1, 0], 1, durations=[1, 3])
    moves = [[0, 1, 0], [2, 0, 0], [0, 2, 0]], [[0, 0, 1], [2, 0, 0], [0, 0, 0]]
    on, off = (np.array(rates) - np.diag(np.sum(rates, axis=1)) for rates in moves)
    start = np.eye(3)[[0, 1, 1]]  # Empty, served or waiting. When a shift starts, none waits.
    law = linalg.expm(on)[0] @ linalg.expm(3 * off) @ start @ linalg.expm(on)
    truth = 1 - (law @ linalg.expm(0.5 * off))[0]
    assert solved(Source("a", ONE), node, isf.Total(1, ask="at", time=5.5)) == close(truth)


def test_a_held_server_is_busy_for_the_whole_attempt_and_counts_once():
    nodes = [Node("a", ONE, 3, 3, next="b", hold=True), Node("b", Exponential(0.5), 3)]
    loss = erlang_loss(3, 3)
    assert solved(Source("a", ONE), nodes, isf.Loss()) == close(loss)
    assert solved(Source("a", ONE), nodes, isf.Total(3, ask="long-run")) == close(loss)


def test_a_hedge_gives_the_sooner_of_two_times():
    law, event = stats.lognorm(math.log(2) ** 0.5, scale=2**-0.5), isf.Delay(time=1.5)
    node = Node("a", Lognormal(1, 1), math.inf, replicas=3, hedge=0.5)
    assert_near(simulated(Source("a", ONE), node, event), law.sf(1.5) * law.sf(1))


def test_a_hedge_needs_room():
    def moves(fresh, spent, pairs):
        """A task whose copy found no room has spent its hedge."""
        yield (fresh + 1, spent, pairs), (2 - fresh - spent - 2 * pairs) / 2
        yield (fresh - 1, spent, pairs), fresh
        yield (fresh, spent - 1, pairs), spent
        yield ((0, 0, 1) if fresh + spent == 1 else (fresh - 1, spent + 1, 0)), 3 * fresh
        yield (0, 0, 0), 2 * pairs

    shares = steady((0, 0, 0), moves)
    loss = sum(share * (a + b + 2 * pairs) / 2 for (a, b, pairs), share in shares.items())
    node = Node("a", ONE, capacity=1, replicas=2, hedge=Exponential(3))
    assert solved(Source("a", ONE), node, isf.Loss()) == close(loss)


def test_a_helper_takes_the_longest_waiter_when_it_has_no_queue():
    nodes = [Node("a", ONE, capacity=4, helped_by=["b"]), Node("b", ONE, capacity=2)]

    def moves(own, waiting, guest, theirs):
        """At a: in service, waiting, and served at b. Then the tasks of b."""
        if own + waiting + guest < 4:
            place = 0 if not own else 1 if guest or theirs else 2
            yield tuple(np.eye(4, dtype=int)[place] + (own, waiting, guest, theirs)), 1.5
        yield (own, waiting, guest, theirs + 1), 0.5 * (theirs < 2)
        yield (int(waiting > 0), max(waiting - 1, 0), guest, theirs), own
        left = theirs - (not guest)
        helps = int(waiting > 0 and left == 0)
        yield (own, waiting - helps, helps, left), guest or theirs > 0

    full = sum(share for state, share in steady((0,) * 4, moves).items() if sum(state[:3]) == 4)
    sources = [Source("a", Exponential(1.5)), Source("b", Exponential(0.5))]
    assert solved(sources, nodes, isf.Loss(queue="a")) == close(0.75 * full)


def test_stragglers_finish_and_a_full_replica_is_skipped():
    keys = {"replicas": 2, "dispatch": "all", "need": 1, "stragglers": "finish", "capacity": 1}
    for partial in (False, True):
        shares = steady((0,), lambda n, p=partial: [((2,), n == 0 or p), ((n - 1,), n)])
        loss = shares[2,] + shares[1,] * (not partial)
        node = Node("a", ONE, partial=partial, **keys)
        assert solved(Source("a", ONE), node, isf.Loss()) == close(loss)


def test_a_health_check_loses_only_when_every_replica_is_down():
    keys = {"replicas": 3, "up": Exponential(1), "down": Exponential(9), "avoid_down": True}
    for dispatch in ("random", "round-robin", "shortest", "two-choices"):
        node = Node("a", 0, dispatch=dispatch, **keys)
        assert solved(Source("a", ONE), node, isf.Loss()) == close(1e-3)


def test_each_retry_has_its_own_backoff():
    source = Source("a", ONE, timeout=1, cancel=True, retries=2, backoff=[0.5, 2])
    node, fails = Node("a", ONE, math.inf), math.exp(-1)
    late = fails**2 * (math.exp(-0.25) - fails)  # The third attempt begins at 4.5.
    assert_near(simulated(source, node, isf.Delay(time=4.75)), late / (1 - fails**3))
    event = isf.Delay(time=4.75, failed="late")
    assert_near(simulated(source, node, event), late + fails**3)


def test_a_room_holds_sizes_as_the_kaufman_roberts_formula_says():
    source = Source("a", Exponential(2), size=Discrete((1, 3)))
    for node, loads in [
        (Node("a", ONE, math.inf, room=6), (1, 1)),
        (Node("a", servers=math.inf, room=6, speed=2), (0.5, 1.5)),
    ]:
        weights = [0, 0, 1]
        for held in range(1, 7):
            weights.append((loads[0] * weights[-1] + 3 * loads[1] * weights[-3]) / held)
        truth = (weights[-1] + sum(weights[-3:])) / 2 / sum(weights)
        assert_near(simulated(source, node, isf.Loss()), truth)


def test_during_counts_those_who_arrive_in_that_part_of_a_round():
    source, node = Source("a", rates=[3, 0], durations=[2, 40]), Node("a", ONE, capacity=1)
    truth = integrate.quad(lambda time: 0.75 * -math.expm1(-4 * time), 0.1, 0.6)[0] / 0.5
    event = isf.Loss(during=(0.1, 0.6))
    assert solved(source, node, event) == close(truth)
    assert_near(simulated(source, node, event), truth)


def test_a_horizon_asks_whether_anybody_is_late_by_then():
    node, event = Node("a", ONE, math.inf), isf.Delay(time=2, horizon=5)
    late = integrate.quad(lambda stay: (5 - stay) * math.exp(-stay), 2, 5)[0]
    assert_near(simulated(Source("a", ONE), node, event), -math.expm1(-late))


def test_a_hedge_in_a_fork_covers_each_task():
    node = Node("a", ONE, math.inf, replicas=3, dispatch="all", hedge=0.5)
    truth = 1 - (1 - math.exp(-1.5 - 1)) ** 3
    assert_near(simulated(Source("a", ONE), node, isf.Delay(time=1.5)), truth)


def test_the_calm_before_a_storm_is_not_the_long_run():
    def answer(capacity):
        clients = Source("a", Exponential(0.7), timeout=40, retries=3)
        network = QueueNetwork(clients, Node("a", ONE, capacity=capacity))
        return sampled(isf.Problem(network, isf.Total(3, ask="long-run")), "crude", 0.05)

    stormy, capped = answer(100), answer(20)
    assert stormy.status == "unreliable"
    assert "mean-time" in stormy.warnings[0]
    assert capped.status != "unreliable"
    assert_near(capped, 0.7**3)


def test_paths_on_clocks_own_up_to_a_start_that_is_not_typical():
    source = Source("a", rates=[0, 3], switching=[[0, 1], [1, 0]])
    network = QueueNetwork(source, Node("a", Exponential(2), discipline="lifo"))
    event = isf.Total(3, ask="mean-time", start="typical")
    assert sampled(isf.Problem(network, event), "crude", 0.01).status == "unreliable"


def test_a_timetable_is_sampled_and_solved_alike():
    source, node = Source("a", rates=[0.5, 3], durations=[4, 1]), Node("a", Exponential(2))
    problem = isf.Problem(QueueNetwork(source, node), isf.Total(4, ask="long-run"))
    assert_near(sampled(problem, "crude", 0.02), float(isf.exact(problem)))


@pytest.mark.parametrize(
    ("path", "target", "most", "setting"),
    [
        ("model.node.a.replicas", 0.05, 3, 2),
        ("model.source.1.retries", 0.5, 1, 0),
        ("model.node.a.class.free.capacity", 0.15, 3, 2),
    ],
)
def test_size_varies_a_key_that_is_not_in_the_file(path, target, most, setting):
    sources = [Source("a", Exponential(0.5), class_=name, backoff=ONE) for name in ("paid", "free")]
    network = QueueNetwork(sources, Node("a", ONE, capacity=3, dispatch="shortest"))
    sized = isf.size(isf.Problem(network, isf.Loss(class_="paid")), path, target, between=(0, most))
    assert (sized.setting, sized.status) == (setting, "ok")


def test_size_finds_a_fixed_timeout():
    source = Source("a", ONE, timeout=1, cancel=True)
    problem = isf.Problem(QueueNetwork(source, Node("a", ONE, math.inf)), isf.Loss())
    keys = {"scheme": "crude", "rel_error": 0.05, "seed": 1}
    sized = isf.size(problem, "model.source.1.timeout", math.exp(-2), **keys)
    assert 2 <= sized.setting < 2.4
