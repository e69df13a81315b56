"""The mean time to a set, and its chance by a distant time, from the rate of hits.

Near the start, paths are followed as they are. Once that is forgotten, hits begin at a steady rate
in each regime and each slow slot of the timetable. What that leaves out is added to the error.
"""

import math

import numpy as np

from isframework.base.arrays import Array
from isframework.engines.clocks.runs import Run
from isframework.estimation.clocks.design import Design
from isframework.estimation.clocks.survival import Survival

Column = tuple[Array, float]
"""A number for each run, and the logarithm of its unit."""


def columns_for_rates(
    design: Design, out: Array, strata: Array, chances: Array, log_worth: float
) -> list[Column]:
    """What `by_rates` needs of runs that started in these `strata`, which have these `chances`."""
    scale, places, parts = design.layout.scale, design.places, _parts(design)
    weights, true = (design.chances / chances)[strata], (design.strata.first / chances)[strata]
    hits, times = (out[:, Run.COLUMNS + n * places :][:, :places] @ parts for n in (0, 1))
    survived = true * (out[:, Run.SURVIVED] >= np.rint(design.warm * scale))
    if design.from_start:
        early = true * out[:, Run.EARLY] / weights, log_worth - design.log_early
    else:
        early = true * out[:, Run.EARLY_TIME] / scale, 0.0
    regimes = design.strata.regimes[strata]
    return [
        (out[:, Run.CLIMB] / scale, log_worth),
        early,
        *((survived * (regimes == regime), 0.0) for regime in range(len(design.settling.regimes))),
        *((column, log_worth) for column in hits.T),
        *((weights * column / scale, 0.0) for column in times.T),
    ]


def by_rates(design: Design, logs: Array) -> tuple[float, float]:
    """The logarithm of the answer from those of the means, and the error of its formula."""
    settling, strata, values = design.settling, design.strata, np.exp(logs.clip(-660))
    switching, count = settling.regimes.rates, len(settling.regimes)
    (climbs, early), survived = values[:2], values[2 : 2 + count]
    hits, times = values[2 + count :].reshape(2, count, -1)
    climb, begun = climbs / hits.sum(), np.where(times > 1e-280, hits / times, 0.0)
    hazards = begun
    for _ in range(8):  # A hit that begins now comes a climb later, when fewer paths are left.
        hazards = begun * np.exp((hazards * climb).clip(max=1))
    durations = np.diff(strata.slot_ends, prepend=0) if strata.is_slow else np.ones(1)
    survival = Survival(switching, hazards, durations)
    if design.target.is_mean_time:
        answer = time = early + survived @ survival.mean_time(design.warm)
    else:
        time = design.target.horizon
        later = survival.chance_within(design.warm, max(time - climb, design.warm))
        answer = early + max(1 - early, 0) * (survived @ later) / survived.sum()
    shares, leaving = hits / hits.sum(), switching.sum(axis=1)
    neglected = (shares * np.square(hazards * climb)).sum() + (climb / time) ** 2
    neglected += (design.target.model.period or 0) / time / 2 * (not strata.is_slow)
    if count > 1:  # Where a regime is seldom outlasted, it matters how its time is spread.
        depletion = min((hazards.max(axis=1) / leaving).max(), 1)
        neglected += depletion * (shares.sum(axis=1) @ leaving) * (climb + settling.memory)
        if not all(design.layout.kinds[kind].is_exponential for kind in settling.regimes.kinds):
            neglected += min(depletion + 1 / (leaving.min() * time), 1)
    return math.log(answer), float(neglected)


def _parts(design: Design) -> Array:
    """Which part each stratum of a state belongs to. A short timetable is averaged over."""
    regimes, slots = design.settling.regimes, len(design.strata.slot_ends)
    within = np.eye(slots) if design.strata.is_slow else np.ones((slots, 1))
    parts = np.kron(np.eye(len(regimes)), within)
    return np.vstack([parts, parts[regimes.shares.argmax() * slots]])
