"""The kernel that shows a state to the network, and the guide that training leaves."""

import math
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, Self

import attrs
import numpy as np

import isframework as isf
from isframework import Array, guides
from isframework.compiled import Fixed, Floats, Ints, Singles, inline, kernel, routine, view
from isframework_plugins.twisted.floors import raise_slow_clocks
from isframework_plugins.twisted.network import HIDDEN_ROWS, Network, aligned, forward, multiply
from isframework_plugins.twisted.rows import WIDTH
from isframework_plugins.twisted.shelf import Shelf, offer

_LEAST_ODDS = 0.015
_SETTINGS = (
    "rare_chance",
    "least_chance",
    "least_defence",
    "most_defence",
    "tick_levels",
    "low",
    "high",
)


class Pilot(Fixed):
    """One thread's part of the guide."""

    network: Network
    inputs: Singles
    out: Singles
    roof: float
    explores: bool
    is_stuck: bool
    """Whether hits have ceased. Exploring then stalls and rushes clocks in the ticks that teach."""
    shelf: Shelf | None
    kicked_heads: Ints
    kicks: Floats
    """For each run that makes a detour: the head that is stalled or rushed, and its multiplier."""
    is_plain: Ints
    may_follow: Ints
    """Whether the other heads are left alone then, and whether a customer may be followed."""
    is_bold: Ints
    """For each exploring run, whether rare clocks often come first, and it soon follows someone."""
    is_untwisted: Ints
    """Whether it goes on under the model's own law, after any detour."""


@kernel
def _guide(work: guides.Work) -> float:
    pilot, path = view(Pilot, work.own), work.path
    network, shelf = pilot.network, pilot.shelf
    assert path is not None
    forward(network, work.features, 0, pilot.inputs, pilot.out)
    multiply(network, pilot.out, work.multipliers)
    if shelf is not None and work.log_weight > -math.inf:
        offer(work, shelf)
    log_h = network.scale * pilot.out[HIDDEN_ROWS * WIDTH]
    if not abs(log_h) < math.inf:
        raise FloatingPointError("the learnt network gave no number")
    _raise_to_floors(work, pilot, log_h)
    if pilot.explores:
        _explore(work, pilot)
    if path.followed is None:
        return float(min(log_h, pilot.roof))
    if work.goal.promise > 0 and work.features[guides.TIME_LEFT] == 0:
        _untwist(work)  # A customer who is late has only to be served, in any way that it may be.
        log_h = max(log_h, -1.0)
    return float(min(log_h, 0.0))


@routine
def _raise_to_floors(work: guides.Work, pilot: Pilot, log_h: float) -> None:
    """Slow clocks come first now and then, and somebody is followed. Both more so to explore."""
    chance, odds = work.steering.least_chance, 0.0
    if pilot.explores:
        is_bold = pilot.is_stuck or pilot.is_bold[work.run] > 0
        chance, odds = (0.4, 0.3) if is_bold else (0.03, _LEAST_ODDS)
    elif work.log_weight + log_h < work.steering.log_worth - 3:
        odds = _LEAST_ODDS  # Else it could not come out that somebody would have been late here.
    elif log_h > -3:
        odds = min(_LEAST_ODDS, 0.3 * math.exp(-log_h))  # A fair share of the many who may be.
    raise_slow_clocks(work, chance / work.steering.tick_events)
    follow = work.tables.follow_head
    work.multipliers[follow] = max(work.multipliers[follow], odds)


@routine
def _explore(work: guides.Work, pilot: Pilot) -> None:
    """Stall or rush the head of this run, during its detour, or for good if training is stuck."""
    multipliers, follow = work.multipliers, work.tables.follow_head
    head, kick, odds = pilot.kicked_heads[work.run], pilot.kicks[work.run], multipliers[follow]
    is_stalling = pilot.is_stuck and kick < 1
    if is_stalling or work.detour:
        if is_stalling or pilot.is_plain[work.run]:
            _untwist(work)
        multipliers[follow] = odds * (pilot.may_follow[work.run] if work.detour else 1)
        multipliers[head] = kick * (max(multipliers[head], 1.0) if kick > 1 else 1.0)
    elif pilot.is_untwisted[work.run]:
        _untwist(work)
        multipliers[follow] = odds


@inline
def _untwist(work: guides.Work) -> None:
    for head in range(work.tables.heads):
        work.multipliers[head] = 1.0


@cache
def entry() -> Any:
    return guides.entry(_guide)


@attrs.define(eq=False)
class LearntGuide(guides.Guide):
    """A network, with the constants of the twist that go with it.

    Attributes:
        network: It may still be learning.
        bases: For each cell, a constant factor of its multiplier. It is above 1 for rare firings.
        roof: The greatest ln h of a state in which nobody is followed.
        settings: Further fields of the `Steering`.
        rung: The levels from which the network sees distances.
        trouble: Why its training cannot be trusted, if it cannot.
        work: The nominal seconds that its training took.
    """

    network: Network
    bases: Array
    roof: float = 0.0
    settings: Mapping[str, Any] = attrs.Factory(dict)
    rung: guides.Rung | None = None
    trouble: str | None = None
    work: float = 0.0

    @property
    def least_work(self) -> float:  # type: ignore[override]
        """What was hard to learn may have been learnt in part, which only a large sample shows."""
        return self.work / 2

    @property
    def tick_cost(self) -> float:  # type: ignore[override]
        return 2e-7 + 3e-9 * len(self.network.chosen) + 3e-8 * self.network.blocks

    def steering(self, design: guides.Design) -> guides.Steering:
        return design.steering(guide=entry(), bases=self.bases, **self.settings)

    def own(self, design: guides.Design) -> Pilot:
        return Pilot(
            network=self.network,
            inputs=np.zeros(len(self.network.chosen) + 64, dtype=np.float32),
            out=aligned(HIDDEN_ROWS + self.network.blocks + 1),
            roof=self.roof,
        )

    def guards(self, guess: isf.Value) -> Iterator[isf.Check | isf.Reference]:
        yield isf.Check("training", self.trouble is None, self.trouble or "Training settled.")
        remedy = "Training has failed. Try another seed."
        yield isf.Reference("what the learnt network expects", guess, 3.0, 6.0, remedy)

    def to_table(self) -> dict[str, Any]:
        """Return it as plain data."""
        levels, deadline, _ = self.rung or (np.zeros(0), 0.0, True)
        return {
            "network": self.network.to_table(),
            "bases": self.bases.tolist(),
            "roof": self.roof,
            "settings": {key: np.asarray(value).tolist() for key, value in self.settings.items()},
            "rung": [str(float(number)) for number in (deadline, *levels)] if self.rung else None,
            "trouble": self.trouble,
            "work": self.work,
        }

    @classmethod
    def from_table(cls, table: Mapping[str, Any], design: guides.Design, twists: bool) -> Self:
        """Return what `to_table` gave this `table` for, on a `design` with the same layout."""
        layout, rung = design.layout, None
        network = Network.blank(layout, twists, np.random.default_rng(0))
        network.restore(table["network"])
        bases, floors = (
            np.array(numbers, dtype=float).reshape(layout.tables.cells)
            for numbers in (table["bases"], table["settings"]["floors"])
        )
        if not ((bases > 0) & (floors >= 0)).all():
            raise ValueError("a multiplier is not positive")
        if table["rung"]:
            deadline, *levels = map(float, table["rung"])
            rung = design.target.top_with(np.array(levels), deadline)
        settings = {key: table["settings"][key] for key in _SETTINGS} | {"floors": floors}
        roof, work = float(table["roof"]), float(table["work"])
        return cls(network, bases, roof, settings, rung, table["trouble"], work)
