"""What the laws of a GI/GI/1 tandem rule out, before anything is sampled."""

import math
from collections.abc import Sequence

import numpy as np

import isframework as isf
from isframework import Array, laws
from isframework_plugins.networks.parts import TIE

_NOTICEABLE = 2e-3  # A fifth of the usual relative error.


def owner(clock: int) -> str:
    """Return whose law a `clock` has, in words. Clock 0 is the arrival's."""
    return f"node {clock}'s service" if clock else "the arrival"


def keeps_up(service: isf.Law, arrival: isf.Law) -> bool:
    """Return whether such a `service` never outlasts a gap of the law `arrival`."""
    return service.support[1] <= arrival.support[0] * (1 + TIE)


def is_often_below(law: isf.Law, time: float, chance: float = _NOTICEABLE) -> bool:
    """Return whether a continuous `law` is known to be below a tiny `time` with this `chance`."""
    smooth = isinstance(law, laws.Gamma) and law.shape >= 1  # Its hazard would import SciPy.
    if not time or smooth or law.has_atoms or not law.gives("hazard"):
        return False
    return bool(law.hazard(np.array([time]))[0] > chance)


def obstacle(arrival: isf.Law, service: Sequence[isf.Law], event: isf.Event) -> str | None:
    """Return why `event` cannot happen under the laws `arrival` and `service`, if they show that.

    Raises:
        InputError: If the system can never empty.
    """
    kinds = isf.Total, isf.Queue, isf.AnyQueue, isf.AllQueues
    if not (isinstance(event, kinds) and isf.is_stock(event, *kinds)):
        return None
    shortest_gap, longest_gap = arrival.support
    shortest, longest = np.array([law.support for law in service]).sum(axis=0)
    if all(keeps_up(law, arrival) for law in service):
        # No customer stays longer than if every service took its longest, when none waits.
        start, nodes = event.start_state or (1,), len(service)
        most = math.ceil(longest / shortest_gap * (1 - TIE)) + sum(start) - (start[0] > 0)
        spread = np.full(nodes, most / (nodes if isinstance(event, isf.Total) else 1))
        if event.progress(spread[None])[0] < 1 - 1e-9:
            return (
                "No service outlasts an arrival gap, so no queue can build up: the system never "
                f"holds more than {most}, and the probability is 0."
            )
    margin = longest_gap - shortest
    exact_tie = margin >= -TIE * shortest and all(law.has_atoms for law in (arrival, *service))
    if event.until == "empty" and margin <= TIE * shortest and not exact_tie:
        raise isf.InputError(
            f"the system can never empty: a customer needs at least {shortest:g} to pass through, "
            f"and the next comes within {longest_gap:g}. So no path ends without overflow. "
            "Lengthen the arrival gaps or shorten the services."
        )
    return None


def too_often_below(clock_laws: Sequence[isf.Law], times: Array) -> str | None:
    """Return which of the `clock_laws` is so often below its entry of `times` that two will be."""
    for clock, (law, time) in enumerate(zip(clock_laws, times, strict=True)):
        if is_often_below(law, time, _NOTICEABLE**0.5):
            why = "too often for their order to be told"
            return f"{owner(clock)} law gives times below {time:.0e} {why}"
    return None
