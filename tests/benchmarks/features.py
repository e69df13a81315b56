"""Plain paths of random networks that mix all features, against an independent simulator."""

import json
import math
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from harness import main, report
from scipy import stats

import isframework as isf

LAWS = "gaps", "think", "timeout", "backoff", "service", "patience", "up", "down"


def random_law(rng, mean):
    return [
        {"dist": "exponential", "mean": mean},
        {"dist": "exponential", "mean": mean},
        {"dist": "lognormal", "mean": mean, "cv": 0.8},
        {"dist": "erlang", "shape": 2, "mean": mean},
        {"dist": "uniform", "low": 0.2 * mean, "high": 1.8 * mean},
        {"dist": "discrete", "values": [0.5 * mean, 1.5 * mean]},
        mean,
    ][rng.integers(7)]


def random_source(rng, number, names):
    source = {"to": names[0] if number == 0 else str(rng.choice(names))}
    source |= {"class": f"c{number}"} if number else {}
    source |= [
        {"gaps": {"dist": "exponential", "rate": 1}},
        {"gaps": {"dist": "gamma", "shape": 2.5, "mean": 1}},
        {
            "gaps": {"dist": "exponential", "rate": 0.5},
            "batch": {"dist": "discrete", "values": [1, 3]},
        },
        {"rates": [0.3, 2], "switching": [[0, 0.3], [0.5, 0]]},
        {"rates": [0.5, 2.5], "durations": [6, 2]},
        {"population": 6, "think": random_law(rng, 4)},
    ][rng.integers(6)]
    if rng.random() < 0.4:
        source |= {"timeout": random_law(rng, 3), "cancel": bool(rng.random() < 0.5)}
    if rng.random() < 0.4:
        source |= {"retries": int(rng.integers(1, 3))}
        source |= {"backoff": random_law(rng, 1)} if rng.random() < 0.7 else {}
    return source


def random_node(rng, name, names, classes):
    replicas = int(rng.choice([1, 1, 2, 3]))
    node = {"name": name, "servers": int(rng.integers(1, 3)), "capacity": int(rng.integers(3, 7))}
    node["discipline"] = str(rng.choice(["fcfs", "lifo", "priority", "preemptive", "shared"]))
    if node["discipline"][0] == "p":
        node["order"] = rng.permutation(classes).tolist()
    if replicas > 1:
        dispatch = str(rng.choice(["random", "round-robin", "shortest", "two-choices", "all"]))
        node |= {"replicas": replicas, "dispatch": dispatch}
        node |= {"need": int(rng.integers(1, replicas + 1))} if dispatch == "all" else {}
    copies = 1 if node.get("dispatch") == "all" else replicas
    mean = round(0.6 * node["servers"] * copies / len(classes), 2)
    node["service"] = random_law(rng, mean)
    others = [other for other in names if other != name or replicas == 1]
    if others and rng.random() < 0.8:
        later = names[(names.index(name) + 1) % len(names)]
        node["next"] = {later: 0.7 if later > name else 0.2} if later in others else {}
    if rng.random() < 0.3:
        node["patience"] = random_law(rng, 2)
    if rng.random() < 0.3:
        node |= {"up": {"dist": "gamma", "shape": 2, "mean": 9}, "down": random_law(rng, 1)}
    if rng.random() < 0.3:
        node["when_full"] = str(rng.choice(["block", "repeat"]))
    if len(classes) > 1 and rng.random() < 0.5:
        own = {"service": random_law(rng, mean / 2)} if rng.random() < 0.5 else {"capacity": 2}
        node["class"] = {classes[-1]: own}
    return node


def random_event(rng, names, classes):
    event = [
        {"kind": "loss"},
        {"kind": "loss", "cause": str(rng.choice(["full", "abandoned", "timeout"]))},
        {"kind": "loss", "queue": str(rng.choice(names))},
        {"kind": "delay", "time": 2.05},
        {"kind": "delay", "time": 0.55, "part": "wait", "queue": str(rng.choice(names))},
        {"kind": "total", "level": 4, "ask": "long-run"},
        {"kind": "queue", "queue": str(rng.choice(names)), "level": 3, "ask": "long-run"},
        {"kind": "total", "level": 5},
        {"kind": "any", "level": 3, "ask": "mean-time"},
        {"kind": "total", "level": 5, "ask": "within", "time": 9.05},
    ][rng.integers(10)]
    return event | ({"class": str(rng.choice(classes))} if rng.random() < 0.3 else {})


def in_phases(value, key=None):
    """The same tables, with a law of phase type in the place of any other."""
    if isinstance(value, list) and key in ("source", "node"):
        return [in_phases(entry) for entry in value]
    if key in LAWS and not isinstance(value, dict):
        return {"dist": "exponential", "mean": value}
    if key in LAWS and value["dist"] not in ("exponential", "erlang"):
        return {"dist": "exponential", "mean": isf.make(isf.Law, key, value).expectation}
    return {k: in_phases(v, k) for k, v in value.items()} if isinstance(value, dict) else value


def random_problems(seed, change=lambda tables: tables):
    """Endless tables that load, each with its problem."""
    rng = np.random.default_rng(seed)
    while True:
        names = ["a", "b", "c"][: rng.integers(1, 4)]
        sources = [random_source(rng, number, names) for number in range(rng.integers(1, 3))]
        classes = [source.get("class", "default") for source in sources]
        nodes = [random_node(rng, name, names, classes) for name in names]
        model = {"kind": "network", "source": sources, "node": nodes}
        tables = change({"model": model, "event": random_event(rng, names, classes)})
        try:
            yield tables, isf.load(tables)
        except isf.InputError:
            continue


def if_quick(problem):
    if isf.exact_work(problem) > 0.5:
        raise isf.SolverError("It would take too long.")
    return isf.exact(problem, max_work=1, tolerance=1e-4)


def against_simulator(count=200, scheme="crude"):
    """Each z is the gap between the two, in standard errors. They should be standard normal."""
    program = Path(tempfile.mkdtemp()) / "simulate"
    source = Path(__file__).with_name("baselines") / "simulate.cpp"
    subprocess.run(["c++", "-O2", "-std=c++17", "-o", program, source], check=True)
    gaps = []
    is_exact = scheme == "exact"
    for tables, problem in random_problems(2, in_phases) if is_exact else random_problems(1):
        try:
            solved = is_exact and if_quick(problem)
            printed = subprocess.run(
                [program, "1e6", "1"],
                input=json.dumps(tables),
                capture_output=True,
                text=True,
                timeout=5,
            )
            value, error = map(float, printed.stdout.split())
        except (subprocess.TimeoutExpired, ValueError, isf.SolverError, isf.NotApplicableError):
            continue
        if not 0 < error < 0.03 * value or 0.97 < value <= 1:
            continue
        result = solved or isf.estimate(
            problem, scheme, seed=len(gaps), rel_error=0.01, exact_check=False
        )
        gaps.append((float(result) - value) / math.hypot(error, float(result) * result.rel_error))
        if abs(gaps[-1]) > 3.5 or not (is_exact or result.status == "ok"):
            print(f"z {gaps[-1]:.1f}, {result.warnings}: {json.dumps(tables)}", flush=True)
        if len(gaps) == count:
            break
    fit = stats.kstest(gaps, "norm").pvalue
    figure = f"mean {np.mean(gaps):.2f}, spread {np.std(gaps):.2f}, worst {np.abs(gaps).max():.1f}"
    report(
        f"z of {scheme} on {count} networks", f"{figure}, p {fit:.2f}", "p above 0.01", fit > 0.01
    )


def twisted_against_simulator():
    against_simulator(100, "twisted")


def exact_against_simulator():
    against_simulator(100, "exact")


if __name__ == "__main__":
    main(against_simulator, exact_against_simulator, twisted_against_simulator)
