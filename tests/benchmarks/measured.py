"""The empirical law's speed and warnings: python tests/benchmarks/measured.py [SECTION]"""

import datetime as dt
import functools
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import main, report
from scipy import signal

import isframework as isf
from isframework.api import resample
from isframework.laws import Empirical, Exponential
from isframework_plugins.networks import Node, QueueNetwork, Source

ROWS = 1_000_000


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def loading():
    times = np.random.default_rng(1).lognormal(2, 1, ROWS).round(3).tolist()
    first = dt.datetime(2024, 1, 31)
    instants = [(first + dt.timedelta(milliseconds=ms)).isoformat() for ms in np.cumsum(times)]
    log = "at,path,ms\n" + "".join(f"{a},/a,{b}\n" for a, b in zip(instants, times, strict=True))
    cases = {
        "one column": ("\n".join(map(str, times)), {}),
        "one of three columns": (log, {"column": "ms"}),
        "semicolons and decimal commas": (log.replace(",", ";").replace(".", ","), {}),
        "spaces": (log.replace(",", " "), {}),
        "ISO timestamps": (log, {"timestamps": True}),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for name, (text, keys) in cases.items():
            path.write_text(text)
            taken = seconds(lambda keys=keys: Empirical(path, **keys))
            report(f"A million rows: {name}", f"{taken:.2f} s", "about 1 s", taken < 1.5)
    report("Their warnings", f"{seconds(lambda: Empirical(values=times).notes(0.5)):.2f} s")


def drawing():
    for size in (100, ROWS):
        law, rng = Empirical(values=np.arange(size)), np.random.default_rng(1)
        for tilt in (0.0, 1 / size):
            draw = functools.partial(law.sample, np.broadcast_to(tilt, 10**4), rng)
            draw()
            taken = seconds(lambda draw=draw: [draw() for _ in range(1000)])
            report(f"A draw from {size:,} values, tilted by {tilt:g}", f"{100 * taken:.0f} ns")


def share(word, draw, load=None, trials=400):
    notes = (" ".join(Empirical(values=draw()).notes(load)) for _ in range(trials))
    return sum(word in note for note in notes) / trials


def correlated():
    rng = np.random.default_rng(1)
    draws = {
        "exponential": lambda size: rng.exponential(1, size),
        "Pareto": lambda size: rng.pareto(1.2, size),
        "mostly one value": lambda size: 1 + (rng.random(size) < 0.06),
    }
    for size in (100, 1000, 10_000):
        for name, draw in draws.items():
            found = share("correlated", lambda draw=draw, size=size: draw(size), trials=1000)
            report(f"{size:,} independent, {name}", f"{found:.1%} warned", "2%", found <= 0.02)
    for size, figure in [(200, 0.3), (1000, 0.15), (10_000, 0.07)]:

        def draw(size=size, figure=figure):
            return np.exp(signal.lfilter([1], [1, -figure], rng.normal(size=size)))

        report(f"{size:,} with correlation {figure}", f"{share('correlated', draw):.0%} warned")


def largest():
    rng = np.random.default_rng(1)
    for name, draw in {
        "uniform": lambda size: rng.uniform(0, 2, size),
        "exponential": lambda size: rng.exponential(1, size),
        "lognormal with cv 1": lambda size: rng.lognormal(0, np.log(2) ** 0.5, size),
        "Pareto with shape 2.5": lambda size: 1 + rng.pareto(2.5, size),
    }.items():
        for size in (1000, 20_000):
            shares = [
                share("few largest", lambda draw=draw, size=size: draw(size), load, 50)
                for load in (0.3, 0.5, 0.8)
            ]
            figure = ", ".join(f"{one:.0%}" for one in shares)
            report(f"{size:,} {name}, at loads 0.3, 0.5 and 0.8", f"{figure} warned")


def coverage(trials=100, load=0.8):
    """How often the range holds the true decay rate of an M/G/1 queue, here by its root."""
    from scipy import optimize

    def rate(problem, _):
        law = problem.model.node[0].service
        excess = lambda tilt: law.log_mgf(np.array([tilt]))[0] - np.log1p(tilt / load)  # noqa: E731
        return optimize.brentq(excess, 1e-3, 2)

    rng, held = np.random.default_rng(1), 0
    for seed in range(trials):
        node = Node("a", Empirical(values=rng.exponential(1, 1000)))
        problem = isf.Problem(QueueNetwork(Source("a", Exponential(load)), node), isf.Total(93))
        found = resample.range_of(resample.on_resamples(problem, 39, seed, rate))
        held += found["low"] <= 1 - load <= found["high"]
    report(
        "The 95% range from 39 resamples holds the truth",
        f"{held / trials:.0%}",
        "90%",
        held >= 0.9 * trials,
    )


if __name__ == "__main__":
    main(loading, drawing, correlated, largest, coverage)
