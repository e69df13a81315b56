"""Laws whose tail may be heavier than any exponential's."""

import math
from collections.abc import Mapping
from typing import ClassVar

import attrs
import numpy as np

from isframework.base import fields, units
from isframework.base.arrays import Array, Rng, log
from isframework.base.errors import InputError
from isframework.base.fields import field, positive
from isframework.laws.law import Law
from isframework.laws.percentiles import Amount, Family


class Tailed(Law):
    """A law that is given by its `mean`, and that by default cannot be tilted."""

    mean: float

    @property
    def tilt_limit(self) -> float:
        return 0.0

    @property
    def expectation(self) -> float:
        return self.mean

    def log_mgf(self, tilts: Array) -> Array:
        self._refuse(tilts < 0)
        return np.where(tilts > 0, np.inf, 0.0)

    def _refuse(self, tilted: Array) -> None:
        if tilted.any():
            raise InputError(
                f"a {self.name} law has no moment generating function to tilt by. The scheme "
                "`twisted` needs none."
            )


@attrs.frozen(init=False)
class Lognormal(Tailed, Family):
    """Lognormal with a `mean` and a coefficient of variation `cv`. It cannot be tilted.

    A `median` or `percentiles`, such as `p99` or `p999` for 99.9%, may replace either or both.

    Example:
        >>> round(isf.laws.Lognormal(median="18 ms", p99="120 ms").mean, 4)
        0.0251
    """

    mean: float = field(units.positive_time)
    cv: float = field(positive)

    _POWERS: ClassVar[Mapping[str, int]] = {"mean": 1, "cv": 0}

    def __init__(
        self,
        mean: Amount = None,
        cv: Amount = None,
        *,
        median: Amount = None,
        **percentiles: Amount,
    ) -> None:
        self._construct({"mean": mean, "cv": cv}, {"median": median, **percentiles})

    @classmethod
    def _standard(cls, spread: float) -> dict[str, float]:
        return {"mean": 1.0, "cv": math.sqrt(math.expm1(spread**2))}

    @property
    def normal(self) -> tuple[float, float]:
        """The mean and the standard deviation of log X."""
        variance = math.log1p(self.cv**2)
        return math.log(self.mean) - variance / 2, math.sqrt(variance)

    def sample(self, tilts: Array, rng: Rng) -> Array:
        self._refuse(tilts != 0)
        return rng.lognormal(*self.normal, len(tilts))

    def hazard(self, times: Array) -> Array:
        from scipy import special

        centre, spread = self.normal
        hazards: Array = 0.0 - special.log_ndtr((centre - log(np.clip(times, 0, None))) / spread)
        return hazards

    def inverse_hazard(self, levels: Array) -> Array:
        from scipy import special

        centre, spread = self.normal
        times: Array = np.exp(centre - spread * special.ndtri_exp(-levels))
        return times

    def length_biased(self, size: int, rng: Rng) -> Array:
        centre, spread = self.normal
        return rng.lognormal(centre + spread**2, spread, size)


class ShapeAndMean(Tailed, Family):
    """A law whose own keys are its `shape` and its `mean`."""

    _POWERS: ClassVar[Mapping[str, int]] = {"shape": 0, "mean": 1}

    def __init__(
        self,
        shape: Amount = None,
        mean: Amount = None,
        *,
        median: Amount = None,
        **percentiles: Amount,
    ) -> None:
        self._construct({"shape": shape, "mean": mean}, {"median": median, **percentiles})


def _pareto_shape(name: str, value: object) -> float:
    if (shape := fields.number(name, value)) <= 1:
        raise InputError(
            f"a Pareto law with {name} {shape:g} has no finite mean. Make {name} greater than 1."
        )
    return shape


@attrs.frozen(init=False)
class Pareto(ShapeAndMean):
    """Pareto with a `shape` above 1 and a `mean`: P(X > x) = (least / x)^shape. It has no tilt.

    A `median` or `percentiles` may replace either or both.
    """

    shape: float = field(_pareto_shape)
    mean: float = field(units.positive_time)

    @classmethod
    def _standard(cls, spread: float) -> dict[str, float]:
        return {"shape": 1 + 1 / math.expm1(spread / 2), "mean": 1.0}

    @property
    def least(self) -> float:
        """The least value."""
        return self.mean * (self.shape - 1) / self.shape

    @property
    def support(self) -> tuple[float, float]:
        return self.least, math.inf

    def sample(self, tilts: Array, rng: Rng) -> Array:
        self._refuse(tilts != 0)
        return self.inverse_hazard(rng.standard_exponential(len(tilts)))

    def hazard(self, times: Array) -> Array:
        hazards: Array = self.shape * np.log(np.maximum(times / self.least, 1.0))
        return hazards

    def inverse_hazard(self, levels: Array) -> Array:
        with np.errstate(over="ignore"):
            times: Array = self.least * np.exp(levels / self.shape)
            return times

    def length_biased(self, size: int, rng: Rng) -> Array:
        logs = rng.standard_exponential(size) / (self.shape - 1)
        times: Array = self.least * np.exp(logs.clip(max=500))
        return times
