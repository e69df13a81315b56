"""The nodes of a model in ordinary times: what its equations say, and what plain paths show."""

import re
from collections.abc import Iterator
from typing import Protocol, runtime_checkable

import attrs

from isframework.base.arrays import Array, Rng
from isframework.base.budget import budget, checkpoint
from isframework.base.errors import InputError, OutOfTimeError
from isframework.estimation.clocks.design import Design
from isframework.estimation.clocks.usual import queue_counts, usual
from isframework.models.capabilities import fullest_form
from isframework.models.model import Model
from isframework.questions.event import MAX_LEVEL
from isframework.questions.problem import Problem
from isframework.questions.sets import Total
from isframework.report.explanation import Station

_PATIENCE = 20.0  # Seconds, to find a steady state that there may not be.
_NOISE = 0.02  # Of a measured throughput.


@runtime_checkable
class _Routed(Protocol):
    """A model that knows its flows, as they would be if nobody were lost."""

    arrival_rates: Array
    routing_matrix: Array
    throughputs: Array
    loads: Array


def stations_of(problem: Problem, rng: Rng) -> Iterator[Station]:
    """Yield each node of a `problem`'s model. With no long run, it has only its flows."""
    stations = _by_equations(problem.model)
    try:
        with budget(_PATIENCE):
            long_run = Total(problem.level or MAX_LEVEL, ask="long-run")
            design = Design(Problem(problem.model, long_run), rng)
    except (InputError, OutOfTimeError):
        yield from stations
        checkpoint()
        return
    seen, places, model = usual(design, rng), queue_counts(design.layout), design.layout.model
    for station, name in zip(stations, model.node_names, strict=True):
        if name in places:
            mean, error = float(seen.means[places[name]]), float(seen.errors[places[name]])
            station = attrs.evolve(station, mean_length=mean, error=error)
        pattern = re.compile(f"service at {re.escape(name)}( for .+)?")
        served = float(seen.rates @ [bool(pattern.fullmatch(c.name)) for c in model.all_clocks])
        ratio = served / station.throughput if served and station.throughput else 1.0
        if abs(ratio - 1) > _NOISE and len(design.settling.regimes) == 1:
            load = (station.load or 0) * min(ratio, 1)  # Tasks may be split among replicas.
            station = attrs.evolve(station, load=load, throughput=served)
        yield station


def _by_equations(model: Model) -> list[Station]:
    names = list(model.node_names or map(str, range(1, model.nodes + 1)))
    if not isinstance(routed := model, _Routed) and not isinstance(
        routed := fullest_form(model), _Routed
    ):
        return [Station(name) for name in names]
    numbers = routed.loads, routed.throughputs, routed.arrival_rates, routed.routing_matrix
    return [
        Station(
            name,
            load,
            throughput,
            arrivals=arrivals,
            next={other: chance for other, chance in zip(names, row, strict=True) if chance},
        )
        for name, load, throughput, arrivals, row in zip(
            names, *(array.tolist() for array in numbers), strict=True
        )
    ]
