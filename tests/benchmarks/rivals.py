"""The same problems in other packages. They need the `benchmark` extra."""

import random
import time


def simpy_pace(arrival, service, horizon=500_000):
    """Events a second in SimPy."""
    import simpy

    rng, env, events = random.Random(1), simpy.Environment(), [0]
    servers = [simpy.Resource(env) for _ in service]

    def customer():
        for server, rate in zip(servers, service, strict=True):
            with server.request() as turn:
                yield turn
                yield env.timeout(rng.expovariate(rate))
            events[0] += 1

    def source():
        while True:
            yield env.timeout(rng.expovariate(arrival))
            events[0] += 1
            env.process(customer())

    env.process(source())
    start = time.perf_counter()
    env.run(horizon)
    return events[0] / (time.perf_counter() - start)


def ciw_pace(arrival, service, horizon=300_000):
    """Events a second in Ciw, for two nodes."""
    import ciw

    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(arrival), None],
        service_distributions=[ciw.dists.Exponential(rate) for rate in service],
        routing=[[0.0, 1.0], [0.0, 0.0]],
        number_of_servers=[1, 1],
    )
    simulation, start = ciw.Simulation(network), time.perf_counter()
    simulation.simulate_until_max_time(horizon)
    seconds = time.perf_counter() - start
    return (len(simulation.get_all_records()) + simulation.nodes[0].number_of_individuals) / seconds
