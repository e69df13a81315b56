"""The networks on which `fitted` is measured, each with its true answer where one is known."""

import json
from functools import reduce
from pathlib import Path

import attrs
import numpy as np

import isframework as isf
from isframework_plugins.networks import Jackson, Tandem


@attrs.frozen(slots=False)
class Shortest(isf.JumpModel):
    """Parallel servers. An arrival joins the shortest queue, with ties broken by lot."""

    arrival: float
    service: tuple[float, ...]

    @property
    def jumps(self):
        unit = np.eye(len(self.service), dtype=int)
        return [*unit, *-unit]

    def rates(self, states):
        shortest = states == states.min(axis=1, keepdims=True)
        return [*(self.arrival * shortest.T / shortest.sum(axis=1)), *self.service]


@attrs.frozen(slots=False)
class Fork(isf.JumpModel):
    """Each arrival gives every server a task."""

    arrival: float
    service: tuple[float, ...]

    @property
    def jumps(self):
        unit = np.eye(len(self.service), dtype=int)
        return [unit.sum(axis=0), *-unit]

    def rates(self, states):
        return [self.arrival, *self.service]


@attrs.frozen(slots=False)
class Slowdown(isf.JumpModel):
    """A tandem whose first server slows down when the second queue is at 80% of the level."""

    threshold: float = 80
    jumps = (1, 0), (-1, 1), (0, -1)

    def rates(self, states):
        return [0.1, np.where(states[:, 1] >= self.threshold, 0.15, 0.7), 0.2]

    def at_level(self, level):
        return attrs.evolve(self, threshold=0.8 * level)


@attrs.frozen(slots=False)
class Priority(isf.JumpModel):
    """One server, which takes the first class that has a customer."""

    arrival: float
    service: tuple[float, ...]

    @property
    def jumps(self):
        unit = np.eye(len(self.service), dtype=int)
        return [*unit, *-unit]

    def rates(self, states):
        first = states.cumsum(axis=1) == states
        return [self.arrival] * len(self.service) + list((first * self.service).T)


def _large(row):
    lines = (Path(__file__).parents[1] / "reference" / "large.jsonl").read_text().splitlines()
    entry = json.loads(lines[row])
    return isf.load({key: entry[key] for key in ("model", "event")}), 10 ** entry["log10_p"]


def _case(model, event, truth):
    return isf.Problem(model, event), truth


def _long_run(model, event):
    """A network of product form, and the long-run fraction of time in the set."""
    lengths = np.arange(1, event.level + 1500)
    ratios = model.throughputs / np.array(model.service)
    laws = [
        np.cumprod([1, *(ratio / np.minimum(lengths, servers))])
        for ratio, servers in zip(ratios, model.server_counts, strict=True)
    ]
    laws = [law / law.sum() for law in laws]
    if isinstance(event, isf.AnyQueue):
        truth = -np.expm1(sum(np.log1p(-law[event.level :].sum()) for law in laws))
    elif isinstance(event, isf.Queue):
        truth = laws[event.queue - 1][event.level :].sum()
    else:
        truth = reduce(lambda a, b: np.convolve(a, b)[: len(a)], laws)[event.level :].sum()
    return _case(model, attrs.evolve(event, ask="long-run"), truth)


SIX = 2.5, 2, 3, 2.2, 2.6, 2.4

OVERFLOW = {
    "tandem-equal": _case(Tandem(0.1, (0.45, 0.45)), isf.Total(100), 1.66561e-63),
    "tandem-first": _case(Tandem(0.1, (0.35, 0.55)), isf.Total(100), 2.6896e-54),
    "tandem-heavy": _case(Tandem(0.9, (1, 1.05, 1.02)), isf.Total(200), 8.089e-8),
    "six-last": _case(Tandem(1, SIX, None, (8,) * 5 + (20,)), isf.Queue(20, queue=6), 3.7040066e-7),
    "six-total": _case(Tandem(1, SIX, None, (10,) * 6), isf.Total(36), 9.870304e-9),
    "shortest-4": _case(Shortest(2, (1, 1.2, 0.8, 1)), isf.AnyQueue(12), 4.39599e-13),
    "fork-4": _case(Fork(1, (2, 2.2, 2.5, 3)), isf.Total(80), 3.735805e-11),
    "slowdown": _case(Slowdown(), isf.Queue(100, queue=2), 3.5471e-32),
    "loaded-2": _large(5),
    "loaded-3": _large(6),
    "parallel-6": _large(4),
    "priority-6": _case(Priority(0.1, (1, 1.2, 1.4, 1.6, 1.8, 2)), isf.Queue(30, queue=6), None),
    "jackson-8-queue": _large(0),
    "jackson-8-total": _large(1),
    "jackson-6-any": _large(2),
    "jackson-12-total": _large(3),
}

LONG_RUN = {
    "long-upstream": _long_run(Tandem(0.1, (0.35, 0.55)), isf.Queue(40, queue=2)),
    "long-servers": _long_run(Tandem(50, (1,), (100,)), isf.Total(130)),
    "long-pipeline": _long_run(Tandem(100, (40, 25, 200, 20), (4, 8, 1, 8)), isf.AnyQueue(64)),
    "long-busy-6": _long_run(Tandem(0.8, (1,) * 6), isf.Total(160)),
    "long-jackson-12": _long_run(_large(3)[0].model, isf.Total(70)),
}


def random_problem(seed, most_states=30_000):
    """A Jackson network with routing, servers, capacities, event and start all drawn."""
    rng = np.random.default_rng(seed)
    while True:
        model = _random_network(rng)
        event = _random_event(model, rng)
        lengths = np.minimum(model.limits, event.lowered(model.nodes).longest())
        if event.lowered(model.nodes).size(lengths) <= most_states and not event.foregone(model):
            return isf.Problem(model, event)


def _random_network(rng):
    nodes = int(rng.integers(1, 5))
    routing = rng.random((nodes, nodes)) * (rng.random((nodes, nodes)) < 0.5)
    routing *= rng.uniform(0.2, 0.9, (nodes, 1)) / routing.sum(axis=1, keepdims=True).clip(1e-9)
    arrival = rng.uniform(0.1, 1, nodes) * (rng.random(nodes) < 0.6) + 0.2 * np.eye(nodes)[0]
    servers = rng.choice([1, 1, 1, 2, 3, 6], nodes)
    flows = np.linalg.solve(np.eye(nodes) - routing.T, arrival).clip(0.05)
    service = flows / servers / rng.uniform(0.1, 0.85, nodes)
    capacity = np.where(rng.random(nodes) < 0.6, rng.integers(3, 40, nodes), np.inf)
    return Jackson(*(part.tolist() for part in (arrival, service, routing, servers, capacity)))


def _random_event(model, rng):
    level, kind = int(rng.integers(10, 70)), rng.integers(5)
    start = None
    if rng.random() < 0.3:
        lengths = rng.dirichlet(np.full(model.nodes, 0.5)) * rng.uniform(0.1, 0.8) * level
        start = np.minimum(lengths, model.limits).astype(int).tolist()
    if kind < 2:
        return isf.Total(level, start=start)
    if kind == 2:
        return isf.Queue(level, queue=int(rng.integers(model.nodes)) + 1, start=start)
    shares = rng.choice([0.4, 0.7, 1.0], model.nodes).tolist()
    return (isf.AnyQueue if kind == 3 else isf.AllQueues)(level, shares=shares, start=start)
