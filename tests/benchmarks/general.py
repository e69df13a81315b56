"""GI/GI/1 tandems: python tests/benchmarks/general.py [SECTION ...]"""

import math
import statistics
import time
from functools import partial

import numpy as np
from harness import baseline, baseline_pace, in_turn, main, report

import isframework as isf
from isframework.laws import Erlang, Exponential, Hyperexponential, Uniform
from isframework_plugins.networks import GeneralTandem
from isframework_plugins.residual import Residual
from isframework_plugins.residual.paper import MODELS, PRINTED_RUNS, printed
from isframework_plugins.state_independent import StateIndependent


def at_level(table, level):
    model, scale = MODELS[table]
    return isf.Problem(model, isf.Total(level)), "residual", {"eps": scale / level**0.5}


def residual():
    for table, runs in [(4, 5000), (7, 40_000), (9, 40_000)]:
        problem, _, options = at_level(table, 100)
        ours = partial(cpu_pace, problem.model.engine(Residual(**options).build(problem)), runs)
        ratio = in_turn(ours, partial(baseline_pace, "residual", table, 100, runs // 2), 5)
        report(f"residual, Table {table}, one core", f"{ratio:.1f} times C", "1.5", ratio >= 1.5)


def cpu_pace(sampler, runs):
    """Steps a second of processor time, which is how the C baseline counts."""
    rng, halt = np.random.default_rng(1), np.zeros(1, dtype=np.uint8)
    sampler.sample(1, rng, halt)
    start = time.process_time()
    return sampler.sample(runs, rng, halt).steps / (time.process_time() - start)


def full_table():
    start = time.perf_counter()
    for row in printed(7):
        isf.estimate(*at_level(7, int(row["level"])), runs=PRINTED_RUNS, seed=1)
    seconds = time.perf_counter() - start
    report("Table 7 in full, two cores", f"{seconds:.0f} s", "120 s", seconds < 120)


def critical_path():
    """One core each. C's time to 1% follows from its time a run and the printed error."""
    isf.estimate("example:uniform", "critical-path", runs=1)
    ratios = []
    for table in MODELS:
        row = printed(table)[2]
        runs = int(1e7 / row["seconds"])
        theirs = baseline("residual", table, 100, runs)["seconds"] * PRINTED_RUNS / runs
        theirs *= (row["rel_error"] / 0.01) ** 2
        result = isf.estimate(at_level(table, 100)[0], "critical-path", seed=1, workers=1)
        ours = result.setup_seconds + result.seconds
        ratios.append(theirs / ours)
        figure = f"{ours:.2f} s, {ratios[-1]:.1f} times less than C"
        report(
            f"critical-path to 1%, Table {table}",
            figure,
            "1",
            result.status == "ok" and ours < theirs,
        )
    mean = statistics.geometric_mean(ratios)
    report("Their geometric mean", f"{mean:.0f}", "15", mean >= 15)


def harder_tandems():
    for name, arrival, service, level in [
        ("2 exponential nodes", 0.1, [Exponential(0.45)] * 2, 100),
        ("3 exponential nodes", 0.1, [Exponential(0.3)] * 3, 50),
        ("4 exponential nodes", 0.04, [Exponential(0.24)] * 4, 50),
        ("3 uniform nodes", 0.5, [Uniform(0, 3)] * 3, 50),
        ("4 uniform nodes", 0.5, [Uniform(0, 3)] * 4, 50),
    ]:
        problem = isf.Problem(GeneralTandem(Exponential(arrival), service), isf.Total(level))
        result = isf.estimate(problem, "critical-path", seed=1)
        figure = f"{result.setup_seconds + result.seconds:.1f} s"
        report(f"critical-path to 1%, {name}, level {level}", figure, "60 s", result.status == "ok")


def random_law(rng, mean):
    """A law of phase type, so that the tandem has an exact answer."""
    return [
        Exponential(mean=mean),
        Erlang(2, mean=mean),
        Hyperexponential((3, 1), (1.5 / mean, 0.5 / mean)),
    ][rng.integers(3)]


def score(what, cases, scheme, **settings):
    """How often a scheme is `ok`, and how often it is then wrong."""
    scores, errors = [], []
    for seed, (problem, log10_p, error) in enumerate(cases):
        result = isf.estimate(problem, scheme, seed=seed, workers=1, exact_check=False, **settings)
        if result.status == "ok":
            ratio = 10 ** (result.log10_p - log10_p)
            scores.append(abs(ratio - 1) / math.hypot(result.rel_error, error))
            errors.append(result.rel_error * math.sqrt(result.runs))
    figure = (
        f"{len(scores)} of {len(cases)} ok, {sum(z > 1.96 for z in scores)} outside the interval, "
        f"largest z {max(scores):.1f}, error per run {statistics.median(errors):.1f} "
        f"(at most {max(errors):.1f})"
    )
    report(f"{scheme}, {what}", figure, "no z above 5", max(scores) < 5)


def loaded_starts(count=60):
    rng, cases = np.random.default_rng(1), []
    for _ in range(count):
        nodes = rng.choice([2, 2, 3])
        means = np.exp(rng.uniform(math.log(0.05), math.log(0.75), nodes))
        model = GeneralTandem(random_law(rng, 1), [random_law(rng, mean) for mean in means])
        level = 40 if nodes == 2 else 20
        start = rng.multinomial(rng.integers(2, level), rng.dirichlet([0.5] * nodes))
        event = isf.Total(level, start=start.tolist())
        solved = isf.exact(isf.Problem(model.other_form(), event), tolerance=1e-4)
        cases.append((isf.Problem(model, event), solved.log10_p, 1e-4))
    for scheme in ("critical-path", "residual", "state-independent"):
        score("random loaded starts", cases, scheme, runs=20_000)


def constant_tilts(count=60):
    """Random tandems just inside the margins at which `state-independent` is not flagged."""
    rng, cases = np.random.default_rng(1), []

    def law(mean):
        bounded = [Uniform(0, 2 * mean), Uniform(mean / 2, 1.5 * mean)]
        return random_law(rng, mean) if rng.random() < 0.6 else bounded[rng.integers(2)]

    while len(cases) < count:
        means = rng.permutation([rng.uniform(0.3, 0.9), rng.uniform(0.1, 0.25)])
        problem = isf.Problem(GeneralTandem(law(1), [*map(law, means)]), isf.Total(40))
        scheme = StateIndependent()
        if not scheme.objection(problem) and scheme.claim(problem) > isf.Claim.MISLEADING:
            reference = isf.estimate(problem, "critical-path", runs=20_000, seed=1, workers=1)
            cases.append((problem, reference.log10_p, reference.rel_error))
    score("a clear bottleneck", cases, "state-independent", runs=10_000)


def defaults():
    """The work of `residual` at its default ε and δ, over the least among their neighbours."""
    for table in (4, 6, 7, 8, 9):
        problem, works = at_level(table, 100)[0], {}
        eps, delta = Residual().defaults(problem)
        for a, b in [(1, 1), (0.7, 1), (1.4, 1), (1, 0.8), (1, 1.25)]:
            result = isf.estimate(problem, Residual(a * eps, b * delta), runs=30_000, seed=1)
            works[a, b] = result.steps * result.rel_error**2
        report(f"residual's defaults, Table {table}", f"{works[1, 1] / min(works.values()):.1f}")


if __name__ == "__main__":
    main(
        residual, full_table, critical_path, harder_tandems, loaded_starts, constant_tilts, defaults
    )
