"""The problems of a sweep: one for each combination of the values that are varied."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from isframework.base import fields
from isframework.base.errors import InputError
from isframework.questions.problem import Problem

LEVEL = "event.level"
MAX_POINTS = 10_000


class Point(NamedTuple):
    """The `values` by path and the `level` of one `problem`, or the error that they gave."""

    values: dict[str, Any]
    level: Any
    problem: Problem | Exception


def read_axes(name: str, table: Any) -> dict[str, list[Any]]:
    """Return the values for each path in a `table`, whose dotted keys TOML may have nested."""
    if not isinstance(table, Mapping):
        raise InputError(
            f'{name} must be a table of paths and their values, such as {{"model.arrival" = '
            f"[0.1, 0.2]}}, not {table!r}."
        )
    axes: dict[str, list[Any]] = {}
    for path, values in _flat(table):
        if fields.fold(path) in map(fields.fold, axes):
            raise InputError(f"{name} has the path {path} twice. Keep one.")
        several = isinstance(values, list | tuple | range | np.ndarray)
        values = fields.each(lambda _, value: value)(path, values) if several else [values]
        _require_few(len(values))
        axes[path] = list({repr(value): value for value in values}.values())
    return axes


def points(
    first: Problem, axes: Mapping[str, Sequence[Any]], levels: Sequence[int] | None
) -> list[Point]:
    """Return the `first` problem with every combination from `axes`, at each of the `levels`."""
    for path in axes:
        first.value_at(path)
    swept = [values for path, values in axes.items() if fields.fold(path) == LEVEL]
    axes = {path: values for path, values in axes.items() if fields.fold(path) != LEVEL}
    heights = swept[0] if swept else sorted(set(levels or [first.level]))
    _require_few(len(heights) * math.prod(map(len, axes.values())))
    return [
        _point(first, dict(zip(axes, values, strict=True)), level)
        for *values, level in itertools.product(*axes.values(), heights)
    ]


def _point(first: Problem, values: dict[str, Any], level: Any) -> Point:
    try:
        problem = _changed(first, values | ({} if level == first.level else {LEVEL: level}))
    except Exception as error:  # A user's model may refuse a value in any way.
        return Point(values, level, error)
    return Point(values, problem.level, problem)


def _changed(problem: Problem, changes: Mapping[str, Any]) -> Problem:
    """One change may be valid only after another, as more arrivals are after a faster server."""
    refusal = None
    for path, value in changes.items():
        try:
            changed = problem.at_level(value) if path == LEVEL else problem.replace(path, value)
        except InputError as error:
            refusal = refusal or error
        else:
            return _changed(changed, {key: changes[key] for key in changes if key != path})
    if refusal:
        raise refusal
    return problem


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, entry in table.items():
        path = prefix + str(key).strip()
        yield from _flat(entry, f"{path}.") if isinstance(entry, Mapping) else [(path, entry)]


def _require_few(count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(
            f"the sweep has {count:,} problems, past the limit of {MAX_POINTS:,}. Use fewer values."
        )
