"""Events a CPU second under a stated twist, beside the engine's plain paths, on one core.

python tests/benchmarks/twists.py
"""

import time

import numpy as np

import isframework as isf
from isframework.laws import Uniform
from isframework_plugins.networks import Node, QueueNetwork, Source
from isframework_plugins.sadowsky import Sadowsky


def rate(sampler, runs):
    sampler._tick_steps = 0  # So that its steps are its events.
    rng, halt, start = np.random.default_rng(1), np.zeros(1, np.uint8), time.process_time()
    return sampler.sample(runs, rng, halt).steps / (time.process_time() - start)


def main():
    for servers in (1, 2):
        node = Node("a", Uniform(0, 1.5 * servers), servers=servers)
        model, rng = QueueNetwork(Source("a", Uniform(0, 2)), node), np.random.default_rng(1)
        problem = isf.Problem(model, isf.Total(30))
        long_run = isf.guides.Design(problem.replace("event.ask", "long-run"), rng, is_plain=True)
        twist = Sadowsky().build(problem)
        tilts = {
            name: -slope
            for name, slope in zip(
                twist.model.clock_numbers, twist.subsolution.slope[1:], strict=True
            )
        }
        samplers = {
            "plain": (isf.guides.PlainClocks(long_run), 1000),
            "sadowsky": (twist.on_engine(None), 10_000),
            "a function": (isf.Twist(problem, tilts=lambda _, t=tilts: t).on_engine(None), 5000),
        }
        rates = np.max([[rate(*pair) for pair in samplers.values()] for _ in range(5)], axis=0)
        for name, found in zip(samplers, rates, strict=True):
            print(f"{servers} servers, {name}: {found / 1e6:.1f} million, {found / rates[0]:.2f}")


if __name__ == "__main__":
    main()
