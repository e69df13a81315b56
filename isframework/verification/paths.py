"""Sampled paths and raw weights, for those who want to look at them."""

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng, as_tuple
from isframework.base.errors import InputError
from isframework.engines.walker import Walker, draw_starts
from isframework.measures.measure import ChangeOfMeasure
from isframework.models.capabilities import is_on_clocks

MOST_NUMBERS = 50_000_000


@attrs.frozen(eq=False, kw_only=True)
class Paths:
    """The result of `sample_paths`. Each attribute has one entry a run.

    Attributes:
        states: The states of the run from first to last, one a row. There are none if the scheme
            is a sampler that follows no change of measure. On clocks a row is the queues, and then
            the time to the next event as the model's own law or the last twist had it.
        log_weights: The logarithm of its weight, which is -inf for a miss. The mean of the weights
            is an estimate.
        log_ratios: Its log likelihood ratio in each of its `states`.
        finished: Whether it came to an end. One that was cut short has the weight earned so far.
    """

    states: tuple[Array, ...] = attrs.field(converter=as_tuple)
    log_weights: Array
    log_ratios: tuple[Array, ...] = attrs.field(converter=as_tuple)
    finished: Array

    @property
    def hits(self) -> Array:
        """The numbers of the runs that have a weight, the heaviest first."""
        order: Array = np.argsort(-self.log_weights, kind="stable")
        return order[: (self.log_weights > -np.inf).sum()]

    def __len__(self) -> int:
        return len(self.log_weights)


def record(measure: ChangeOfMeasure, runs: int, rng: Rng, most_steps: int) -> Paths:
    """Walk some runs, each for at most `most_steps`, and keep every state."""
    chosen, first_ratios = draw_starts(measure, runs, rng)
    starts = measure.problem.starts[0][chosen]
    walker = Walker(measure, starts, rng)
    owners, states, ratios = [np.arange(runs)], [starts], [np.zeros(runs)]
    for stride in walker:
        owners.append(stride.runs)
        states.append(stride.step.states)
        ratios.append(stride.log_ratios)
        if len(owners) > most_steps:
            break
        if walker.steps * starts.shape[1] > MOST_NUMBERS:
            raise InputError(
                f"the paths take over {walker.steps:,} steps, too many to keep. Lower `runs` or "
                "`most_steps`, or record only what you need with `isf.Walker`."
            )
    owner = np.concatenate(owners)
    order, ends = owner.argsort(kind="stable"), np.bincount(owner).cumsum()[:-1]
    rows, logs = (
        np.concatenate(states)[order],
        (np.concatenate(ratios) + first_ratios[owner])[order],
    )
    skipped = int(is_on_clocks(measure.problem.model))  # The state before `begin`.
    return Paths(
        states=[some[skipped:] for some in np.split(rows.astype(float) if skipped else rows, ends)],
        log_weights=walker.log_weights + first_ratios,
        log_ratios=[some[skipped:] for some in np.split(logs, ends)],
        finished=~np.isin(np.arange(runs), walker.runs),
    )
