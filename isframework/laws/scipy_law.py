"""Any law of `scipy.stats`, as a law of times."""

import math
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from isframework.base import fields, units
from isframework.base.arrays import Array, Rng
from isframework.base.errors import InputError, unknown
from isframework.laws.bounded import Atoms
from isframework.laws.curve import Curve
from isframework.laws.law import hazard_of, merged
from isframework.laws.tailed import Tailed

_MOST_ATOMS = 1_000_000
_SHALLOW = 1e-5
"""The chance down to which a tail is accurate even if it is worked out as 1 − cdf."""

_STEP = 0.25
_STRETCHES = np.arange(-50, 40, _STEP)
"""The values of log((x − t) / t) at which the density of the x beyond t is summed."""


@attrs.frozen(slots=False, init=False, repr=False)
class Scipy(Tailed):
    """A law of `scipy.stats`, by its `name` and its parameters. It cannot be tilted.

    Wherever a law is wanted, a frozen one such as `scipy.stats.fisk(3)` does as well.

    Args:
        name: What `scipy.stats` calls it.
        **parameters: Its shapes, and `loc` and `scale`, which are times.

    Example:
        >>> isf.laws.Scipy("triang", c=0.5, scale=2).support
        (0.0, 2.0)
    """

    _family: str
    _parameters: tuple[tuple[str, float], ...]

    def __init__(self, name: str, **parameters: Any) -> None:
        family = _family(name)
        keys = {fields.fold(key): key for key in _keys(family)} | {k: k for k in _keys(family)}
        values = {}
        for spelling, value in parameters.items():
            if (key := keys.get(spelling, keys.get(fields.fold(spelling)))) is None:
                raise unknown(f"key of {family.name}", spelling, _keys(family))
            is_time = key in ("loc", "scale")
            amount = units.time(key, value, fields.number) if is_time else value
            values[key] = fields.number(key, amount)
        for key in _keys(family):
            if key not in (*values, "loc", "scale"):
                raise InputError(f"the key {key!r} of {family.name} is missing. Add it.")
        self.__attrs_init__(fields.fold(name).replace("-", "_"), tuple(sorted(values.items())))

    def __attrs_post_init__(self) -> None:
        if math.isnan(self.support[0]):
            raise InputError(f"SciPy does not allow the parameters of {self!r}. See its manual.")
        if self.support[0] < 0:
            raise InputError(
                f"{self!r} has values down to {self.support[0]:g}, but a time cannot be negative. "
                "Raise `loc`, or take a truncated law such as truncnorm."
            )
        if not 0 <= self.expectation < math.inf:
            raise InputError(f"{self!r} has no finite mean. Give it a lighter tail.")

    @classmethod
    def of(cls, frozen: Any) -> Self:
        """Return the law of a `frozen` one of `scipy.stats`."""
        from scipy import stats

        family = getattr(frozen, "dist", None)
        name = getattr(family, "name", "")
        if family is None or type(getattr(stats, name, None)) is not type(family):
            raise InputError(
                "a law of scipy.stats must be one that it names, with its parameters given, as in "
                "scipy.stats.fisk(3). For a law of your own, subclass isf.Law."
            )
        return cls(name, **dict(zip(_keys(family), frozen.args, strict=False)), **frozen.kwds)

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        keys = {"name" if fields.fold(key) == "name" else key: table[key] for key in table}
        if "name" not in keys:
            raise InputError("the key 'name' is missing. Add it, as in name = \"triang\".")
        return cls(**keys)

    def to_table(self) -> dict[str, Any]:
        return {"name": self._family, **dict(self._parameters)}

    def spelt_out(self) -> dict[str, Any]:
        usual = {"loc": 0.0} if self.has_atoms else {"loc": 0.0, "scale": 1.0}
        return usual | dict(self._parameters)

    def with_key(self, key: str, value: Any) -> Self:
        return type(self)(**self.to_table() | {key: value})

    def __repr__(self) -> str:
        keys = "".join(f", {key}={value:g}" for key, value in self._parameters)
        return f"Scipy({self._family!r}{keys})"

    @cached_property
    def expectation(self) -> float:
        return float(self._frozen.mean())

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self._frozen.support()
        return float(low), float(high)

    @property
    def has_atoms(self) -> bool:
        return hasattr(self._frozen, "pmf")

    def sample(self, tilts: Array, rng: Rng) -> Array:
        self._refuse(tilts != 0)
        return np.asarray(self._frozen.rvs(len(tilts), random_state=rng), dtype=float)

    def hazard(self, times: Array) -> Array:
        return self._table.hazard(times)

    def inverse_hazard(self, levels: Array) -> Array:
        return self._table.inverse_hazard(levels)

    def atoms(self) -> tuple[Array, Array] | None:
        return self._table.atoms() if isinstance(self._table, Atoms) else None

    @cached_property
    def _frozen(self) -> Any:
        return _family(self._family)(**dict(self._parameters))

    @cached_property
    def _table(self) -> Atoms | Curve:
        """SciPy's own tails and quantiles may be slow, or may stop short."""
        if not self.has_atoms:
            return Curve(self._far_hazard, self.support)
        for count in (1000, _MOST_ATOMS):
            values = self.support[0] + np.arange(count)
            masses = self._frozen.pmf(values)
            if masses[-1] < 1e-300 and masses.sum() > 1 - 1e-9:
                return Atoms(*merged(values, masses))
        raise InputError(f"{self!r} has over {_MOST_ATOMS:,} values. Take a continuous law.")

    def _far_hazard(self, times: Array) -> Array:
        """Many laws take 1 − cdf for their tail, which ends at 1e-16. Their density goes on."""
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            above = np.nan_to_num(self._frozen.sf(times)).clip(0)
            hazards = hazard_of(self._frozen.cdf(times), np.log(above))
            is_far = (above < _SHALLOW) | (times * _SHALLOW > self.expectation)
            stated, summed = hazards[is_far], self._summed_hazard(times[is_far, None])
        # Beyond 40 a stated tail is no difference, and it may outlast a density that underflows.
        hazards[is_far] = np.where(stated > 40, np.minimum(stated, summed), summed)
        return hazards

    def _summed_hazard(self, times: Array) -> Array:
        """By the trapezoid rule over the density, at points that crowd to both ends."""
        spans = times * np.exp(_STRETCHES)
        squeeze = 1 + spans / (self.support[1] - times)
        terms = self._frozen.logpdf(times + spans / squeeze) + np.log(_STEP * spans / squeeze**2)
        hazards: Array = -np.logaddexp.reduce(np.where(terms < np.inf, terms, -np.inf), axis=1)
        return hazards


def _family(name: Any) -> Any:
    from scipy import stats

    kinds = stats.rv_continuous, stats.rv_discrete
    families = {key: value for key, value in vars(stats).items() if isinstance(value, kinds)}
    if (key := fields.fold(name).replace("-", "_")) not in families:
        nearest = str(unknown("name", name, families)).partition(" Choose from")[0]
        raise InputError(f"{nearest} It must be that of a law of scipy.stats.")
    return families[key]


def _keys(family: Any) -> list[str]:
    """The names of its parameters, in the order in which it takes them."""
    shapes = (family.shapes or "").replace(",", " ").split()
    return [*shapes, "loc"] if hasattr(family, "pmf") else [*shapes, "loc", "scale"]
