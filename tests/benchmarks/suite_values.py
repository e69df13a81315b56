"""Derives the answers of the bundled suite, and writes them to its values.json.

Name some problems to derive only those. No formula or solve here uses the product's own solver,
which checks them where it can. A sampled value is checked by a second scheme, if one reaches it.
"""

import functools
import json
import math
import sys
from pathlib import Path

import numpy as np
from scipy import integrate, optimize, sparse, special, stats
from scipy.sparse.linalg import splu

import isframework as isf
from isframework_plugins import suite

FILE = Path(suite.__file__).with_name("values.json")


def chain(model, starts, stops):
    """The states that `starts` lead to, and the rates between them. Where `stops`, paths stop."""
    numbers = {tuple(state): number for number, state in enumerate(starts.tolist())}
    entries, done = [], 0
    while done < len(numbers):
        states = np.array(list(numbers)[done:])
        rates = model.rate_table(states) * ~stops(states)[:, None]
        targets = model.targets(states).tolist()
        for row, jump in zip(*np.nonzero(rates), strict=True):
            target = numbers.setdefault(tuple(targets[row][jump]), len(numbers))
            entries.append((rates[row, jump], done + row, target))
        done += len(states)
    rates, rows, columns = zip(*(entry for entry in entries if entry[1] != entry[2]), strict=True)
    return np.array(list(numbers)), sparse.csr_array((rates, (rows, columns)), (done, done))


def elimination(problem, most=math.inf):
    """Overflow by Gaussian elimination. A path with over `most` customers counts as lost."""
    model, (starts, chances) = problem.jump_model, problem.starts

    def stops(states):
        return problem.outcomes(states)[1] | (model.queues(states).sum(axis=1) > most)

    states, rates = chain(model, starts, stops)
    system = sparse.diags_array(rates.sum(axis=1) + stops(states)) - rates
    factors = splu(system.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
    solved = factors.solve(problem.outcomes(states)[0].astype(float))
    return chances @ solved[: len(starts)], 0.0, "sparse elimination"


def as_network(problem):
    """Erlang laws as phases."""
    return elimination(isf.Problem(problem.model.other_form(), problem.event))


def stationary(rates):
    """The steady state, by the elimination of Grassmann, Taksar and Heyman."""
    rates = rates.copy()
    for last in range(len(rates) - 1, 0, -1):
        rates[:last, last] /= rates[last, :last].sum()
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
    law = np.ones(len(rates))
    for state in range(1, len(rates)):
        law[state] = law[:state] @ rates[:state, state]
    return law / law.sum()


def tandem_loss(problem):
    model = problem.model
    states, rates = chain(model, np.zeros((1, 2), int), lambda s: np.zeros(len(s), bool))
    full = states[:, 0] == model.capacity[0]
    return stationary(rates.toarray())[full].sum(), 0.0, "steady state by GTH"


def bursts(problem):
    (source,), (node,) = problem.model.source, problem.model.node
    size, arrivals = int(node.capacity) + 1, np.diag(source.rates)
    rates = np.kron(np.eye(size, k=1), arrivals) + np.kron(np.eye(size), source.switching)
    rates += np.kron(np.eye(size, k=-1), np.eye(2) / node.service.expectation)
    offered = stationary(rates).reshape(size, 2) @ source.rates
    return offered[-1] / offered.sum(), 0.0, "steady state by GTH"


def birth_and_death(arrival, departures):
    """The steady state, given the rate of departures with 1, 2, … customers."""
    logs = np.cumsum([0, *np.log(arrival / departures)])
    return np.exp(logs - special.logsumexp(logs))


def pools(model, longest):
    """The steady state of each node of a tandem by itself."""
    lengths = np.arange(1, longest + 1)
    return [
        birth_and_death(model.arrival, rate * np.minimum(lengths, servers))
        for rate, servers in zip(model.service, model.servers, strict=True)
    ]


def erlang_loss(problem):
    return pools(problem.model, int(problem.model.capacity[0]))[0][-1], 0.0, "Erlang's B formula"


def product_form(problem):
    total = functools.reduce(np.convolve, pools(problem.model, 1000))
    return total[problem.level :].sum(), 0.0, "product form"


def mean_time(problem):
    law = pools(problem.model, problem.level - 1)[0]
    return (law.cumsum() / law).sum() / problem.model.arrival, 0.0, "birth-and-death formula"


def impatient(problem):
    (source,), (node,) = problem.model.source, problem.model.node
    lengths = np.arange(1000)
    leaving = np.maximum(lengths - node.servers, 0) / node.patience.expectation
    served = np.minimum(lengths, node.servers) / node.service.expectation
    law = birth_and_death(1 / source.gaps.expectation, (served + leaving)[1:])
    return law @ leaving * source.gaps.expectation, 0.0, "birth-and-death formula"


def deadline(problem):
    """The times at the nodes of a Markov tandem are independent and exponential."""
    rates = np.array(problem.model.service) - problem.model.arrival
    weights = [np.prod([other / (other - r) for other in rates if other != r]) for r in rates]
    return weights @ np.exp(-rates * problem.event.time), 0.0, "sum of exponentials"


def long_wait(problem):
    """In G/M/1 an arrival finds a geometric number of customers."""
    (source,), (node,) = problem.model.source, problem.model.node
    gap, rate = source.gaps.value, 1 / node.service.expectation
    busy = optimize.brentq(lambda x: math.exp(-gap * rate * (1 - x)) - x, 0, 0.999, xtol=1e-15)
    return busy * math.exp(-rate * (1 - busy) * problem.event.time), 0.0, "G/M/1 formula"


def pareto_wait(problem):
    """The renewal equation of the wait, with each time left rounded to a grid, and extrapolated."""
    law, load, time = problem.model.node[0].service, problem.model.loads[0], problem.event.time
    least = law.support[0]

    def on_a_grid(cells):
        edges = (np.arange(cells) + 0.5) * time / (cells - 0.5)
        power = (least / edges) ** (law.shape - 1) / law.shape
        beyond = np.where(edges < least, 1 - edges / law.expectation, power)
        masses, tails = load * -np.diff(beyond, prepend=1), np.zeros(cells)
        for n in range(cells):
            tails[n] = (load * beyond[n] + masses[n:0:-1] @ tails[:n]) / (1 - masses[0])
        return tails[-1]

    return (4 * on_a_grid(40_000) - on_a_grid(20_000)) / 3, 1e-5, "renewal equation on a grid"


def stripe(problem):
    """In each rebuild, none, one or more of the other disks fail."""
    model = problem.model
    rate, time = 1 / model.life.expectation, model.rebuild.value

    def failures(by):
        return stats.binom(model.disks - 1, -math.expm1(-rate * by))

    one, more = failures(time).pmf(1), failures(time).sf(1)
    lasts = integrate.quad(lambda by: failures(by).cdf(1), 0, time)[0]
    return ((1 - one) / (model.disks * rate) + lasts) / more, 0.0, "renewal formula"


def reference_row(problem):
    lines = (Path(__file__).parents[1] / "reference" / "systems.jsonl").read_text().splitlines()
    for row in map(json.loads, lines):
        if isf.load({key: row[key] for key in ("model", "event")}).to_table() == problem.to_table():
            return 10 ** row["log10_value"], 0.0, row["source"]
    raise LookupError(problem)


def within(problem):
    def inside(states):
        return states.sum(axis=1) >= problem.level

    states, rates = chain(problem.model, np.zeros((1, 2), int), inside)
    pace = rates.sum(axis=1).max()
    step = (rates + sparse.diags_array(pace - rates.sum(axis=1))) / pace
    mean, reached, total = pace * problem.event.time, inside(states).astype(float), 0.0
    for chance in stats.poisson.pmf(np.arange(mean + 20 * math.sqrt(mean)), mean):
        total, reached = total + chance * reached[0], step @ reached
    return total, 0.0, "uniformisation"


def embedded(problem):
    """M/G/1. From the top down, the chance of overflow before the queue is one shorter."""
    rate, (law,), level = (
        1 / problem.model.arrival.expectation,
        problem.model.service,
        problem.level,
    )

    def mean_of(function):
        if law.name == "deterministic":
            return function(rate * law.value)
        spread = math.sqrt(math.log1p(law.cv**2))
        normal = np.linspace(-12, 14, 20_001)
        times = law.expectation * np.exp(spread * normal - spread**2 / 2)
        return integrate.trapezoid(function(rate * times) * stats.norm.pdf(normal), normal)

    exactly = [mean_of(functools.partial(stats.poisson.pmf, k)) for k in range(level)]
    above = np.zeros(0)
    for room in range(1, level):
        later = -np.expm1(np.cumsum(np.log1p(-above)))
        chance = mean_of(functools.partial(stats.poisson.sf, room - 1))
        chance += np.dot(exactly[2:room], later[: max(room - 2, 0)])
        above = np.array([chance / (exactly[0] + chance), *above])
    return above[0], 0.0, "embedded M/G/1 chain"


def sampled(problem, scheme, second=None, rel_error=0.002):
    result = isf.estimate(problem, scheme, rel_error=rel_error, max_seconds=3600, seed=1)
    assert result.status == "ok", result
    method = f"{result.runs:,} runs of {scheme}"
    if second:
        other = isf.estimate(problem, second, rel_error=0.03, max_seconds=3600, seed=2)
        ratio = 10 ** (other.log10_value - result.log10_value)
        print(f"  {second} gives {ratio:.4f} ± {other.rel_error:.4f} of it ({other.status})")
        assert abs(ratio - 1) < 4 * math.hypot(result.rel_error, other.rel_error), other
        method += f", checked by {second}"
    return float(result), result.rel_error, method


SAMPLED = {
    "regular-uniform": functools.partial(sampled, scheme="critical-path", rel_error=0.003),
    "poisson-uniform": functools.partial(sampled, scheme="critical-path", second="residual"),
    "nine-nodes": functools.partial(sampled, scheme="reversal", second="fitted"),
    "mesh": functools.partial(sampled, scheme="reversal", second="fitted"),
}
ROWS = "priority", "sharing", "round-robin", "mirrors", "timeouts", "closed", "daily-peak"
ROWS += "outage", "pauses"
METHODS = (
    SAMPLED
    | dict.fromkeys(ROWS, reference_row)
    | {
        "second-queue": functools.partial(elimination, most=180),
        "second-queue-faster": functools.partial(elimination, most=220),
        "slowdown": functools.partial(elimination, most=250),
        "backlog": functools.partial(elimination, most=75),
        "pipeline": product_form,
        "erlang-tandem": as_network,
        "fixed-service": embedded,
        "heavy-tail": embedded,
        "bursts": bursts,
        "impatient": impatient,
        "erlang-loss": erlang_loss,
        "tandem-loss": tandem_loss,
        "time-to-overflow": mean_time,
        "within-a-day": within,
        "deadline": deadline,
        "long-wait": long_wait,
        "pareto-wait": pareto_wait,
        "stripe": stripe,
    }
)
"""Any other problem is solved by `elimination`."""


def derive(name, problem):
    value, error, method = METHODS.get(name, elimination)(problem)
    return {
        "log10_value": round(math.log10(value), 9),
        "rel_error": round(error, 5),
        "method": method,
    }


def main(names):
    statements = suite.statements()
    values = json.loads(FILE.read_text()) if FILE.exists() else {}
    for name in names or statements:
        problem = statements[name]["problem"]
        values[name] = derive(name, problem)
        print(name, values[name], flush=True)
        if name not in ROWS and isf.exact_work(problem) < 60:
            gap = 10 ** (isf.exact(problem).log10_value - values[name]["log10_value"]) - 1
            print(f"  the exact solver differs by {gap:.1e}")
            assert abs(gap) < 2e-6
        lines = [f' "{name}": {json.dumps(values[name])}' for name in statements if name in values]
        FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(sys.argv[1:])
