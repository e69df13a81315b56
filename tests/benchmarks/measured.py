"""The empirical law's speed and verdicts: python tests/benchmarks/measured.py [SECTION]"""

import datetime as dt
import functools
import itertools
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import main, report
from scipy import signal, stats

import isframework as isf
from isframework.api import resample
from isframework.laws import Empirical, Exponential
from isframework.laws.measured.modes import Modes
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
        "spaces": (log.replace(",", " "), {"separator": " "}),
        "ISO timestamps": (log, {"timestamps": True}),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for name, (text, keys) in cases.items():
            path.write_text(text)
            taken = seconds(lambda keys=keys: Empirical(path, **keys))
            report(f"A million rows: {name}", f"{taken:.2f} s", "about 1 s", taken < 1.5)
    report("Their doubts", f"{seconds(lambda: Empirical(values=times).doubts()):.2f} s")


def drawing():
    for size in (100, ROWS):
        law, rng = Empirical(values=np.arange(size)), np.random.default_rng(1)
        for tilt in (0.0, 1 / size):
            draw = functools.partial(law.sample, np.broadcast_to(tilt, 10**4), rng)
            draw()
            taken = seconds(lambda draw=draw: [draw() for _ in range(1000)])
            report(f"A draw from {size:,} values, tilted by {tilt:g}", f"{100 * taken:.0f} ns")


def called_correlated(draw, trials=400):
    return np.mean([Empirical(values=draw()).doubts()[0].rival is None for _ in range(trials)])


def correlated():
    rng = np.random.default_rng(1)
    draws = {
        "exponential": lambda size: rng.exponential(1, size),
        "Pareto": lambda size: rng.pareto(1.2, size),
        "mostly one value": lambda size: 1 + (rng.random(size) < 0.06),
    }
    for size in (100, 1000, 10_000):
        for name, draw in draws.items():
            found = called_correlated(lambda draw=draw, size=size: draw(size), trials=1000)
            report(f"{size:,} independent, {name}", f"{found:.1%} warned", "2%", found <= 0.02)
    for size, figure in [(200, 0.3), (1000, 0.15), (10_000, 0.07)]:

        def draw(size=size, figure=figure):
            return np.exp(signal.lfilter([1], [1, -figure], rng.normal(size=size)))

        report(f"{size:,} with correlation {figure}", f"{called_correlated(draw):.0%} warned")


def loss(times, masses, rate, room):
    """The loss of an M/G/1 queue with this much `room`, from the chain that departures leave."""
    means, counts = rate * times, np.arange(room + 1)
    above = stats.poisson.sf(counts[:, None], means) @ masses
    excess = stats.poisson.sf(counts[:, None] - 1, means) @ (means * masses) - counts * above
    left = np.ones(1)
    for length in range(1, room):
        left = np.append(left, left @ above[length - counts[:length].clip(1)] / (1 - above[0]))
    lost = left @ excess[room - counts[:room].clip(1)] / left.sum()
    return lost / (1 + lost)


def largest(trials=10):
    """How the verdict on the few largest goes with the error, in samples with the right mean."""
    rng, levels, outcomes = np.random.default_rng(1), np.arange(0.01, 60, 0.02), []
    laws = [stats.uniform(0, 2), stats.gamma(4), stats.expon(), stats.pareto(2.5)]
    laws += [stats.lognorm(spread) for spread in (0.5, 0.83, 1.2)]
    for law, size, load, room in itertools.product(laws, (600, 5000), (0.4, 0.8), (10, 25, 60)):
        rate = load / law.mean()
        truth = loss(law.isf(np.exp(-levels)), 0.02 * np.exp(-levels), rate, room)
        for _ in range(trials * (truth > 1e-13)):
            times = law.rvs(size, random_state=rng)
            sample = Empirical(values=times * law.mean() / times.mean(), independent=True)
            doubt, answer = sample.doubts()[0], loss(*sample.atoms(), rate, room)
            is_ok = abs(np.log(answer / loss(*doubt.rival.atoms(), rate, room))) < np.log(
                doubt.factor
            )
            outcomes.append((is_ok, abs(np.log10(answer / truth))))
    is_ok, error = np.array(outcomes).T
    for name, among in [("within a factor of 2", error < np.log10(2)), ("10 times out", error > 1)]:
        report(f"Of {among.sum():,} answers that are {name}", f"{is_ok[among].mean():.0%} are ok")
    report(
        f"Of {is_ok.sum():,.0f} that are ok",
        f"{(error[is_ok > 0] > 1).mean():.1%} are 10 times out",
    )


def coverage(trials=200):
    """How often the range from 39 resamples of 1,000 services holds an M/G/1 queue's true loss."""
    rng, levels = np.random.default_rng(1), np.arange(0.01, 60, 0.02)
    cases = {
        "exponential": (stats.expon(), 0.5, 20),
        "gamma of shape 4": (stats.gamma(4), 0.6, 15),
        "uniform": (stats.uniform(0, 2), 0.6, 15),
        "lognormal with cv 1": (stats.lognorm(0.83), 0.7, 20),
    }
    for name, (law, load, room) in cases.items():
        rate, held = load / law.mean(), 0
        truth = loss(law.isf(np.exp(-levels)), 0.02 * np.exp(-levels), rate, room)
        for _ in range(trials):
            sample = Empirical(values=(law.rvs(1000, random_state=rng) / law.mean()).round(2))
            drawn = (sample.with_key("resample", seed) for seed in rng.integers(2**32, size=39))
            found = resample.range_of([loss(*one.atoms(), load, room) for one in drawn])
            held += found["low"] <= truth <= found["high"]
        least = 0.95 - 2 * (0.95 * 0.05 / trials) ** 0.5
        share = held / trials
        report(f"The range holds {truth:.0e}: {name}", f"{share:.1%}", "95%", share >= least)


def resampling():
    for scheme in ("auto", "twisted"):
        keys = {"seed": 1, "workers": 1, "check_data": False}
        run = functools.partial(isf.estimate, "example:measured", scheme, **keys)
        run()
        alone, extra = seconds(run), seconds(lambda run=run: run(resample=39))
        report(f"39 resamples by {scheme}", f"{extra - alone:.1f} s more, after {alone:.1f} s")


def bursts(trials=15):
    """Logs of a source with two modes, whose loss is about 1e-6."""
    modes, rng = Modes(np.log([50, 110, 0.5, 2]), np.zeros((4, 4))), np.random.default_rng(1)

    def problem(**source):
        node = Node("a", Exponential(120), capacity=62)
        return isf.Problem(QueueNetwork(Source("a", **source), node), isf.Loss())

    truth = float(isf.exact(problem(rates=modes.rates, switching=modes.switching)))
    for size in (5000, 30_000, 100_000):
        logs = (Empirical(values=modes.gaps(size, rng)) for _ in range(trials))
        results = [isf.estimate(problem(gaps=log), workers=1) for log in logs]
        factors = [np.exp(abs(np.log(float(r) / truth))) for r in results if r.status == "ok"]
        worst = max(factors, default=1)
        figure = f"{len(factors)} of {trials} ok, at worst {worst:.2f} times out"
        report(f"A loss of {truth:.1e} from {size:,} gaps", figure, "3 times", worst < 3)


if __name__ == "__main__":
    main(loading, drawing, correlated, largest, coverage, resampling, bursts)
