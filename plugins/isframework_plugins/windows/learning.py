"""Learning the windows: rounds of pilots count the moves between cells, until they settle."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework_plugins.windows.chain import LEAST_WEIGHT, CellChain, pooled
from isframework_plugins.windows.table import LAUNCH, MOVE, NO_WINDOWS, NOWHERE, Windows

# tests/benchmarks/windows.py measures what these give.
_PILOT_EXPLORING, _FINAL_EXPLORING = 1.0, 0.2
_STEPS_A_CELL = 50
_LEAST_ROUNDS, _MOST_ROUNDS, _MOST_CELLS = 4, 300, 200_000
_PILOT_SHARE = 0.05
_NO_MOVES = np.array([(LAUNCH, NOWHERE, 1e-9, 0.0, 0.0)], dtype=MOVE)


class Round(NamedTuple):
    """What a pilot saw.

    Attributes:
        moves: The `MOVE` records.
        scores: The score of each run.
        steps: The steps of its trees.
        launches: How many trees there were.
    """

    moves: Array
    scores: Array
    steps: int
    launches: int


Pilot = Callable[[Windows, int, int, Rng], Round]
"""Walks under some windows for about so many steps, given how many kinds of move are known."""


@attrs.frozen(eq=False)
class Lesson:
    """What the pilots learnt.

    Attributes:
        cells: The cells that have a target weight.
        targets: Those weights.
        most: The most copies that a path becomes at once.
        score: The mean score of a tree, by the small chain. It is 0 if none was seen.
        spent: The mean divisor of a tree, likewise.
        steps: The mean steps of a tree.
        launches: The mean number of trees in a run.
        trouble: Why the pilots cannot be trusted, if they cannot.
    """

    cells: Array
    targets: Array
    most: int
    score: float
    spent: float
    steps: float
    launches: float
    trouble: str | None

    @property
    def windows(self) -> Windows:
        """The table that paths are steered by."""
        return Windows.of(self.cells, self.targets, self.most)

    def to_table(self) -> dict[str, Any]:
        """Return it as plain data."""
        cells = [str(cell) for cell in self.cells]  # Readers of JSON round a long number.
        return attrs.asdict(self) | {"cells": cells, "targets": self.targets.tolist()}

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "Lesson":
        """Return the lesson that `to_table` gave this `table` for."""
        cells, targets = np.array(table["cells"], dtype=np.int64), np.array(table["targets"], float)
        if cells.shape != targets.shape or not (np.isfinite(targets) & (targets > 0)).all():
            raise ValueError("each cell needs one positive target weight")
        return cls(**{**table, "cells": cells, "targets": targets})


def learn(pilot: Pilot, least_steps: int, most_steps: float, rng: Rng) -> Lesson:
    """Return the windows that rounds of a `pilot` lead to.

    Args:
        pilot: Runs one round.
        least_steps: The size of the first round.
        most_steps: Once the windows have settled, no more is spent on refining them than this.
        rng: The only source of randomness.
    """
    moves, windows, steps, spent = _NO_MOVES, NO_WINDOWS, least_steps, 0
    history: list[CellChain] = []
    while True:
        isf.checkpoint(f"Learning the windows, round {len(history) + 1}")
        seen = pilot(windows, steps, len(moves), rng)
        moves, spent = pooled(np.concatenate([moves, seen.moves])), spent + seen.steps
        history.append(chain := CellChain.of(moves, history[-1] if history else None))
        settled, is_full = _is_settled(history, seen), _is_full(history)
        trouble = _trouble(chain, is_full and not settled)
        wanted = min(_PILOT_SHARE * _steps_to_one_percent(seen), most_steps)
        if trouble or is_full or (settled and spent >= wanted) or _is_barren(history):
            break
        windows = Windows.of(*chain.targets(_PILOT_EXPLORING))
        steps = max(least_steps, _STEPS_A_CELL * chain.live, spent // 4 * bool(chain.score))
        steps = min(steps, max(least_steps, int(most_steps) // 4))
    launches = max(seen.launches, 1)
    rates = seen.steps / launches, launches / max(len(seen.scores), 1)
    return Lesson(*chain.targets(_FINAL_EXPLORING), chain.score, chain.spent, *rates, trouble)


def _is_settled(history: list[CellChain], seen: Round) -> bool:
    """Whether the score has stopped moving, and few live cells are still turning up."""
    scored = [chain for chain in history if chain.score]
    if len(scored) < _LEAST_ROUNDS or not seen.scores.any():
        return False
    scores, live = (
        [chain.score for chain in scored[-3:]],
        [chain.live for chain in scored[-3:]],
    )
    is_even = seen.scores.max() < 0.2 * seen.scores.sum() or len(seen.scores) < 100
    is_steady = max(scores) < 1.3 * min(scores) and live[-1] <= 1.1 * live[0]
    return bool(is_steady and is_even) or (len(scored) >= 40 and max(scores) < 2 * min(scores))


def _is_barren(history: list[CellChain]) -> bool:
    """Whether nothing has scored, and there is nowhere new left to look."""
    last = history[-1]
    return len(history) > 8 and not last.score and len(last.cells) == len(history[-9].cells)


def _is_full(history: list[CellChain]) -> bool:
    return len(history) >= _MOST_ROUNDS or len(history[-1].cells) > _MOST_CELLS


def _trouble(last: CellChain, is_cut_short: bool) -> str | None:
    if not last.score and last.visits[last.visits > 0].min() < LEAST_WEIGHT:
        return f"The event is rarer than {LEAST_WEIGHT:g}, which is as far as the windows reach."
    if is_cut_short:
        return (
            "The pilots of the windows did not settle, so a way to the event may have been missed."
        )
    return None


def _steps_to_one_percent(seen: Round) -> float:
    if not seen.scores.any():
        return math.inf
    shares = seen.scores / seen.scores.sum()
    return float(seen.steps * max(shares @ shares - 1 / len(shares), 0.0) * 1e4)
