"""Random small networks, sampled blind and held to the exact solver.

    python tests/benchmarks/random_networks.py [phase_type] [twins]

`phase_type` draws every part of a network, and runs `twisted`. `twins` draws systems whose answer
hangs on something slow or rare, and runs `auto`. There a Weibull law of shape 1.0001 stands in for
the exponential one, so that the problem must be sampled.
"""

import collections
import contextlib
import math

import numpy as np
from harness import main, report

import isframework as isf
from isframework.laws import Discrete, Erlang, Exponential, Hyperexponential, Weibull
from isframework_plugins.networks import Node, QueueNetwork, Source

PROBLEMS = 100


def powers(rng, low, high):
    return float(10 ** rng.uniform(low, high))


def any_law(rng, mean):
    if (kind := rng.integers(4)) == 3:
        chance = rng.uniform(0.02, 0.3)
        return Hyperexponential([chance, 1 - chance], [2 * chance / mean, 2 * (1 - chance) / mean])
    return Erlang(int(kind) + 1, mean=mean) if kind else Exponential(mean=mean)


def any_question(rng, level, asks=("overflow", "long-run", "mean-time", "within", "loss")):
    if (ask := str(rng.choice(asks))) == "loss":
        return isf.Loss()
    return isf.Total(level, ask=ask, time=powers(rng, 0.7, 4) if ask == "within" else None)


def any_network(rng, _):
    names, rate = "abc"[: rng.integers(1, 4)], rng.uniform(0.15, 0.6)
    source = Source("a", any_law(rng, 1 / rate))
    if rng.random() < 0.3:
        sleeps = powers(rng, -2, 0)
        switching = [[0, sleeps * powers(rng, -8, -1)], [sleeps, 0]]
        source = Source("a", rates=[rate, rate * rng.uniform(1.5, 4)], switching=switching)
    nodes, room = [], 0
    for name, after in zip(names, [*names[1:], "a"], strict=True):
        servers, capacity = int(rng.integers(1, 4)), int(rng.integers(5, 30 // len(names) + 2))
        chance = rng.uniform(0, 0.25) if after == "a" else rng.choice([1, rng.uniform(0.3, 1)])
        service, room = any_law(rng, servers * rng.uniform(0.3, 1)), room + capacity
        nodes.append(Node(name, service, servers, capacity, next={after: float(chance)}))
    return QueueNetwork(source, nodes), any_question(rng, int(room * rng.uniform(0.5, 0.95)))


def awkward_network(rng, exponential):
    kind, capacity, rate = rng.integers(5), int(rng.integers(8, 25)), rng.uniform(0.1, 0.5)
    source, node = Source("a", exponential(1 / rate)), Node("a", exponential(1), capacity=capacity)
    if kind < 2:  # Modes that last long, or one that is seldom entered.
        sleeps = powers(rng, -5, -2.5) if kind else powers(rng, -2.5, -0.5)
        switching = [[0, sleeps * powers(rng, -2 if kind else -7, 0)], [sleeps, 0]]
        source = Source("a", rates=[rate, rate + rng.uniform(0.3, 1.2)], switching=switching)
    elif kind == 2:  # A rare long service, at a pool with little room to wait.
        servers, chance = int(rng.integers(3, 9)), powers(rng, -6, -2)
        service = Hyperexponential([chance, 1 - chance], [chance * powers(rng, 0.3, 2), 1])
        capacity = servers + int(rng.integers(3))
        node = Node("a", service, servers, capacity)
    elif kind == 3:  # Gaps that are now and then very short, and tend to come alone.
        chance, capacity = powers(rng, -3, -1), int(rng.integers(4, 9))
        source = Source("a", Hyperexponential([chance, 1 - chance], [1e3, rate / 10]))
        node = Node("a", exponential(1), capacity=capacity)
    else:  # A rare large batch.
        batch = Discrete((1, int(capacity * rng.uniform(0.4, 1))), (1, powers(rng, -10, -3)))
        source = Source("a", exponential(1 / rate), batch=batch)
    return QueueNetwork(source, node), any_question(
        rng, capacity, ["loss", "long-run", "mean-time"]
    )


def drawn(make, seed, stand_in=lambda mean: Weibull(1.0001, mean)):
    """A problem, and the exact answer to its twin."""
    for attempt in range(100):
        laws = stand_in, lambda mean: Exponential(mean=mean)
        problem, twin = (
            isf.Problem(*make(np.random.default_rng([seed, attempt]), law)) for law in laws
        )
        with contextlib.suppress(isf.SolverError, isf.NotApplicableError):
            return problem, float(isf.exact(twin, max_states=200_000))
    raise AssertionError("no problem was small enough to solve")


def calibrate(make, scheme):
    counts, errors = collections.Counter(), []
    for seed in range(PROBLEMS):
        problem, truth = drawn(make, seed)
        blind = {"seed": seed, "exact_check": False, "workers": 1}
        result = isf.estimate(problem, scheme, rel_error=0.05, timeout=30, **blind)
        counts[result.status] += 1
        if result.status == "ok":
            # The stand-in moves an answer by up to a few parts in a thousand.
            error = math.hypot(result.rel_error, 3e-3 * (make is awkward_network))
            errors.append(abs(math.log(float(result) / truth)) / max(error, 1e-9))
        if result.status != "ok" or errors[-1] > 3:
            report(f"problem {seed}", f"{result.status}, {result.value} for {truth:.4g}")
    outside = sum(error > 1.96 for error in errors)
    report(f"{scheme}: statuses", dict(counts), "95 ok", counts["ok"] >= 0.95 * PROBLEMS)
    report("ok, and outside the interval", outside, "at most 7", outside <= 0.07 * PROBLEMS)
    report("the worst ok, in standard errors", f"{max(errors):.1f}", "below 5", max(errors) < 5)


def phase_type():
    calibrate(any_network, "twisted")


def twins():
    calibrate(awkward_network, "auto")


if __name__ == "__main__":
    main(phase_type, twins)
