"""The `network` model against Ciw, on events that are not rare. It needs the `benchmark` extra.

Run it as: python tests/benchmarks/against_ciw.py
"""

import ciw
import numpy as np
from harness import main, report

from isframework import laws
from isframework_plugins.networks import Node, QueueNetwork, Source

SYSTEMS = {
    "M/D/1/3": QueueNetwork(
        Source("a", laws.Exponential(0.8)), Node("a", laws.Deterministic(1), capacity=3)
    ),
    "Batches and lognormal patience": QueueNetwork(
        Source("a", laws.Uniform(0.2, 1.8), batch=laws.Discrete((1, 2, 4))),
        Node("a", laws.Weibull(0.7, 1), 3, 7, laws.Lognormal(1.5, 0.5)),
    ),
    "Two nodes blocked by a third": QueueNetwork(
        [Source("a", laws.Gamma(0.5, mean=1)), Source("b", laws.Uniform(0, 3))],
        [
            Node("a", laws.Lognormal(0.8, 1), 2, 4, next={"c": 0.8}),
            Node("b", laws.Uniform(0, 1), 1, 2, next={"c": 1}),
            Node("c", laws.Weibull(2, 0.6), 1, 2, when_full="block"),
        ],
    ),
    "Blocking in series, with feedback to an unlimited node": QueueNetwork(
        Source("a", laws.Exponential(0.4)),
        [
            Node("a", laws.Uniform(0, 1), next={"b": 1}),
            Node("b", laws.Lognormal(0.5, 1), capacity=1, next={"c": 0.9}, when_full="block"),
            Node("c", laws.Gamma(2.5, mean=0.6), capacity=1, next={"a": 0.2}, when_full="block"),
        ],
    ),
}
WARM_UP, HORIZON, REPLICATIONS = 100, 4000, 60


def in_ciw(law):
    """The same law, drawn by Ciw's own code."""
    match law:
        case None:
            return None
        case laws.Deterministic():
            return ciw.dists.Deterministic(law.value)
        case laws.Gamma():
            return ciw.dists.Gamma(law.shape, law.expectation / law.shape)
        case laws.Uniform():
            return ciw.dists.Uniform(law.low, law.high)
        case laws.Lognormal():
            return ciw.dists.Lognormal(*law.normal)
        case laws.Weibull():
            return ciw.dists.Weibull(law.scale, law.shape)
    return ciw.dists.Empirical([int(value) for value in law.values])


def by_ciw(model):
    """For each replication, the rate of losses for each cause, and the mean of each queue."""
    sources = dict(zip(model.source_targets.tolist(), model.source, strict=True))
    at = [sources.get(node) for node in range(model.nodes)]
    network = ciw.create_network(
        arrival_distributions=[in_ciw(source and source.gaps) for source in at],
        batching_distributions=[in_ciw(s and s.batch) or ciw.dists.Deterministic(1) for s in at],
        service_distributions=[in_ciw(node.service) for node in model.node],
        reneging_time_distributions=[in_ciw(node.patience) for node in model.node],
        number_of_servers=[node.servers for node in model.node],
        queue_capacities=[node.capacity - node.servers for node in model.node],
        routing=model.routing_matrix.tolist(),
    )
    for seed in range(REPLICATIONS):
        ciw.seed(seed)
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(HORIZON + 2 * WARM_UP)
        totals = np.zeros(2 + model.nodes)
        for record in simulation.get_all_records():
            if WARM_UP <= record.arrival_date < WARM_UP + HORIZON:
                totals[:2] += record.record_type == "rejection", record.record_type == "renege"
                totals[1 + record.node] += record.exit_date - record.arrival_date
        yield totals / HORIZON


def by_clocks(model, paths=2000, steps=1500):
    """The same for each path of the NumPy clocks, linearised about the ratio of their sums."""
    rng, (firsts, chances) = np.random.default_rng(1), model.starts(None)
    states, totals = firsts[rng.choice(len(firsts), paths, p=chances)], 0
    for step in range(steps):
        times = model.step_durations(states)[:, None]
        lost = [model.customers_lost(states, None, cause) for cause in ("full", "abandoned")]
        totals += (step >= 300) * np.column_stack([times, *lost, times * model.queues(states)])
        states = model.draw(states, None, rng).states
    rates = totals[:, 1:].sum(axis=0) / totals[:, 0].sum()
    return rates + (totals[:, 1:] - rates * totals[:, :1]) / totals[:, 0].mean()


def agreement():
    for name, model in SYSTEMS.items():
        ours, theirs = by_clocks(model), np.array(list(by_ciw(model)))
        gap = abs(ours.mean(axis=0) - theirs.mean(axis=0))
        error = np.sqrt(sum(rows.var(axis=0, ddof=1) / len(rows) for rows in (ours, theirs)))
        seen = error > 0
        worst, share = (gap[seen] / error[seen]).max(), (gap[seen] / ours.mean(axis=0)[seen]).max()
        report(name, f"{worst:.1f} standard errors, {share:.1%}", "under 4", worst < 4)


if __name__ == "__main__":
    main(agreement)
