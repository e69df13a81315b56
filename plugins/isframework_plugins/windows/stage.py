"""A stage: one kind of tree on the compiled clocks, with its windows and its pilots."""

import math
from typing import Any

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework.compiled import new_stream, scratch
from isframework_plugins.clocks.path import new_path
from isframework_plugins.clocks.plain import with_room
from isframework_plugins.clocks.tables import Net
from isframework_plugins.windows.copies import TREE_HEAD
from isframework_plugins.windows.learning import Round
from isframework_plugins.windows.table import MOVE, NO_WINDOWS, Windows, slots_for
from isframework_plugins.windows.trees import RULES, TOTALS, Harvest, Walk, grow

NEVER = 2**60
_PILOT_TASKS = 2
_MANY_CLOCKS = 7


def default_rules() -> Array:
    """Return `RULES` by which a path is never cut, never ends and earns nothing."""
    rules = np.zeros(1, dtype=RULES)
    rules[["until", "horizon", "late", "oldest"]] = math.inf
    rules[["launches", "top"]], rules["greatest"], rules["moments"] = NEVER, -1, 1
    return rules


def with_rules(walk: Walk, **changes: Any) -> Walk:
    """Return a `walk` with some `changes` to its rules."""
    rules = walk.rules.copy()
    for name, value in changes.items():
        rules[name] = value
    return walk._replace(rules=rules)


def running_clocks(net: Net) -> float:
    """Return about how many clocks of a `net` run at once."""
    busy = np.minimum(net.stations["load"], net.stations["servers"])
    return float(net.rules["sources"][0] + busy.sum())


@attrs.frozen(eq=False)
class Stage:
    """Trees of one kind.

    Attributes:
        walk: What they are.
        windows: Their target weights. With none, a tree is one plain path.
        repeats: How many of its runs are averaged into one run of the sampler.
    """

    walk: Walk
    windows: Windows = NO_WINDOWS
    repeats: int = 1

    def steered(self, windows: Windows) -> "Stage":
        """Return the stage under some `windows`, widened if many clocks make each copy dear."""
        is_dear = running_clocks(self.walk.net) > _MANY_CLOCKS
        return attrs.evolve(
            self, windows=windows._replace(low=0.2, high=4.0) if is_dear else windows
        )

    def run(self, runs: int, rng: Rng, halt: Array) -> tuple[Array, Array, int]:
        """Return the score and divisor of some `runs` from `rng`, and the steps, until `halt`."""
        out = self.harvest(runs * self.repeats, rng, halt)
        scores, divisors = (part.reshape(runs, -1).mean(axis=1) for part in out[:2])
        return scores, divisors, int(out.totals["steps"][0] + out.totals["main_steps"][0])

    def pilot(self, windows: Windows, steps: int, known: int, rng: Rng) -> Round:
        """Return a `Round` of about so many `steps` under `windows`, with `known` moves so far."""
        stage, limit = self.steered(windows), steps // _PILOT_TASKS
        slots = slots_for(2**14 + min(known, limit // 8))
        outs = isf.in_parallel(
            lambda rng, halt: stage.harvest(limit // 2, rng, halt, limit, slots),
            rng.spawn(_PILOT_TASKS),
        )
        totals = np.concatenate([out.totals for out in outs])
        return Round(
            np.concatenate([out.moves[out.moves["count"] > 0] for out in outs]),
            np.concatenate([out.scores[: out.totals["runs"][0]] for out in outs]),
            int(totals["steps"].sum()),
            int(totals["launches"].sum()),
        )

    def harvest(
        self, runs: int, rng: Rng, halt: Array, limit: int = NEVER, slots: int = 0, rows: int = 0
    ) -> Harvest:
        """Return what `grow` writes in up to so many `runs`.

        Args:
            runs: How many.
            rng: The only source of randomness.
            halt: Stops the work when it is set.
            limit: As in `grow`.
            slots: The size of the table of moves.
            rows: The size of the trace.
        """

        def attempt(room: int, rng: Rng) -> Harvest | None:
            trace = np.zeros((rows, len(self.walk.box) + 2), dtype=np.int64)
            totals = scratch(TOTALS.itemsize // 8, dtype=np.int64).view(TOTALS)
            out = Harvest(scratch(runs), scratch(runs), totals, np.zeros(slots, MOVE), trace)
            path, stack = new_path(self.walk.net, room, TREE_HEAD), np.empty(min(256 * room, 2**28))
            grow(self.walk, self.windows, out, path, stack, limit, new_stream(rng), halt)
            return None if totals["cramped"][0] else out

        return with_room(attempt, rng)
