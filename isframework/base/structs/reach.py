"""Finds all that compiling a function would take in, without compiling it."""

import types
import typing
from collections.abc import Iterator
from typing import Any

from isframework.base.structs.layout import StructClass, fields_of


def reached(*roots: Any) -> list[Any]:
    """The code, constants and struct classes that these functions or classes name, in one order.

    Of a struct's methods it has those whose names occur in any of that code.
    """
    found: dict[int, Any] = {}
    waiting, names = list(roots), set[str]()
    while waiting:
        for value in waiting:
            if id(value) not in found:
                found[id(value)] = value
                names.update(value.co_names if isinstance(value, types.CodeType) else ())
                waiting += _parts(value)
        waiting = [
            member
            for cls in found.values()
            if isinstance(cls, StructClass) and cls.is_compiled
            for name, member in vars(cls).items()
            if name in names and isinstance(member, types.FunctionType | property)
            if id(member) not in found
        ]
    return list(found.values())


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, types.FunctionType):
        codes = [value.__code__]
        for code in codes:
            codes += [c for c in code.co_consts if isinstance(c, types.CodeType)]
        names = [name for code in codes for name in code.co_names]
        named = [value.__globals__.get(name) for name in names]
        modules = [one for one in named if isinstance(one, types.ModuleType)]
        named += [vars(module).get(name) for module in modules for name in names]
        named += [cell.cell_contents for cell in value.__closure__ or ()]
        yield from (one for one in named if not isinstance(one, types.FunctionType))
        yield from (*codes, value.__defaults__, *value.__annotations__.values())
    elif isinstance(value, StructClass) and value.is_compiled:
        yield from (*value.__bases__, *(field.shape for field in fields_of(value).values()))
    elif isinstance(value, property):
        yield value.fget
    elif isinstance(value, tuple | list):
        yield from value
    elif origin := typing.get_origin(value):
        yield from (origin, *typing.get_args(value))
    elif function := getattr(value, "__dict__", {}).get("py_func"):
        yield function
