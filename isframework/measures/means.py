"""The means of a sample with their covariance, and the error of any smooth function of them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from isframework.base.arrays import Array, log


class Value(NamedTuple):
    """A positive number of any size, and how well it is known.

    Attributes:
        log: Its natural logarithm.
        rel_error: Its standard error over itself.
    """

    log: float
    rel_error: float = 0.0


@attrs.frozen(eq=False)
class Means:
    """The mean weight of some runs, followed by the mean of each of their further columns.

    Attributes:
        values: Each mean, in units of the exponential of its entry of `log_scales`.
        log_scales: They keep `values` within the range of a float.
        covariance: That of `values` as estimates, so it shrinks as the sample grows.
        is_ratio: Whether the runs had `divisors`, which are then the first further column.
        runs: How many there were.

    Example:
        The product of two independent estimates, with errors of 3% and 4%:

        >>> means = isf.Means.of(isf.Value(-700.0, 0.03), isf.Value(-900.0, 0.04))
        >>> product = means.value(lambda means: means.logs.sum())
        >>> product.log, round(product.rel_error, 4)
        (-1600.0, 0.05)
    """

    values: Array
    log_scales: Array
    covariance: Array
    is_ratio: bool = False
    runs: int = 0

    @classmethod
    def of(cls, *independent: Value) -> Self:
        """Return the means that some `independent` estimates are."""
        logs, errors = np.array(independent, dtype=float).T
        return cls(np.ones(len(logs)), logs, np.diag(errors**2))

    @property
    def logs(self) -> Array:
        """The logarithm of the size of each mean. Its sign is that of its entry of `values`."""
        logs: Array = log(abs(self.values)) + self.log_scales
        return logs

    @property
    def mean(self) -> Value:
        """The mean weight, over the mean divisor if there is one."""
        count = 1 + self.is_ratio
        if not self.values[:count].all():
            return Value(float(self.logs[0]), math.inf)
        signs = np.array([1.0, -1.0][:count])
        slopes = signs / self.values[:count]
        variance = slopes @ self.covariance[:count, :count] @ slopes
        return Value(float(signs @ self.logs[:count]), math.sqrt(max(variance, 0.0)))

    def delta(self, function: Callable[[Self], Any]) -> tuple[Array, Array]:
        """Return a smooth `function` of the means, and its standard error by the delta method.

        The function may give one number or an array of them, such as a whole curve.
        """
        centre = np.asarray(function(self), dtype=float)
        errors = np.sqrt(self.covariance.diagonal())
        slopes = np.zeros((*centre.shape, len(errors)))
        for column in np.flatnonzero(errors):
            values, nudge = self.values.copy(), 1e-6 * max(abs(self.values[column]), errors[column])
            values[column] += nudge
            nudged = np.asarray(function(attrs.evolve(self, values=values)), dtype=float)
            np.subtract(nudged, centre, out=slopes[..., column], where=np.isfinite(centre))
            slopes[..., column] /= nudge
        return centre, np.sqrt(((slopes @ self.covariance) * slopes).sum(axis=-1).clip(0))

    def value(self, log_function: Callable[[Self], Any]) -> Value:
        """Return the `Value` whose logarithm is a smooth `log_function` of the means."""
        return Value(*map(float, self.delta(log_function)))
