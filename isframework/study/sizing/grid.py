"""The settings that one number of a problem can take, as whole ticks."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import attrs

from isframework.base import fields
from isframework.base.component import make
from isframework.base.errors import InputError
from isframework.laws import Deterministic
from isframework.loading.files import Source, read_tables
from isframework.loading.problems import load
from isframework.models.model import Model
from isframework.questions.event import MAX_LEVEL, Event, LevelFree
from isframework.questions.problem import Problem

_TICK = 1.001  # The ratio of two neighbouring settings of a real number.
_REACH = 1e6  # With no range given, a real number is sought within this factor of its own value.
_UNSET = 10  # Where the search begins if the problem has no finite value.


@attrs.frozen
class Draft:
    """A model and an event that need not make sense together until a setting is chosen.

    A system is often sized because it is unstable as it stands, or has no capacity yet.
    """

    model: Model
    event: Event

    @classmethod
    def of(cls, source: Problem | Source) -> "Draft":
        """The two parts of a problem, or of anything that `load` takes."""
        try:
            problem = load(source)
        except InputError:
            tables = {} if isinstance(source, Problem) else read_tables(source)
            if not {"model", "event"} <= set(tables) <= {"model", "event", "study"}:
                raise
            kinds: list[Any] = [(Model, "model"), (Event, "event")]
            return cls(*(make(base, f"[{name}]", tables[name]) for base, name in kinds))
        return cls(problem.model, problem.event)

    @property
    def alone(self) -> Problem:
        """The model, with an event that asks nothing of it."""
        return Problem(self.model, LevelFree())

    def holder(self, path: str) -> Problem:
        """A problem in which to vary `path`. The event is left out if it has no part in that."""
        if fields.fold(path).startswith("model."):
            return self.alone
        try:
            return Problem(self.model, self.event)
        except InputError:
            if fields.fold(path).startswith("event."):
                raise
            return self.alone

    def at(self, path: str, value: float) -> Problem:
        """The problem with this `value` at `path`. It raises `InputError` if that is not one."""
        changed = self.holder(path).replace(path, value)
        return Problem(changed.model, self.event) if type(changed.event) is LevelFree else changed


@attrs.frozen
class SearchGrid:
    """The settings in a range. For a whole number the tick is the setting itself.

    Attributes:
        origin: The setting at which the search begins.
        least: The least setting in the range.
        most: The greatest.
        is_whole: Whether only whole numbers are settings.
        is_given: Whether the user gave the range.
    """

    origin: float
    least: float
    most: float
    is_whole: bool
    is_given: bool = False

    @classmethod
    def of(cls, draft: Draft, path: str, between: Sequence[float] | None) -> "SearchGrid":
        """The settings of the number at `path`, within `between` if that is given."""
        holder = draft.holder(path)
        own = _own_value(holder, path)
        is_whole = _is_whole(holder, path, own)
        least, most = 0 if _takes(holder, path, 0) else min(own, 1), max(own, MAX_LEVEL)
        if not is_whole:
            own = own or 1.0
            least, most = own / _REACH, own * _REACH
        if between is not None:
            least, most = _read_range(between, is_whole)
        return cls(min(max(own, least), most), least, most, is_whole, between is not None)

    @property
    def gap(self) -> int:
        """The most ticks between a setting that misses and the answer. For a real that is 1%."""
        return 1 if self.is_whole else 8

    @property
    def start(self) -> int:
        """The tick of `origin`."""
        return int(self.origin) if self.is_whole else 0

    @property
    def ends(self) -> tuple[int, int]:
        """The first tick and the last."""
        if self.is_whole:
            return int(self.least), int(self.most)
        low, high = (math.log(end / self.origin, _TICK) for end in (self.least, self.most))
        return math.floor(low), math.ceil(high)

    def setting(self, tick: int) -> float:
        """The setting at a tick."""
        if self.is_whole:
            return tick
        if tick in (0, *self.ends):
            return {self.ends[0]: self.least, self.ends[1]: self.most}.get(tick, self.origin)
        return min(max(float(f"{self.origin * _TICK**tick:.4g}"), self.least), self.most)

    def scaled(self, tick: int, factor: float) -> int:
        """The tick whose setting is about `factor` times this one's, or else the nearer end."""
        moved = round(tick * factor if self.is_whole else tick + math.log(factor, _TICK))
        moved = max(moved, tick + 1) if factor > 1 else min(moved, tick - (factor < 1))
        return min(max(moved, self.ends[0]), self.ends[1])


def _own_value(problem: Problem, path: str) -> float:
    value = problem.value_at(path)
    entries = value if isinstance(value, list | tuple) else [value]
    entries = [one.value if isinstance(one, Deterministic) else one for one in entries]
    if not all(e is None or (isinstance(e, Real) and not isinstance(e, bool)) for e in entries):
        raise InputError(f"{path} is not a number. Choose from: {', '.join(problem.paths())}.")
    own = max((entry for entry in entries if entry not in (None, math.inf)), default=_UNSET)
    if own < 0:
        raise InputError(f"{path} is {own:g}, but only a number that is not negative can be sized.")
    return float(own)


def _takes(problem: Problem, path: str, value: float) -> bool:
    try:
        problem.replace(path, value)
    except InputError:
        return False
    return True


def _is_whole(problem: Problem, path: str, own: float) -> bool:
    """Whether the number is kept as an integer, or a fraction is refused, or it is a capacity."""
    if own % 1:
        return False
    if "capacity" in fields.fold(path).split("."):
        return True
    for value in (int(own), own + 0.001, own * 0.999):
        try:
            kept = problem.replace(path, value).value_at(path)
        except InputError:
            continue
        return isinstance(kept[0] if isinstance(kept, list | tuple) else kept, int)
    return True


def _read_range(between: Any, is_whole: bool) -> tuple[float, float]:
    ends = fields.each(fields.non_negative)("between", between)
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError(
            f"between must be two numbers with the lower first, as in 10,200, not {between!r}."
        )
    if not is_whole:
        return ends[0] or ends[1] / _REACH, ends[1]
    if math.ceil(ends[0]) > ends[1]:
        raise InputError(f"there is no whole number between {ends[0]:g} and {ends[1]:g}.")
    return math.ceil(ends[0]), math.floor(ends[1])
