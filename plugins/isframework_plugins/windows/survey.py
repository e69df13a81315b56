"""A plain look at a network: its usual states, and how soon it forgets where it was."""

import math
from typing import Any

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework_plugins.clocks.starts import STEADY, Start
from isframework_plugins.windows.stage import NEVER, Stage, with_rules
from isframework_plugins.windows.trees import AGE_UNITS, Walk

_PATHS, _ROWS = 8, 4096
_MOST_STRIDE = 4**5
_SHORT_CYCLE = 5
"""Busy cycles serve as they are if one lasts no more than this many times the memory."""


@attrs.frozen
class Survey:
    """What plain paths showed, as sources rang.

    Attributes:
        usual: The median length of each queue.
        box: Lengths that all queues are within about half the time.
        top: A rung that the highest is usually within.
        age: A share of the span that the age is usually within.
        least: A population that is usually reached.
        memory: The autocorrelation time of the slowest queue, in the time of the rates.
        warmup: The time in which every path had come up to the median age and lengths.
        rings: How often sources ring in a unit of time.
        steps: The steps in a unit of time.
        in_box: The share of rings that find the system in the box.
        empty: The share that find it empty.
        is_mixed: Whether the paths were long enough to measure `memory`.
    """

    usual: list[int]
    box: list[int]
    top: int
    age: float
    least: int
    memory: float
    warmup: float
    rings: float
    steps: float
    in_box: float
    empty: float
    is_mixed: bool

    @property
    def cycle(self) -> float:
        """The mean length of a busy cycle, over the memory."""
        return 1 / (self.empty * self.rings * self.memory) if self.empty else math.inf

    @property
    def settling(self) -> float:
        """About how long a path takes to forget even that it began with nobody waiting."""
        return self.memory + self.warmup

    @property
    def empties(self) -> bool:
        """Whether the system is empty often enough to be cut there."""
        return self.cycle <= _SHORT_CYCLE or self.empty > 0.05

    def cuts(self, walk: Walk, two_sided: bool = False) -> Walk:
        """Return a `walk` that is cut in usual states, with no low population if `two_sided`."""
        if self.empties and not two_sided:
            return with_rules(walk._replace(box=0 * walk.box), chance=1, greatest=0)
        chance = min(0.5, 2 / (self.memory * self.rings))
        walk = walk._replace(box=np.array(self.box, dtype=np.int64))
        walk = with_rules(walk, oldest=self.age * walk.rules["span"], least=self.least * two_sided)
        return with_rules(walk, chance=chance, top=self.top, greatest=sum(self.box))

    def to_table(self) -> dict[str, Any]:
        """Return it as plain data."""
        return attrs.asdict(self)


def survey(walk: Walk, rate: float, is_brief: bool, rng: Rng) -> Survey:
    """Return a `Survey` of the network of a `walk`, by ever longer paths from `rng`.

    Args:
        walk: One that launches nothing.
        rate: The mean rate at which its sources ring.
        is_brief: Whether the memory is of no use in a system that often empties.
        rng: The only source of randomness.
    """
    walk = walk._replace(start=Start(STEADY, 0 * walk.box), box=0 * walk.box + NEVER)
    stride = 1
    while True:
        isf.checkpoint("Finding the usual states")
        span = stride * _ROWS / rate
        rules = {"chance": 1 / stride, "greatest": NEVER, "burn": math.inf, "until": span}
        found = _summary(_traces(Stage(with_rules(walk, **rules)), rng), span, stride)
        if found.is_mixed or (is_brief and found.empties) or stride >= _MOST_STRIDE:
            return found
        stride *= 4


def _traces(stage: Stage, rng: Rng) -> list[tuple[Array, int]]:
    """Each path's trace, and its steps."""

    def trace(rng: Rng, halt: Array) -> tuple[Array, int]:
        out = stage.harvest(1, rng, halt, rows=8 * _ROWS)
        rows, steps = out.totals[["traced", "main_steps"]][0]
        return out.trace[:rows], steps

    return isf.in_parallel(trace, rng.spawn(_PATHS))


def _summary(traces: list[tuple[Array, int]], span: float, stride: int) -> Survey:
    rows = np.concatenate([trace[len(trace) // 4 :] for trace, _ in traces])
    rows = rows if len(rows) else np.zeros((1, rows.shape[1]), dtype=np.int64)
    ages, tops, queues = rows[:, 0], rows[:, 1], rows[:, 2:]
    box = np.quantile(queues, 0.5 ** (1 / queues.shape[1]), axis=0, method="higher")
    age, top = np.quantile([ages, tops], 0.8, axis=1, method="higher")
    inside = (queues <= box).all(axis=1) & (tops <= top) & (ages <= age)
    lag = max(map(_memory, [*queues.T, queues.sum(axis=1)]))
    rows_a_time = len(rows) / (0.75 * span * len(traces))
    medians = np.quantile(rows, 0.5, axis=0, method="lower")
    rise = max((~np.maximum.accumulate(trace >= medians)).sum(axis=0).max() for trace, _ in traces)
    return Survey(
        usual=np.median(queues, axis=0).astype(int).tolist(),
        box=box.tolist(),
        top=int(top),
        age=float(age + 1) / AGE_UNITS,
        least=int(
            np.quantile(queues.sum(axis=1)[inside] if inside.any() else [0], 0.3, method="lower")
        ),
        memory=float(lag / rows_a_time),
        warmup=float(rise / rows_a_time),
        rings=stride * rows_a_time,
        steps=sum(int(steps) for _, steps in traces) / (span * len(traces)),
        in_box=float(inside.mean()),
        empty=float(np.mean(~queues.any(axis=1))),
        is_mixed=bool(max(40 * lag, 3 * rise) < len(rows) / len(traces)),
    )


def _memory(values: Array) -> float:
    """The sum of the autocorrelations from lag 0, until they have died away."""
    if not np.ptp(values):
        return 1.0
    power = abs(np.fft.rfft(values - values.mean(), 2 ** (len(values).bit_length() + 1))) ** 2
    covariances = np.fft.irfft(power)[: len(values)]
    lags = np.argmax(covariances < 0.05 * covariances[0])
    return float(covariances[:lags].sum() / covariances[0])
