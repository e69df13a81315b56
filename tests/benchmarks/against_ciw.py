"""The `network` model against Ciw, on events that are not rare. It needs the `benchmark` extra.

Run it as: python tests/benchmarks/against_ciw.py
"""

import math
from collections import defaultdict

import ciw
import numpy as np
from ciw import dists, routing
from harness import in_turn, main, pace, report
from rivals import ciw_pace, simpy_pace
from scipy import stats

import isframework as isf
from isframework import laws
from isframework_plugins.networks import GeneralTandem, Node, QueueNetwork, Source

WARM_UP, HORIZON, REPLICATIONS = 100, 2400, 24
LATE = 2.55

POISSON, SERVICE = laws.Exponential(1), laws.Lognormal(0.8, 0.7)
THEIR_POISSON, THEIR_SERVICE = dists.Exponential(1), dists.Lognormal(*SERVICE.normal)


def lone(source=POISSON, theirs=None, **keys):
    """One node, in our words and in Ciw's."""
    source = source if isinstance(source, Source) else Source("a", source)
    usual = {
        "arrival_distributions": [THEIR_POISSON],
        "service_distributions": [THEIR_SERVICE],
        "number_of_servers": [1],
    }
    return QueueNetwork(source, Node("a", SERVICE, **keys)), usual | (theirs or {})


def classes(discipline, interruption):
    sources = [Source("a", laws.Exponential(0.4), class_=name) for name in ("high", "low")]
    node = Node("a", SERVICE, discipline=discipline, order=["high", "low"])
    return QueueNetwork(sources, node), {
        "arrival_distributions": {name: [dists.Exponential(0.4)] for name in node.order},
        "service_distributions": {name: [THEIR_SERVICE] for name in node.order},
        "number_of_servers": [1],
        "priority_classes": ({"high": 0, "low": 1}, [interruption]),
    }


def replicas(dispatch, router):
    node = Node("a", SERVICE, replicas=3, dispatch=dispatch)
    return QueueNetwork(Source("a", laws.Exponential(3)), node), {
        "arrival_distributions": [dists.Exponential(3), None, None, None],
        "service_distributions": [dists.Deterministic(0), *[THEIR_SERVICE] * 3],
        "number_of_servers": [math.inf, 1, 1, 1],
        "routing": routing.NetworkRouting([router, *(routing.Leave() for _ in range(3))]),
    }


def blocking():
    nodes = [
        Node("a", SERVICE, 2, 4, next={"b": 0.8}),
        Node("b", laws.Uniform(0, 1.6), 1, 2, when_full="block"),
    ]
    return QueueNetwork(Source("a", POISSON), nodes), {
        "arrival_distributions": [THEIR_POISSON, None],
        "service_distributions": [THEIR_SERVICE, dists.Uniform(0, 1.6)],
        "number_of_servers": [2, 1],
        "queue_capacities": [2, 1],
        "routing": [[0.0, 0.8], [0.0, 0.0]],
    }


def systems():
    """Each has a name, our network, Ciw's keys, and the keys of its simulation."""
    yield "A capacity", *lone(theirs={"queue_capacities": [2]}, capacity=3), {}
    batches = Source("a", laws.Exponential(0.5), batch=laws.Discrete((1, 4)))
    theirs = {
        "arrival_distributions": [dists.Exponential(0.5)],
        "batching_distributions": [dists.Pmf([1, 4], [0.5, 0.5])],
        "reneging_time_distributions": [dists.Uniform(1, 3)],
    }
    yield "Batches and patience", *lone(batches, theirs, patience=laws.Uniform(1, 3)), {}
    yield "Blocking", *blocking(), {}
    theirs = {"service_disciplines": [ciw.disciplines.LIFO]}
    yield "Last in, first out", *lone(theirs=theirs, discipline="lifo"), {}
    theirs = {"number_of_servers": [math.inf]}
    yield "Endless servers", *lone(theirs=theirs, servers=math.inf), {}
    yield "Sharing", *lone(theirs=theirs, discipline="shared"), {"node_class": ciw.PSNode}
    yield "Priorities", *classes("priority", False), {}
    yield "Preemption", *classes("preemptive", "resume"), {}
    ways = [2, 3, 4]
    yield "Round robin", *replicas("round-robin", routing.Cycle(ways)), {}
    yield "The shortest queue", *replicas("shortest", routing.LoadBalancing(ways)), {}
    peak = Source("a", rates=[0.4, 2], durations=[9, 3])
    theirs = {"arrival_distributions": [Timetable([0.4, 2], [9, 12])]}
    yield "Rates in turn", *lone(peak, theirs), {}
    theirs = {"number_of_servers": [ciw.Schedule([3, 0], [9, 12])]}
    yield "Shifts", *lone(theirs=theirs, servers=[3, 0], durations=[9, 3]), {}


class Timetable(dists.Distribution):
    """Ciw draws all of these arrivals at once, so each replication needs its own."""

    def __init__(self, rates, ends):
        self.keys, self.drawn = (rates, ends, HORIZON + 3 * WARM_UP), None

    def sample(self, t=None, ind=None):
        self.drawn = self.drawn or dists.PoissonIntervals(*self.keys)
        return self.drawn.sample(t, ind)


def by_ciw(keys, simulation_keys, seed):
    """The shares of requests that are lost, and of the others that are late, in the last class."""
    ciw.seed(seed)
    simulation = ciw.Simulation(ciw.create_network(**keys), **simulation_keys)
    simulation.simulate_until_max_time(HORIZON + 2 * WARM_UP)
    records = defaultdict(list)
    for record in simulation.get_all_records():
        if record.customer_class != "high":
            records[record.id_number].append(record)
    fates = [
        (own[-1].record_type != "service", own[-1].exit_date - own[0].arrival_date > LATE)
        for own in records.values()
        if WARM_UP <= own[0].arrival_date < WARM_UP + HORIZON
    ]
    lost, late = np.transpose(fates)
    return lost.mean(), late[~lost].mean()


def agreement():
    for name, network, keys, simulation_keys in systems():
        shares = np.array([by_ciw(keys, simulation_keys, seed) for seed in range(REPLICATIONS)])
        group, gaps = "low" if len(network.classes) > 1 else None, []
        for event, theirs in zip(
            [isf.Loss(), isf.Delay(time=LATE, class_=group)], shares.T, strict=True
        ):
            if theirs.any():
                ours = isf.estimate(isf.Problem(network, event), "crude", rel_error=0.005, seed=1)
                error = math.hypot(float(ours) * ours.rel_error, stats.sem(theirs))
                gaps.append((abs(float(ours) - theirs.mean()) / error, error / float(ours)))
        worst, error = max(gaps)
        report(name, f"{worst:.1f} standard errors of {error:.1%}", "under 4", worst < 4)


def steps():
    """Plain paths of one tandem: on clocks, in the kernel of `gi-tandem`, and in the others."""
    tandem = GeneralTandem(laws.Exponential(0.1), [laws.Exponential(0.45)] * 2)
    on_clocks = isf.Problem(tandem.other_form(), isf.Total(30, ask="at", time=1e5))
    ours = max(pace(on_clocks, "crude", runs=200) for _ in range(3))
    report("The engine of clocks", f"{ours:,.0f} events a second")
    for name, measure in [("SimPy", simpy_pace), ("Ciw", ciw_pace)]:
        theirs = measure(0.1, [0.45, 0.45], 200_000)
        report(name, f"{theirs:,.0f} events a second, or 1 for {ours / theirs:.0f} of ours")
    for law in (laws.Uniform(0, 1.6), SERVICE):
        own = isf.Problem(GeneralTandem(POISSON, [law] * 2), isf.Total(40))
        network = isf.Problem(own.model.other_form(), own.event)
        ratio = in_turn(
            lambda own=own: pace(own, "crude", runs=200_000),
            lambda network=network: pace(network, "crude", runs=50_000),
            3,
        )
        what = f"The kernel of `gi-tandem`, with {law.name} services"
        report(what, f"{ratio:.1f} times the engine of clocks", "over 1.5", ratio > 1.5)


if __name__ == "__main__":
    main(agreement, steps)
