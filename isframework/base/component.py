"""What models, events, laws and schemes share: a name, and keys that are read from a table."""

import functools
import inspect
import math
import re
import types
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar

import attrs
import numpy as np

from isframework.base import fields
from isframework.base.errors import InputError, unknown
from isframework.base.registry import find, registered

C = TypeVar("C", bound="Component")

_signature: Callable[[type], inspect.Signature] = functools.cache(inspect.signature)


class Component:
    """What models, events, laws and schemes share: a name, and keys that a table can give.

    The keys are the constructor's parameters, converted by their annotations or by `fields.field`.
    """

    name: ClassVar[str]
    """What files and commands call it. By default `MyScheme` is "my-scheme"."""

    selector: ClassVar[str] = "kind"
    """The key that holds the name in a table. It is empty for a part that is not chosen by name."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" not in vars(cls):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower()

    @classmethod
    def __attrs_init_subclass__(cls) -> None:
        _accept_shorthand(cls)

    @classmethod
    def from_shorthand(cls, name: str, value: Any) -> Any:
        """Return what the `value` of the key `name` is short for, or else the value as it is."""
        return value

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        """Return one that is built from a `table` of its keys, in any letter case."""
        return structure(cls, table)

    def to_table(self) -> dict[str, Any]:
        """Return its keys as plain data, fit for strict JSON. Unset keys are left out."""
        values = {key: getattr(self, key, None) for key in parameters(type(self))}
        return {key.rstrip("_"): plain(value) for key, value in values.items() if value is not None}

    def spelt_out(self) -> dict[str, Any]:
        """Return the value of each key that a path can name, with any defaults filled in."""
        return {key: getattr(self, key, None) for key in parameters(type(self))}

    def with_key(self, key: str, value: Any) -> Self:
        """Return a copy in which `key` has this `value`, as `Problem.replace` needs."""
        return rebuilt(self, key, value)


def rebuilt(thing: fields.T, key: str, value: Any) -> fields.T:
    """A copy that is made by the constructor, so that it is checked, with one argument changed."""
    cls = type(thing)
    arguments = {name: getattr(thing, name) for name in parameters(cls) if hasattr(thing, name)}
    return cls(**arguments | {key: _typed(cls, key, value)})


def table(cls: type[fields.T]) -> fields.Reader[fields.T]:
    """Return a reader of a nested table, whose keys are the parameters of `cls`."""

    def read(name: str, value: Any) -> fields.T:
        try:
            return value if isinstance(value, cls) else structure(cls, value)
        except InputError as error:
            raise InputError(f"in {name}: {error}") from None

    return read


def parameters(cls: type) -> dict[str, inspect.Parameter]:
    """The named parameters of a class's constructor, but for private ones."""
    return {
        name: parameter
        for name, parameter in _signature(cls).parameters.items()
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        and not name.startswith("_")
    }


def fold_keys(name: str, table: Any) -> dict[str, Any]:
    """A table with its keys folded. Two spellings of one key are ambiguous, and refused."""
    if not isinstance(table, Mapping):
        raise InputError(f"{name} must be a table of keys and values, not {table!r}.")
    folded: dict[str, Any] = {}
    for key, value in table.items():
        if fields.fold(key) in folded:
            raise InputError(f"{name} has the key {key!r} twice, spelt two ways. Keep one.")
        folded[fields.fold(key)] = value
    return folded


def structure(cls: type[fields.T], table: Mapping[str, Any]) -> fields.T:
    """Call a constructor with a table's keys, and say which key is wrong if one is."""
    wanted = parameters(cls)
    spelling = {fields.fold(name): name for name in wanted}
    values = {}
    for key, value in fold_keys("the table", table).items():
        if key not in spelling:
            raise unknown("key", key.replace("-", "_"), (name.rstrip("_") for name in wanted))
        values[spelling[key]] = _typed(cls, spelling[key], value)
    for name, parameter in wanted.items():
        if name not in values and parameter.default is parameter.empty:
            raise InputError(f"the key {name!r} is missing. Add it.")
    return cls(**values)


def plain(value: Any) -> Any:
    """A value as JSON holds it. Infinities become the strings "inf" and "-inf", and NaN null."""
    if isinstance(value, Component):
        return ({value.selector: value.name} if value.selector else {}) | value.to_table()
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, str | int | float) else repr(value)


def identity(value: Any) -> Any:
    """`plain`, but data that has a digest is known by that, wherever its file now lies."""

    def unplaced(entry: Any) -> Any:
        if isinstance(entry, dict):
            place = "file" if "digest" in entry else None
            return {key: unplaced(inner) for key, inner in entry.items() if key != place}
        return list(map(unplaced, entry)) if isinstance(entry, list) else entry

    return unplaced(plain(value))


def make(base: type[C], where: str, table: Any) -> C:
    """Return the registered model, event, law or scheme that a table describes.

    Args:
        base: `Model`, `Event`, `Law` or `Scheme`.
        where: What an error calls the table, such as "[model]".
        table: The name, under the key `base.selector`, and the other keys. An object of that base
            passes through, and so does a shorthand such as a number for a law.

    Example:
        >>> isf.make(isf.Law, "service", {"dist": "exponential", "rate": 4}).expectation
        0.25
    """
    if isinstance(table := base.from_shorthand(where, table), base):
        return table
    keys = fold_keys(where, table)
    try:
        if base.selector not in keys:
            choices = ", ".join(registered(base))
            raise InputError(f"the key {base.selector!r} is missing. Choose from: {choices}.")
        return find(base, keys.pop(base.selector)).from_table(keys)
    except InputError as error:
        raise InputError(f"in {where}: {error}") from None


def nested(name: str, value: Any, cls: Any) -> Any:
    """The `cls` that the value of a key stands for: itself, its table, or its shorthand."""
    value = cls.from_shorthand(name, value)
    if cls.selector and isinstance(value, Mapping):
        value = make(cls, name, value)
    return table(cls)(name, value)


def _accept_shorthand(cls: Any) -> None:
    """Let a Python call give what a file may for a bare field, such as a number for a law."""
    try:
        hints = typing.get_type_hints(cls.__init__)
    except NameError:
        return
    bare = {field.alias for field in attrs.fields(cls) if not field.converter}
    if not (keys := {key for key in bare if _has_shorthand(hints.get(key))}):
        return
    construct, signature = cls.__init__, inspect.signature(cls.__init__)

    @functools.wraps(construct)
    def read(*values: Any, **named: Any) -> None:
        call = signature.bind(*values, **named)
        for key, value in call.arguments.items():
            if key in keys and not isinstance(value, Component | None):
                call.arguments[key] = _typed(cls, key, value)
        construct(*call.args, **call.kwargs)

    cls.__init__ = read


def _has_shorthand(annotation: Any) -> bool:
    if _is_component(annotation):
        return any("from_shorthand" in vars(b) for b in annotation.__mro__ if b is not Component)
    return any(map(_has_shorthand, typing.get_args(annotation)))


def _is_component(annotation: Any) -> bool:
    return inspect.isclass(annotation) and issubclass(annotation, Component)


def _is_list(annotation: Any) -> bool:
    """Whether an annotation takes a list and no text."""
    origin = typing.get_origin(annotation) or annotation
    if origin in (typing.Union, types.UnionType):
        return all(_is_list(one) for one in typing.get_args(annotation) if one is not type(None))
    return origin in (list, tuple, set, frozenset, Sequence, Iterable)


def _typed(cls: type, name: str, value: Any) -> Any:
    """Convert a value by its annotation, unless its field has a reader of its own."""
    if attrs.has(cls) and any(f.name == name and f.converter for f in attrs.fields(cls)):
        return value
    try:
        annotation = typing.get_type_hints(cls.__init__)[name]  # type: ignore[misc]
    except (KeyError, NameError):
        return value

    import cattrs

    converter = cattrs.Converter(detailed_validation=False)
    converter.register_structure_hook(float, lambda raw, _: fields.number(name, raw))
    converter.register_structure_hook(int, lambda raw, _: fields.whole()(name, raw))
    converter.register_structure_hook(bool, lambda raw, _: {True: True, False: False}[raw])
    converter.register_structure_hook_func(_is_component, functools.partial(nested, name))
    if isinstance(value, str) and _is_list(annotation):
        raise InputError(f"{name} must be a list of values in brackets, not {value!r}.")
    try:
        return converter.structure(value, annotation)
    except cattrs.StructureHandlerNotFoundError:
        return value
    except InputError:
        raise
    except Exception as error:
        expected = inspect.formatannotation(annotation)
        raise InputError(f"{name} must be of type {expected}, not {value!r}.") from error
