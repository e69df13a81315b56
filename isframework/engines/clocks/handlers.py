"""Compiles a model's handlers, apart from the engine, which calls them by one address."""

import functools
import inspect
import linecache
import os
import re
import types
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numba.core.errors import NumbaError

from isframework.base.compiled import inline, kernel, routine
from isframework.base.errors import InputError, unknown
from isframework.base.structs.layout import Fixed, Struct, StructClass, fields_of
from isframework.base.structs.lowering import either, view
from isframework.base.structs.reach import reached
from isframework.base.structs.routines import Entry, hints_of
from isframework.engines.clocks.state import CompiledState
from isframework.engines.clocks.structs import Path, Tables, Work
from isframework.models.clocks.form import ClockModel
from isframework.models.clocks.records import Customer, Line, Record, Timer
from isframework.models.clocks.state import CAUSES

_MOST_RECORDS = 60


class Handlers:
    """A model's code and parameters, in the form that kernels take.

    Attributes:
        names: The methods that the engine calls, by their numbers. 0 is none, and 1 is `begin`.
        records: The classes of record that the model uses, by their numbers. 0 is none.
        parameters: What the handlers see as `self`.
        state: The class of the model's compiled state.
        entry: Calls a handler by its number.
    """

    def __init__(self, model: ClockModel) -> None:
        has_summary = type(model).summary is not ClockModel.summary
        self.names = ["", "begin", *model.handler_names, *["summary"] * has_summary]
        methods, values = _members(model, self.names[1:])
        variables = dict.fromkeys(model.queue_variables, 0) | dict(model.variables())
        shapes = {name: _shape(name, value, model) for name, value in variables.items()}
        constants = {name: shape for name, one in values.items() if (shape := shape_of_value(one))}
        found = reached(*methods.values(), *shapes.values(), Customer)
        self.records: list[Any] = [
            Record,
            *(cls for cls in found if isinstance(cls, StructClass) and issubclass(cls, Record)),
        ]
        if len(self.records) > _MOST_RECORDS:
            raise InputError(f"the {model.name} model has over {_MOST_RECORDS} classes of record.")
        words = {
            "clock": model.clock_numbers,
            "branch": _numbered(model.branches),
            "queue": _numbered(model.node_names),
            "cause": _numbered(CAUSES),
            "record": _numbered(self.records),
        }
        written = {c for code in found if isinstance(code, types.CodeType) for c in code.co_consts}
        used = tuple(
            (key, tuple(pair for pair in table.items() if key == "record" or pair[0] in written))
            for key, table in words.items()
        )
        try:
            parameters, self.state, self.entry = _compiled(
                tuple(self.names),
                tuple(methods.items()),
                tuple(constants.items()),
                tuple(shapes.items()),
                used,
                tuple(model.constants.items()),
            )
        except (NumbaError, TypeError) as error:
            raise InputError(_explained(error, model, methods, words)) from None
        self.parameters = parameters(**{name: values[name] for name in constants})

    def owners(self, model: ClockModel, name: str | None) -> int:
        """A bit for each class of record that the handler of this `name` takes as its owner."""
        wanted = _owner(getattr(type(model), name)) if name else None
        return sum(
            1 << number
            for number, cls in enumerate(self.records)
            if wanted is None or (wanted is not int and issubclass(cls, wanted))
        )

    def takes_index(self, model: ClockModel, name: str | None) -> bool:
        return name is not None and _owner(getattr(type(model), name)) is int


def shape_of_value(value: Any) -> Any:
    """The annotation that a value would have as a field, or None if a struct cannot hold it."""
    if isinstance(value, bool | np.bool_):
        return bool
    if isinstance(value, Real):
        return int if isinstance(value, Integral) else float
    if isinstance(value, Line):
        return Line[value.item]
    if isinstance(value, Struct | StructClass):
        return value if isinstance(value, StructClass) else type(value)
    if isinstance(value, list | tuple | np.ndarray) and len(value):
        shapes = {shape_of_value(entry) for entry in value}
        shapes = {float} if shapes == {int, float} else shapes
        shapes = {list[float]} if shapes == {list[int], list[float]} else shapes
        return list[shapes.pop()] if len(shapes) == 1 and None not in shapes else None  # type: ignore[misc]
    return None


def _shape(name: str, value: Any, model: ClockModel) -> Any:
    if (shape := shape_of_value(value)) is None:
        raise InputError(
            f"the variable {name} of the {model.name} model is {value!r}. It must be a number, a "
            "Line, a Speed, a record, or a list of one of those that is not empty."
        )
    return shape


def _numbered(names: Any) -> dict[Any, int]:
    return {name: number for number, name in enumerate(names)}


def _members(model: ClockModel, roots: Sequence[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The methods that the `roots` name, directly or not, and the values of other attributes."""
    methods: dict[str, Any] = {}
    values: dict[str, Any] = {}
    names = list(roots)
    for name in names:
        member = inspect.getattr_static(model, name, None)
        if name in methods or name in values or member is None:
            continue
        if isinstance(member, types.FunctionType):
            if name in roots or not hasattr(ClockModel, name):
                methods[name] = member
                names += [named for named in _names_in(member) if named not in names]
        elif not hasattr(ClockModel, name) or name == "period":
            values[name] = getattr(model, name)
    return methods, values


@functools.cache
def _names_in(method: types.FunctionType) -> tuple[str, ...]:
    codes = [code for code in reached(method) if isinstance(code, types.CodeType)]
    return tuple(dict.fromkeys(name for code in codes for name in code.co_names))


def _owner(method: Any) -> Any:
    """What a handler takes as the owner of its clock, if anything."""
    names = list(inspect.signature(method).parameters)[2:3]
    return hints_of(method).get(names[0], Customer) if names else None


@functools.cache
def _compiled(
    names: Sequence[str], methods: Any, constants: Any, shapes: Any, words: Any, folded: Any
) -> tuple[Any, Any, Entry]:
    """Models that differ only in their numbers share all this."""
    namespace = {"__annotations__": dict(constants), "__module__": __name__}
    parameters: Any = StructClass(
        "Model", (Fixed,), dict(methods) | namespace | {"constants": dict(folded)}
    )
    tables = {key: dict(pairs) for key, pairs in words}
    namespace = {"__annotations__": dict(shapes), "__module__": __name__, "words": tables}
    state: Any = StructClass("State", (CompiledState,), namespace)
    dispatch = _unhandled
    for number, name in enumerate(names[1:], 1):
        dispatch = _either(number, _adapted(name, dict(methods)[name]), dispatch)

    def handle(work: Work, path: Path, number: int, timer: Timer) -> int:
        return dispatch(
            number, view(parameters, work.tables.model), view(state, path.variables), timer
        )

    return parameters, state, Entry(kernel(handle), fields_of(Tables)["handle"].shape)


@inline
def _unhandled(number: int, model: Any, state: Any, timer: Timer) -> int:
    if number >= 0:
        raise ValueError("a clock fired that has no `when` handler")
    return 0


def _either(wanted: int, call: Callable[..., Any], other: Callable[..., int]) -> Any:
    @inline
    def dispatch(number: int, model: Any, state: Any, timer: Timer) -> int:
        if number == wanted:
            return int(either(call(model, state, timer), 0))
        return other(number, model, state, timer)

    return dispatch


def _adapted(name: str, method: Any) -> Any:
    """A handler as a function of the model, the state and the timer."""
    handler, owner = routine(method), _owner(method)

    def alone(model: Any, state: Any, timer: Timer) -> Any:
        return handler(model, state)

    def with_index(model: Any, state: Any, timer: Timer) -> Any:
        return handler(model, state, timer.index)

    def with_record(model: Any, state: Any, timer: Timer) -> Any:
        return handler(model, state, view(owner, timer.owner))

    def summary(model: Any, state: Any, timer: Timer) -> None:
        seen, work = handler(model, state), state._path.work
        for index in range(min(len(seen), work.tables.counts)):
            work.counts[index] = seen[index]

    plain = alone if owner is None else with_index if owner is int else with_record
    return inline(summary if name == "summary" else plain)


def _explained(
    error: Exception, model: ClockModel, methods: Mapping[str, Any], words: Mapping[str, Any]
) -> str:
    """numba's account, cut down to the cause and the deepest line of the user's own."""
    text, ours = re.sub(r"\x1b\[\d*m", "", str(error)), __file__.rpartition("engines")[0]
    places = [
        (file, line)
        for file, line in re.findall(r'(?:File "|at )([^"\n]+?)(?:", line | \()(\d+)', text)
        if not os.path.abspath(file).startswith(ours) and "numba" not in file
    ]
    lines = [line.strip() for line in text.splitlines()]
    noise = "Failed in", "During:", "Internal error", "Enable logging"
    cause = next((line for line in lines if line and not line.startswith(noise)), text)
    if named := re.match(r"unknown (\w+) '(.*?)'", cause):
        cause = str(unknown(named[1], named[2], words[named[1]]))
    where = ""
    if places:
        file, number = places[0][0], int(places[0][1])
        where = f" at line {number} of {file}"
        where += f" ({line})" if (line := linecache.getline(file, number).strip()) else ""
    return (
        f"a handler of the {model.name} model cannot be compiled{where}: {cause.rstrip('.')}. "
        "Handlers use numbers, `math`, and the attributes and methods of the model and its state."
    )
