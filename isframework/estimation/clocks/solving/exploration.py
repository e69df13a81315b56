"""Python's side of listing a chain: the tables, and the graph that the solver takes."""

import math
from typing import Any, NamedTuple

import numpy as np

from isframework.base.arrays import Array
from isframework.base.budget import checkpoint
from isframework.base.compiled import new_stream
from isframework.base.errors import NotApplicableError
from isframework.base.structs.layout import WORD
from isframework.engines.clocks.identity import identity_of
from isframework.engines.clocks.layout import Layout
from isframework.engines.clocks.listing import (
    COPY,
    TURN,
    ClockPhases,
    Column,
    FullError,
    Listing,
    list_states,
)
from isframework.engines.clocks.structs import Goal
from isframework.engines.clocks.timers import OutOfRoomError
from isframework.engines.clocks.workspace import Workspace
from isframework.estimation.clocks.settling import plain_steering
from isframework.laws import Law, Phases
from isframework.models.clocks.form import ClockModel
from isframework.solver.listed import Listed, Table
from isframework.solver.rounds import Slot

EFFORT_SECONDS = 8e-8
"""The nominal time for each part of a state that is looked at."""

_MOST_PHASES = 1000
_MOST_WAITING = 2**31
_ROUND = 2**20


def objection_to_listing(model: ClockModel) -> str | None:
    """Why a model has no Markov chain, if that can be seen without running it."""
    for clock in model.all_clocks:
        if clock.handler and clock.law and clock.law.expectation and not _phases(clock.law):
            return (
                f"the {clock.name} is not of phase type, as exponential, "
                "Erlang and hyperexponential times are"
            )
    return "it reads the time" if model.reads_time else None


class Moves(NamedTuple):
    """Moves of a chain, in the order of their origins."""

    origins: Array
    targets: Array
    rates: Array


class Exploration:
    """The states of a model within a cut.

    Args:
        layout: The compiled model.
        goal: Where paths stop, and what they earn.
        unbounded: Whether each queue is one of those that may gain only `together` between them.
        together: See `Listing`, and so for `highest`.
    """

    def __init__(
        self, layout: Layout, goal: Goal, unbounded: Array, together: int, highest: int
    ) -> None:
        model, tables = layout.model, layout.tables
        self.space = Workspace(layout, plain_steering())
        self.space.work.goal = goal
        self.space.work.stream = new_stream(np.random.default_rng(0))  # No draw is ever used.
        queues = np.array([w for name in model.queue_variables for w in layout.words_of(name)])
        self.listing = Listing(
            identity=identity_of(layout),
            laws=[_lowered(c.law, is_aged) for is_aged in (False, True) for c in model.all_clocks],
            instants=sorted({0.0, *model.instants, model.period}) if model.period else [],
            queues=queues.tolist(),
            unbounded=queues[unbounded].tolist(),
            together=together,
            highest=highest,
            columns=Column.QUEUES + len(queues) + tables.counts + tables.aged,
            rows=1,
            indexed=1,
            **dict.fromkeys(("names", "ends", "targets", "waiting"), np.zeros(0, np.int64)),
            **dict.fromkeys(("table", "rates"), np.zeros(0)),
        )
        self._fit_paths()
        self._grow()

    @property
    def seconds(self) -> float:
        """The nominal time that has been spent."""
        return EFFORT_SECONDS * self.listing.identity.effort

    @property
    def table(self) -> Array:
        """The columns of the rows that have been read, without row 0."""
        listing = self.listing
        return listing.table.reshape(-1, listing.columns)[1 : listing.done]

    @property
    def queues(self) -> Array:
        """The queue lengths in each row."""
        return self.table[:, Column.QUEUES :][:, : len(self.listing.queues)].astype(np.int64)

    def finishes(self, most: float, seconds: float) -> bool:
        """List on, and say whether that is done within so many states and nominal `seconds`."""
        listing = self.listing
        listing.most_effort = int(min(2 * seconds / EFFORT_SECONDS, 2**60)) + 2 * _ROUND
        while listing.done < listing.rows <= most + 1 and self.seconds < seconds:
            checkpoint("Listing the states")
            listing.until = listing.identity.effort + _ROUND
            try:
                self.space.call(list_states, listing.address)
            except FullError:
                self._grow()
            except OutOfRoomError:
                self._fit_paths()
        return listing.done == listing.rows <= most + 1

    def moves(self) -> list[Moves]:
        """The starts, the moves, their copies that begin to follow, and those that end a slot."""
        listing = self.listing
        ends = listing.ends[: listing.done]
        origins = np.arange(-1, len(ends) - 1).repeat(np.diff(ends, prepend=0))
        targets, rates = listing.targets[: ends[-1]], listing.rates[: ends[-1]]
        sorts = (targets + COPY // 2) // COPY
        targets = targets - COPY * sorts
        every = Moves(origins, targets - (targets > 0), rates)
        parts = [(origins >= 0) & (sorts == sort // COPY) for sort in (0, COPY, TURN)]
        starts = (origins < 0) & (sorts == 0)
        return [Moves._make(column[part] for column in every) for part in (starts, *parts)]

    def graph(self, kept: Array, moves: Moves, starts: Moves, **keys: Any) -> Listed:
        """The graph of the rows that are `kept`, whose paths have any further `keys`."""
        size, table = int(kept.sum()), self.table[kept]
        number = np.append(kept.cumsum() - 1, [-3, -2, -1])
        origins, targets, rates = (column[kept[moves.origins]] for column in moves)
        origins, targets = number[origins], number[targets]
        places = np.arange(len(origins)) - origins.searchsorted(origins)
        successors = np.arange(size, dtype=np.int32)[:, None].repeat(places.max() + 1, axis=1)
        weights = np.zeros(successors.shape)
        successors[origins, places], weights[origins, places] = targets, rates
        # Rows are in the order of their distance, so no move leads on by more than two layers.
        widest = max(
            int(np.quantile((targets - origins)[targets >= 0], 0.99)) if size > 1 else 1, 1
        )
        counts = table[:, Column.QUEUES :]
        points = np.column_stack([counts[:, np.ptp(counts, axis=0) > 0], np.arange(size) / size])
        firsts = number[starts.targets], starts.rates
        return Listed.from_table(
            Table(weights, self.queues[kept], points), successors, firsts, widest, **keys
        )

    def slots(self, rewards: Array) -> list[Slot]:
        """The slots of the timetable, in which each row earns two `rewards` at these rates."""
        _, moves, _, turns = self.moves()
        places = np.append(self.table[:, Column.SLOT].astype(int), [-1] * 3)
        durations = np.diff(self.listing.instants)
        at_turns = self.table[:, [Column.TURN_SCORE, Column.TURN_DIVISOR]]

        def matrix(moves: Moves, earned: Array, slot: int, later: int) -> Array:
            rows, columns = places == slot, (places == later) | (places < 0)
            origins, targets, rates = (column[rows[moves.origins]] for column in moves)
            dense = np.zeros((rows.sum(), columns.sum()))
            dense[rows.cumsum()[origins] - 1, columns.cumsum()[targets] - 1] = rates
            return np.column_stack([dense, earned[rows[:-3]]])

        return [
            Slot(
                duration,
                matrix(moves, rewards, slot, slot),
                matrix(turns, at_turns, slot, (slot + 1) % len(durations)),
            )
            for slot, duration in enumerate(durations)
        ]

    def _fit_paths(self) -> None:
        self.listing.identity.make_room(self.space.work.room)
        self.listing.sorts = np.empty(self.space.work.room // WORD, dtype=np.int64)

    def _grow(self) -> None:
        listing = self.listing
        if listing.rows >= listing.row_room:
            room = listing.row_room = max(2 * listing.row_room, 2**12)
            for name, width in {"names": 1, "ends": 1, "table": listing.columns}.items():
                setattr(listing, name, _longer(getattr(listing, name), room * width))
            listing.slots, listing.indexed = np.zeros(2 * room, dtype=np.int64), 1
        if listing.moves >= listing.move_room:
            room = listing.move_room = max(2 * listing.move_room, 2**14)
            listing.targets, listing.rates = (
                _longer(a, room) for a in (listing.targets, listing.rates)
            )
        held, path = listing.tail - listing.head, self.space.work.room
        if listing.tail + path > listing.waiting_room:
            if held > _MOST_WAITING // 2:
                raise NotApplicableError(
                    f"the problem has too many states for an exact solve: after {listing.rows:,}, "
                    f"those still to be read fill {held >> 30} GB. Use `isf estimate`."
                )
            live = listing.waiting[listing.head // WORD : listing.tail // WORD]
            if (room := 2 * held + 8 * path) > listing.waiting_room:
                listing.waiting = np.empty(room // WORD, dtype=np.int64)
                listing.waiting_room = room
            listing.waiting[: len(live)], listing.head, listing.tail = live, 0, held


def _longer(values: Array, size: int) -> Array:
    return np.pad(values, (0, size - len(values)))


def _phases(law: Law) -> Phases | None:
    phases = law.phase_type() if law.gives("phase_type") else None
    is_whole = phases and len(phases.entry) <= _MOST_PHASES and math.isclose(sum(phases.entry), 1)
    return phases if is_whole else None


def _lowered(law: Law | None, is_aged: bool) -> ClockPhases:
    if law is None or (phases := _phases(law)) is None:
        return ClockPhases()
    entry = np.array(phases.occupancy.clip(0) if is_aged else phases.entry, dtype=float)
    rates = np.column_stack([phases.moves, phases.exits]).astype(float, order="C")
    return ClockPhases(count=len(entry), entry=entry / entry.sum(), rates=rates)
