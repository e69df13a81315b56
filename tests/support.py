"""Problems, reference rows and assertions that the tests share."""

import json
import math
import subprocess
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest

import isframework as isf
from isframework_plugins.networks import Node, QueueNetwork, Source, Tandem

ROOT = Path(__file__).parent.parent
ISF = [sys.executable, "-m", "isframework"]
TANDEM_TOML = """[model]
kind = "tandem"
arrival = 0.1
service = [0.55, 0.35]

[event]
kind = "total"
level = 20
"""


def rows(file, *groups):
    """The rows of a reference file, each with its `problem`."""
    lines = (ROOT / "tests" / "reference" / f"{file}.jsonl").read_text().splitlines()
    return [
        row | {"problem": isf.load({"model": row["model"], "event": row["event"]})}
        for row in map(json.loads, lines)
        if not groups or row["group"] in groups
    ]


def each_row(found):
    names = [f"{row['group']}-{row['event']['kind']}-{row['event']['level']}" for row in found]
    return pytest.mark.parametrize("row", found, ids=names)


def total(rates, level, **keys):
    return isf.Problem(Tandem(rates[0], rates[1:]), isf.Total(level, **keys))


def second_queue(rates, level, start=None):
    return isf.Problem(Tandem(rates[0], rates[1:]), isf.Queue(level, queue=2, start=start))


def assert_agrees(result, log10_p, error=0.0):
    """Within four standard errors of a reference, which may have an error of its own."""
    ratio = 10 ** (result.log10_p - log10_p)
    assert abs(ratio - 1) <= 4 * math.hypot(result.rel_error, error, 1e-7), (result, ratio)


def run(*arguments, **keywords):
    words = [*ISF, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=300, **keywords)


def strict_json(text):
    return json.loads(text, parse_constant=lambda token: pytest.fail(f"{token} is not JSON"))


@attrs.frozen
class Slowdown(isf.JumpModel):
    level: int = 1
    jumps = ((1, 0), (-1, 1), (0, -1))

    def at_level(self, level):
        return Slowdown(level)

    def rates(self, states):
        return [0.1, np.where(states[:, 1] >= 0.8 * self.level, 0.15, 0.7), 0.2]


class Modulated(isf.JumpModel):
    nodes = 2
    capacity = (math.inf, math.inf, 1)
    jumps = ((1, 0, 0), (-1, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1))

    def rates(self, states):
        return np.array([[1, 3.5, 2.5, 0.2, 0], [1, 4.5, 4.5, 0, 0.5]])[states[:, 2]]


CUSTOM = [
    *(
        (isf.Problem(Slowdown(), isf.Queue(level, queue=2, start=(1, 0))), p)
        for level, p in [(20, 3.8032e-7), (50, 1.2661e-16), (100, 3.5471e-32)]
    ),
    *(
        (isf.Problem(Modulated(), isf.Total(level, start=(1, 0))), p)
        for level, p in [(30, 6.3624e-13), (40, 2.8806e-17), (50, 1.3040e-21)]
    ),
]
"""Networks written in Python, with their exact probabilities."""


@attrs.frozen
class PlainOnClocks(isf.Scheme):
    """Plain paths on clocks, even where the model has a chain."""

    def answers_whole(self, problem):
        return True

    def objection(self, problem):
        return None

    def build(self, problem):
        return isf.guides.PlainClocks(
            isf.guides.Design(problem, np.random.default_rng(1), is_plain=True)
        )


def lone(gaps, service, **keys):
    return QueueNetwork(Source("a", gaps), Node("a", service, **keys))


def sampled(problem, scheme, work=0.1, **more):
    """An estimate that a seed and some nominal seconds of work fix."""
    keys = {"seed": 1, "workers": 1, "runs": 10**9, "max_work": work, "exact_check": False}
    return isf.estimate(problem, scheme, **keys | more)


def assert_near(result, truth, error=0.0):
    """Within four standard errors, and those are small enough to tell."""
    assert result.rel_error < 0.15
    assert abs(float(result) / truth - 1) <= 4 * math.hypot(result.rel_error, error), result
