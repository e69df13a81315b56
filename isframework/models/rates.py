"""The rates of a jump model: checked tables of them, and the form that kernels can work out."""

from typing import Any, NamedTuple

import numpy as np

from isframework.base.arrays import Array, show
from isframework.base.errors import InputError


class RateForm(NamedTuple):
    """Rates that a kernel can work out by itself, with one entry a jump in each array.

    The rate of a jump is `base` × clip(z[`axis`] − `shift`, `low`, `high`).
    """

    base: Array
    axis: Array
    shift: Array
    low: Array
    high: Array


def rate_table(rates: Any, states: Array, jumps: int, source: str) -> Array:
    """Rates in any form that `JumpModel.rates` may return, as a checked array."""
    table = np.empty((len(states), jumps), order="F")
    try:
        if isinstance(rates, np.ndarray):
            table[:] = rates.reshape(-1, jumps) if rates.ndim == 1 else rates
        else:
            for column, rate in zip(table.T, rates, strict=True):
                column[:] = rate
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{source} must give one rate for each of the {jumps} jumps, as an array of shape "
            f"(states, {jumps}) or a list of {jumps} numbers or columns ({error})."
        ) from error
    total = table.sum(axis=1)
    if len(table) and not (table.min() >= 0 and total.min() > 0 and total.max() < np.inf):
        row = np.argmin((table >= 0).all(axis=1) & (total > 0) & (total < np.inf))
        raise InputError(
            f"{source} gave the rates {show(table[row])} in state {show(states[row])}. Rates must "
            "be finite (no NaN) and not negative, and at least one must be positive."
        )
    return table


def as_law(table: Array) -> Array:
    """Scale each row of a table of rates to sum to 1, in place."""
    table /= table.sum(axis=1)[:, None]
    return table
