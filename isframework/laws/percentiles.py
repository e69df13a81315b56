"""Laws that may be given by their percentiles in place of their own keys."""

import math
import re
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from isframework.base import units
from isframework.base.component import fold_keys, parameters
from isframework.base.errors import InputError, unknown
from isframework.base.fields import Reader, number
from isframework.laws.law import Law

Amount = float | str | None
"""A number, one with its unit, or nothing."""

_PERCENTILE = re.compile(r"p(\d{1,2})_?(\d*)")
_READERS: dict[int, Reader[float]] = {1: units.time, 0: number, -1: units.positive_rate}
_SPREADS = np.geomspace(1e-3, 25, 200)
_PLAUSIBLE = 0.2
"""The least ratio of median to mean at which a second law that fits is worth a remark."""


@attrs.frozen(init=False)
class Family(Law):
    """A law with a scale and at most one shape, which any two of its statistics therefore fix.

    A subclass has a constructor that hands its own keys, and any percentiles, to `_construct`.
    """

    _given: tuple[tuple[str, float], ...] | None = attrs.field(default=None, init=False, repr=False)

    _POWERS: ClassVar[Mapping[str, int]] = {"mean": 1}
    """The power of time in each of its own keys. That of a shape is 0."""

    _FIXED_SHAPE: ClassVar[bool] = False
    """Whether the shape must be given, if there is one, so that one statistic is enough."""

    @classmethod
    @abstractmethod
    def _standard(cls, spread: float) -> dict[str, float]:
        """The keys of a member on any scale, which varies the more the greater `spread` is."""

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        keys = {key.replace("-", "_"): value for key, value in fold_keys("a law", table).items()}
        return cls(**keys) if "median" in parameters(cls) else super().from_table(table)

    def to_table(self) -> dict[str, Any]:
        return dict(self._given) if self._given else super().to_table()

    def spelt_out(self) -> dict[str, Any]:
        own = {key: value for key, value in super().spelt_out().items() if key != "median"}
        return own | dict(self._given or ())

    def with_key(self, key: str, value: Any) -> Self:
        """A statistic that was given changes with the other held, and so does an own key."""
        if key in (given := dict(self._given or ())):
            return type(self)(**given | {key: value})
        return super().with_key(key, value)

    def notes(self, load: float | None = None) -> list[str]:
        given = dict(self._given or ())
        others = [type(self)(**keys) for keys in self._solutions(given)[1:]] if given else []
        return [
            f"{_listed(given)} fit two {self.name} laws. This is the less variable, with median "
            f"{_statistic(self, 'median'):.3g}. For the other, give median = {median:.3g} in place "
            "of the mean."
            for other in others
            if (median := _statistic(other, "median")) > _PLAUSIBLE * other.expectation
        ]

    def _construct(self, own: dict[str, Any], percentiles: dict[str, Any]) -> None:
        own = {key: value for key, value in own.items() if value is not None}
        times = self._read(percentiles)
        given = {key: _READERS[self._POWERS[key]](key, value) for key, value in own.items()} | times
        fields = attrs.fields_dict(type(self))
        missing = [k for k in self._POWERS if fields[k].default is attrs.NOTHING and k not in own]
        if missing and not times:
            raise InputError(f"the key {missing[0]!r} is missing. Add it, or give percentiles.")
        self.__attrs_init__(**(self._match(given) if times else own))
        object.__setattr__(self, "_given", tuple(given.items()) if times else None)

    def _read(self, percentiles: dict[str, Any]) -> dict[str, float]:
        times = {}
        for key, value in percentiles.items():
            if key not in ("mean", "median") and not _PERCENTILE.fullmatch(key.replace(".", "_")):
                raise unknown("key", key, {*self._POWERS, "mean", "median", "p90", "p99", "p999"})
            if isinstance(value, Mapping):
                raise InputError(f"write {key}.{next(iter(value), '')} with no point, as in p999.")
            if value is not None:
                name = re.sub(r"[._]", "", key)
                if re.fullmatch(r"p100+|p0+|p\d[._]\d+", key):
                    raise InputError(
                        f"{key} is not a percentile that can be fitted. After the p come two "
                        "digits of per cent and then any decimals, as in p05, p99 and p999."
                    )
                times[name] = units.positive_time(key, value)
        return times

    def _match(self, given: dict[str, float]) -> dict[str, float]:
        """The own keys of the least variable member that has these statistics."""
        shapes = [key for key, power in self._POWERS.items() if not power]
        count = 1 + (bool(shapes) or not self._FIXED_SHAPE)
        if len(given) != count:
            raise InputError(
                f"the {self.name} law takes {'one number' if count == 1 else 'two numbers'}, but "
                f"has {len(given)}: {', '.join(given)}. "
                + ("Leave one out." if len(given) > count else "Add the mean or a percentile.")
            )
        if self._FIXED_SHAPE and not set(shapes) <= set(given):
            raise InputError(f"the {self.name} law needs its {shapes[0]}. Add it, or use gamma.")
        ranked = sorted((share_below(key), key) for key in given if is_percentile(key))
        if len(ranked) == 2 and ranked[0][0] == ranked[1][0]:
            raise InputError(f"{' and '.join(given)} are one percentile. Give another.")
        if len(ranked) == 2 and given[ranked[0][1]] >= given[ranked[1][1]]:
            raise InputError(f"{ranked[1][1]} must be above {ranked[0][1]}, but {_listed(given)}.")
        if not (solutions := self._solutions(given)):
            raise InputError(
                f"no {self.name} law has {_listed(given)}. Check them, or try another law, such as "
                "a mixture."
            )
        return solutions[0]

    @classmethod
    def _solutions(cls, given: dict[str, float]) -> list[dict[str, float]]:
        """The own keys of each member that has these statistics, the least variable first."""
        # A shape is the same on any scale, and so is a zero.
        shape = {key: value for key, value in given.items() if not value * cls._POWERS.get(key, 1)}

        def scales(spread: float) -> list[float]:
            """The logarithm of the factor on a standard member that each statistic calls for."""
            law = cls(**cls._standard(spread) | shape)
            with np.errstate(divide="ignore", invalid="ignore"):
                return [
                    float(np.log(np.divide(value, _statistic(law, key)))) * cls._POWERS.get(key, 1)
                    for key, value in given.items()
                    if key not in shape
                ]

        def disagreement(spread: float) -> float:
            first, second = scales(spread)
            return first - second

        return [
            {
                key: value * math.exp(scales(spread)[0] * cls._POWERS[key])
                for key, value in (cls._standard(spread) | shape).items()
            }
            for spread in ([1.0] if shape or cls._FIXED_SHAPE else _roots(disagreement))
        ]


def _roots(function: Callable[[float], float]) -> list[float]:
    from scipy import optimize

    values = np.array([function(spread) for spread in _SPREADS])
    signs = np.where(np.isfinite(values), np.sign(values.round(12)), np.nan)
    return [
        optimize.brentq(function, *_SPREADS[left : left + 2], xtol=1e-15)
        if signs[left + 1]
        else float(_SPREADS[left + 1])
        for left in np.flatnonzero((signs[:-1] != 0) & (signs[:-1] * signs[1:] <= 0))
    ]


def is_percentile(key: str) -> bool:
    """Whether a `key` is such as "median", "p99" or "p999"."""
    return key == "median" or bool(_PERCENTILE.fullmatch(key))


def share_below(key: str) -> float:
    """The share of times that are below the percentile of this name."""
    digits = "50" if key == "median" else key[1:].zfill(2)
    return float(f"0.{digits}")


def _statistic(law: Law, key: str) -> float:
    if not is_percentile(key):
        return law.expectation if key == "mean" else float(law.spelt_out()[key])
    return float(law.inverse_hazard(np.array([-math.log1p(-share_below(key))]))[0])


def _listed(given: Mapping[str, float]) -> str:
    return " and ".join(f"{key} = {value:g}" for key, value in given.items())
