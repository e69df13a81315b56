"""The clock engine and `windows`: against Ciw, against a C baseline, and over many seeds.

Times are CPU seconds on one worker. `bands` measures the widths of the windows.
"""

import math
import sys
import time
from pathlib import Path

import attrs
import numpy as np
from harness import baseline, in_turn, main, report
from scipy import stats

import isframework as isf
from isframework.laws import Deterministic, Exponential, Lognormal, Pareto, Uniform, Weibull
from isframework_plugins.networks import Node, QueueNetwork, Source, Tandem

sys.path.append(str(Path(__file__).parents[1]))
from support import rows

HALT = np.zeros(1, dtype=np.uint8)
POISSON = Exponential(0.5)


def lone(service, gaps=POISSON, **keys):
    return QueueNetwork(Source("a", gaps), Node("a", service, **keys))


FED_BACK = QueueNetwork(
    Source("a", Uniform(0, 4)),
    [Node("a", Weibull(0.5, 0.6), next="b"), Node("b", Lognormal(0.8, 1), next={"a": 0.25})],
)
CASES = {
    "lognormal, cv 1": (lone(Lognormal(1, 1)), isf.Total(100), "o 100 0 M,2 L,1,1"),
    "lognormal, cv 0.5": (lone(Lognormal(1, 0.5)), isf.Total(100), "o 100 0 M,2 L,1,0.5"),
    "Weibull": (lone(Weibull(0.5, 1)), isf.Total(100), "o 100 0 M,2 W,1,0.5"),
    "Pareto": (lone(Pareto(2.5, 1)), isf.Total(100), "o 100 0 M,2 P,1,2.5"),
    "lognormal loss": (lone(Lognormal(1, 1), capacity=100), isf.Loss(), "l 100 0 M,2 L,1,1"),
    "two Pareto servers": (
        lone(Pareto(2.5, 1), Uniform(0, 4), servers=2),
        isf.Total(100),
        "o 100 0 U,2 P,1,2.5,2",
    ),
    "two nodes, fed back": (FED_BACK, isf.Total(100), "o 100 0.25 U,2 W,0.6,0.5 L,0.8,1"),
    "M/D/1 delay": (lone(Deterministic(1)), isf.Delay(time=17.5), "d 17.5 0 M,2 D,1"),
    "lognormal delay": (lone(Lognormal(1, 1)), isf.Delay(time=150), "d 150 0 M,2 L,1,1"),
    "two-node delay": (Tandem(0.5, (1, 1.25)), isf.Delay(time=45), "d 45 0 M,2 M,1 M,0.8"),
}


def timed(work, *arguments, **keys):
    start = time.process_time()
    return work(*arguments, **keys), time.process_time() - start


def sampled(problem, scheme, work, seed=1):
    keys = {"seed": seed, "workers": 1, "runs": 10**9, "max_work": work, "exact_check": False}
    return timed(isf.estimate, problem, scheme, **keys)


def against_ciw():
    import ciw

    def theirs():
        ciw.seed(1)
        services = [ciw.dists.Lognormal(*Lognormal(0.8, 1).normal), ciw.dists.Uniform(0, 1.6)]
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(1), None],
            service_distributions=services,
            routing=[[0.0, 1.0], [0.0, 0.0]],
            number_of_servers=[2, 1],
        )
        simulation = ciw.Simulation(network)
        seconds = timed(simulation.simulate_until_max_time, 10_000)[1]
        return 1.5 * len(simulation.get_all_records()) / seconds  # An arrival, and two services.

    def ours():
        result, seconds = sampled(problem, "crude", 0.1)
        return result.steps / seconds

    nodes = [Node("a", Lognormal(0.8, 1), 2, next="b"), Node("b", Uniform(0, 1.6))]
    problem = isf.Problem(QueueNetwork(Source("a", Exponential(1)), nodes), isf.Total(30))
    ours()
    ratio = in_turn(ours, theirs, 3)
    report("Plain steps on the clocks, over Ciw's", f"{ratio:.0f}x", "100x", ratio >= 100)


def against_c():
    """The time to 1%, pilots included. For a loss or a delay, C's leaves the divisor out."""
    isf.tune(isf.Problem(lone(Lognormal(1, 1)), isf.Total(100)), "windows", seed=1)
    for name, (model, event, words) in CASES.items():
        mode, level, back, *laws = words.split()
        run, problem = (
            baseline("windows", mode, level, back, 1, 8e6, *laws),
            isf.Problem(model, event),
        )
        theirs = run["pilot_seconds"] + run["seconds"] * (100 * run["error"]) ** 2
        scheme, pilot = timed(isf.tune, problem, "windows", seed=1, workers=1)
        result, seconds = sampled(problem, scheme, 0.7)
        ours = pilot + seconds * (100 * result.rel_error) ** 2
        figure = f"{ours:.1f} s (pilots {pilot:.1f} s), C {theirs:.1f} s: {ours / theirs:.2f}"
        report(f"Time to 1%, {name}", figure, "0.5", ours <= theirs / 2)


def references():
    for row in rows("questions", "general", "heavy", "delay"):
        result, seconds = timed(isf.estimate, row["problem"], seed=1, workers=1, max_seconds=600)
        errors = (10 ** (result.log10_value - row["log10_value"]) - 1) / result.rel_error
        figure = f"{result.scheme}, {result.status}, {errors:.1f} errors off, {seconds:.1f} s"
        is_met = result.status == "ok" and abs(errors) < 4 and seconds < 60
        report(f"{row['group']}, 1e{row['log10_value']:.1f}", figure, "30 s on two cores", is_met)


def bands():
    erlang = QueueNetwork(Source("a", Exponential(10)), Node("a", Lognormal(2, 1.5), 50, 50))
    for model, event, *_ in CASES["lognormal, cv 1"], (erlang, isf.Loss()):
        problem = isf.Problem(model, event)
        stage = isf.tune(problem, "windows", seed=1).build(problem).stages[0]
        for low, high in (0.6, 1.5), (0.4, 1.7), (0.33, 3.0), (0.2, 4.0):
            banded = attrs.evolve(stage, windows=stage.windows._replace(low=low, high=high))
            runs = int(1e7 * 200 / stage.run(200, np.random.default_rng(1), HALT)[2])
            (scores, _, _), seconds = timed(banded.run, runs, np.random.default_rng(2), HALT)
            need = seconds * (100 * stats.sem(scores) / scores.mean()) ** 2
            report(f"{event.name}, band {low} to {high}", f"{need:.1f} s to 1%")


def calibration(seeds=25):
    """Each seed has its own pilots, and stops at 5%."""
    never_empty = lone(Lognormal(2, 1.5), Exponential(5), servers=24, capacity=24)
    cases = {
        "lognormal": (lone(Lognormal(1, 1)), isf.Total(30), 4.507e-7),
        "Pareto": (lone(Pareto(2.5, 1)), isf.Total(100), 1.083e-6),
        "Erlang B": (
            never_empty,
            isf.Loss(),
            stats.poisson.pmf(24, 10) / stats.poisson.cdf(24, 10),
        ),
        "M/M/1 delay": (Tandem(1, (2,)), isf.Delay(time=12), math.exp(-12)),
    }
    for name, (model, event, truth) in cases.items():
        keys = {"rel_error": 0.05, "workers": 1, "exact_check": False, "max_seconds": 600}
        problem = isf.Problem(model, event)
        results = [isf.estimate(problem, "windows", seed=seed, **keys) for seed in range(seeds)]
        errors = np.array(
            [(1 - truth / float(r)) / r.rel_error for r in results if r.status == "ok"]
        )
        outside = (abs(errors) > 1.96).sum()
        figure = (
            f"{len(errors)} of {seeds} ok, {outside} outside; z: mean {errors.mean():.2f}, "
            f"deviation {errors.std():.2f}, largest {abs(errors).max():.1f}"
        )
        report(f"Calibration, {name}", figure, "7% outside", outside <= 0.07 * seeds)


if __name__ == "__main__":
    main(against_ciw, against_c, references, bands, calibration)
