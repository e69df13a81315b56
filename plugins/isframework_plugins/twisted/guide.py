"""The kernel that shows a state to the network, and in training keeps states to explore from."""

import math
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, Self

import attrs
import numpy as np

import isframework as isf
from isframework import Array, guides
from isframework.compiled import (
    Fixed,
    Floats,
    Ints,
    Singles,
    address_of,
    copy_bytes,
    kernel,
    routine,
    uniform,
    view,
)
from isframework_plugins.twisted.network import HIDDEN_ROWS, Network, aligned, forward, multiply
from isframework_plugins.twisted.rows import WIDTH

STAGES, BINS = 4, 40

_LEAST_ODDS = 0.015
_SETTINGS = "rare_chance", "least_chance", "low", "high"


class Shelf(Fixed):
    """Visited states of every sort: one for each value of each feature, at each stage."""

    sorts: int
    features: Ints
    origins: Floats
    factors: Floats
    """A sort's bin is the signed root, or far out the logarithm, of its scaled feature."""
    spans: Floats
    """The distance to the set, and to the deadline, from the usual states."""
    log_weights: Floats
    memory: Ints
    slot: int
    largest: int


class Pilot(Fixed):
    """One thread's part of the guide."""

    network: Network
    mask: Singles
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


@routine
def _offer(work: guides.Work, shelf: Shelf) -> None:
    """A state takes the place of another with a chance that rises with its weight."""
    features, path = work.features, work.path
    assert path is not None
    shelf.largest = max(shelf.largest, path.size)
    if path.size > shelf.slot or not path.has_begun:
        return
    left = (
        features[guides.TIME_LEFT] / shelf.spans[1]
        if path.followed is not None
        else features[guides.LEVELS_LEFT] / shelf.spans[0]
    )
    stage = min(max(math.ceil((STAGES - 1) * (1 - left)), 0), STAGES - 1)
    point = uniform(work.stream)
    needed = work.log_weight + math.log((1 - point) / (point + 1e-12)) - 3
    for sort in range(shelf.sorts):
        value = (features[shelf.features[sort]] - shelf.origins[sort]) * shelf.factors[sort]
        size = math.sqrt(abs(value)) if value < 290 else 3 * math.log(value)
        bin = min(max(int(8.5 + math.copysign(size, value)), 0), BINS - 1)
        place = (sort * STAGES + stage) * BINS + bin
        if shelf.log_weights[place] < needed:
            shelf.log_weights[place] = work.log_weight
            copy_bytes(address_of(shelf.memory) + place * shelf.slot, address_of(path), path.size)


@routine
def _balance(work: guides.Work, chance: float) -> None:
    """Give each kind of clock this `chance` to be next, however quick the others are here."""
    tables, total, running = work.tables, 0.0, 0
    for number in range(tables.aged):
        if work.counts[tables.counts + number] and tables.kinds[number].mean > 0:
            total += work.counts[tables.counts + number] / tables.kinds[number].mean
            running += 1
    for number in range(tables.aged):
        kind, count = tables.kinds[number], work.counts[tables.counts + number]
        if count and kind.head:
            least = chance * total / running * kind.mean / count / work.steering.bases[kind.cell]
            work.multipliers[kind.head] = max(work.multipliers[kind.head], least)


@kernel
def _guide(work: guides.Work) -> float:
    pilot, multipliers = view(Pilot, work.own), work.multipliers
    network, shelf, path = pilot.network, pilot.shelf, work.path
    assert path is not None
    forward(network, work.features, 0, pilot.inputs, pilot.out)
    multiply(network, pilot.out, pilot.mask, multipliers)
    if shelf is not None and work.log_weight > -math.inf:
        _offer(work, shelf)
    log_h = network.scale * pilot.out[HIDDEN_ROWS * WIDTH]
    if not abs(log_h) < math.inf:
        raise FloatingPointError("the learnt network gave no number")
    is_stalling = pilot.is_stuck and pilot.kicks[work.run] < 1
    is_bold = pilot.is_stuck or (pilot.explores and pilot.is_bold[work.run] > 0)
    boldness = (0.4 if is_bold else 0.03) * (pilot.explores and not is_stalling)
    _balance(work, max(boldness, work.steering.least_chance) / work.steering.tick_events)
    if is_stalling:
        for head in range(work.tables.heads):
            multipliers[head] = 1.0
        multipliers[pilot.kicked_heads[work.run]] = pilot.kicks[work.run]
    # Where nobody is ever followed, it cannot come out that somebody would have been late.
    is_given_up = work.log_weight + log_h < work.steering.log_worth - 3
    follow = work.tables.follow_head
    least = 0.3 if is_bold else _LEAST_ODDS * (is_given_up or pilot.explores)
    if log_h > -3:  # Where many are expected to be late, a fair share of them is followed.
        least = max(least, min(_LEAST_ODDS, 0.3 * math.exp(-log_h)))
    multipliers[follow] = max(multipliers[follow], least)
    if work.detour:
        odds = multipliers[follow] * pilot.may_follow[work.run]
        for head in range(work.tables.heads * pilot.is_plain[work.run]):
            multipliers[head] = 1.0
        multipliers[follow] = odds
        head, kick = pilot.kicked_heads[work.run], pilot.kicks[work.run]
        multipliers[head] = kick * (max(multipliers[head], 1.0) if kick > 1 else 1.0)
    if path.followed is not None and work.goal.promise > 0 and work.features[guides.TIME_LEFT] == 0:
        # A customer who is late has only to be served, in any of the ways that it may be.
        for head in range(work.tables.heads):
            multipliers[head] = 1.0
        log_h = max(log_h, -1.0)
    return float(min(log_h, pilot.roof if path.followed is None else 0.0))


@cache
def entry() -> Any:
    return guides.entry(_guide)


@attrs.define(eq=False)
class LearntGuide(guides.Guide):
    """A network, with the constants of the twist that go with it.

    Attributes:
        network: It may still be learning.
        gains: For each head, 1 if the network sets it, and otherwise 0.
        bases: For each cell, a constant factor of its multiplier. It is above 1 for rare firings.
        roof: The greatest ln h of a state in which nobody is followed.
        settings: Further fields of the `Steering`.
        rung: The levels from which the network sees distances.
        trouble: Why its training cannot be trusted, if it cannot.
        work: The nominal seconds that its training took.
    """

    network: Network
    gains: Array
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
            mask=self.mask(),
            inputs=np.zeros(len(self.network.chosen) + 64, dtype=np.float32),
            out=aligned(HIDDEN_ROWS + self.network.blocks + 1),
            roof=self.roof,
        )

    def mask(self) -> Array:
        """The gains as rows. A row of ones follows, for fitting biases."""
        mask = aligned(self.network.blocks + 1)
        mask.ravel()[: len(self.gains)], mask[-1] = self.gains, 1
        return mask

    def guards(self, guess: isf.Value) -> Iterator[isf.Check | isf.Reference]:
        yield isf.Check("training", self.trouble is None, self.trouble or "Training settled.")
        remedy = "Training has failed. Try another seed."
        yield isf.Reference("what the learnt network expects", guess, 3.0, 6.0, remedy)

    def to_table(self) -> dict[str, Any]:
        """Return it as plain data."""
        levels, deadline, _ = self.rung or (np.zeros(0), 0.0, True)
        return {
            "network": self.network.to_table(),
            "gains": self.gains.tolist(),
            "bases": self.bases.tolist(),
            "roof": self.roof,
            "settings": {key: np.asarray(value).tolist() for key, value in self.settings.items()},
            "rung": [str(float(number)) for number in (deadline, *levels)] if self.rung else None,
            "trouble": self.trouble,
            "work": self.work,
        }

    @classmethod
    def from_table(cls, table: Mapping[str, Any], design: guides.Design) -> Self:
        """Return what `to_table` gave this `table` for, on a `design` with the same layout."""
        layout, rung = design.layout, None
        network = Network.blank(layout.features, len(layout.head_names), np.random.default_rng(0))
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
        gains = np.array(table["gains"], dtype=float).reshape(len(layout.head_names))
        return cls(network, gains, bases, roof, settings, rung, table["trouble"], work)
