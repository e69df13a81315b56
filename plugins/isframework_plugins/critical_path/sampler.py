"""Samples the mixture over chains of busy periods, one origin of the chain at a time.

The laws draw their times in bulk, and the kernel takes them from stock. It therefore serves any
law, and it returns to Python for more whenever a stock runs low.
"""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework.compiled import scratch
from isframework_plugins.critical_path import kernel
from isframework_plugins.networks import GeneralTandem, general_tandem
from isframework_plugins.networks.general import variates
from isframework_plugins.networks.general.lanes import LANES, STEPS, WIDTH
from isframework_plugins.networks.general.origins import ChainOrigin, start_queues

_STOCK = 2**15


@attrs.frozen(eq=False)
class PilotRuns:
    """Some runs, with what the cross-entropy update needs."""

    batch: isf.Batch
    offered: Array
    """By run, by share or boost, and by node: the switches to expect for each unit of it."""
    taken: Array


@attrs.frozen(eq=False)
class Chains:
    """The overflows of a problem whose chain begins at one origin."""

    problem: isf.Problem
    origin: ChainOrigin
    chances: Array
    """The shares in row 0, and the boosts in row 1."""

    def trial(self, runs: int, rng: Rng, go_on: Callable[[int], bool], record: bool) -> PilotRuns:
        """Return a `PilotRuns` of these `runs`, or of those that finish while `go_on(steps)` holds.

        It has the switches only if it is to `record` them.
        """
        model, problem = general_tandem(self.problem), self.problem
        results = kernel.RunResults(
            np.full(runs, np.nan), np.zeros((runs, 4 * len(model.laws) * record))
        )
        lanes, mixture = kernel.begin(
            start_queues(problem), self.origin.node, self.chances, problem.level, results, rng
        )
        supplier = _Supplier(model, self.origin, rng)
        while lanes.counts[WIDTH] and go_on(lanes.counts[STEPS]):
            kernel.walk(results, lanes, problem.functional.rule, mixture, supplier.refilled())
        done = ~np.isnan(results.log_weights) if lanes.counts[WIDTH] else slice(None)
        batch = isf.Batch(results.log_weights[done], int(lanes.counts[STEPS]))
        switches = results.switches.reshape(runs, len(model.laws) * record, 4)[done, 1:]
        return PilotRuns(batch, *np.split(switches.swapaxes(1, 2), 2, axis=1))


@attrs.frozen(eq=False)
class MixtureSampler(isf.Sampler):
    """Each run draws an origin, and scores only an overflow whose chain begins there."""

    parts: Sequence[Chains]
    log_sizes: Array
    """Roughly the logarithm of what each part adds to the answer."""
    engine = "direct"
    chunk_seconds = 0.04

    @property
    def step_cost(self) -> float:  # type: ignore[override]
        laws = general_tandem(self.parts[0].problem).laws
        return (3 * len(laws) + (2 if all(map(variates.is_vectorised, laws)) else 10)) * 1e-9

    @property
    def shares(self) -> Array:
        """The chance of each origin. A size can be wrong, so even the least likely gets some."""
        gaps = self.log_sizes.max() - self.log_sizes
        shares: Array = np.exp(-gaps) + 0.1 / len(gaps) / (1 + gaps / 5) ** 2
        return shares / float(shares.sum())

    def sample(self, runs: int, rng: Rng, halt: Array) -> isf.Batch:
        shares, log_weights, steps = self.shares, np.zeros(runs), 0
        picks = rng.choice(len(shares), runs, p=shares)
        for index in np.unique(picks):
            rows = np.flatnonzero(picks == index)
            batch = self.parts[index].trial(len(rows), rng, lambda _: not halt[0], False).batch
            if halt[0]:
                break
            log_weights[rows] = batch.log_weights - np.log(shares[index])
            steps += batch.steps
        return isf.Batch(log_weights, steps)


class _Supplier:
    """Keeps a `Stock` of times under the tilts of one origin."""

    def __init__(self, model: GeneralTandem, origin: ChainOrigin, rng: Rng) -> None:
        self.model, self.rng, rows = model, rng, 2 * len(model.laws)
        self.tilts = origin.tilt * (np.arange(len(model.laws)) >= origin.node)
        self.tilts[0] = -origin.tilt
        self.log_mgfs = [
            law.log_mgf(tilt)[0] for law, tilt in zip(model.laws, self.tilts[:, None], strict=True)
        ]
        self.size = max(2 * _STOCK // rows, 16 * LANES)
        times, ratios, logs = np.empty((3, rows, self.size))
        self.stock = kernel.Stock(times, ratios, logs, scratch(rows, dtype=int))
        self.orders = [2 * LANES] * rows
        quick = all(map(variates.is_vectorised, model.laws))
        table = variates.law_table(model.laws, model.floors, self.tilts != 0) if quick else None
        self.draws = table and variates.new_draws(table, LANES, rng)

    def refilled(self) -> kernel.Stock:
        """Each row that is low is ordered anew, twice as large until it is full."""
        for row in np.flatnonzero(self.stock.left < LANES).tolist():
            clock, tilted = divmod(row, 2)
            size = self.orders[row] = min(2 * self.orders[row], self.size)
            times, ratios, logs = (part[row, :size] for part in self.stock[:3])
            self._draw(times, clock, self.tilts[clock] * tilted)
            np.multiply(times, self.tilts[clock], out=logs)
            logs -= self.log_mgfs[clock]
            with np.errstate(over="ignore"):
                np.exp(logs, out=ratios)
            self.stock.left[row] = size
        return self.stock

    def _draw(self, times: Array, clock: int, tilt: float) -> None:
        if self.draws:
            variates.fill(times, self.draws, clock, tilt)
        else:
            drawn = self.model.laws[clock].sample(np.broadcast_to(tilt, len(times)), self.rng)
            np.maximum(drawn, self.model.floors[clock], out=times)
