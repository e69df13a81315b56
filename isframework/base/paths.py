"""Dotted paths to the values inside a model or an event, such as `model.node.web.servers`."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

from isframework.base.component import Component, parameters, rebuilt
from isframework.base.fields import fold


class PathError(LookupError):
    """A word of a path names nothing."""


def value_at(thing: Any, words: Sequence[str]) -> Any:
    """The value that these words lead to."""
    for word in words:
        thing = _parts(thing)[_key(thing, word)]
    return thing


def replaced(thing: Any, words: Sequence[str], value: Any) -> Any:
    """A copy with the value at these words changed. One number for a list sets every entry."""
    if not words:
        spread = _is_list(thing) and isinstance(value, Real)
        return [replaced(entry, [], value) for entry in thing] if spread else value
    parts, key = _parts(thing), _key(thing, words[0])
    part = replaced(parts[key], words[1:], value)
    if isinstance(thing, Mapping):
        return {**thing, key: part}
    if _is_list(thing):
        return tuple((parts | {key: part}).values())
    part = tuple(part) if isinstance(part, list) else part
    return thing.with_key(key, part) if isinstance(thing, Component) else rebuilt(thing, key, part)


def inside(thing: Any) -> Iterator[tuple[tuple[str, ...], str, Any]]:
    """Each value inside, outer ones first: the words that lead to it, its path, and itself."""
    for key, part in _parts(thing).items():
        name = (_is_list(thing) and _own_name(part)) or str(key).rstrip("_")
        yield (key,), name, part
        for words, path, inner in inside(part):
            yield (key, *words), f"{name}.{path}", inner


def numeric_paths(thing: Any, path: str) -> Iterator[str]:
    """The path of every number inside, and of every list of numbers."""
    for _, rest, part in inside(thing):
        if _is_number(part) or (_is_list(part) and part and all(map(_is_number, part))):
            yield f"{path}.{rest}"


def _parts(thing: Any) -> dict[str, Any]:
    if isinstance(thing, Mapping):
        return dict(thing)
    if _is_list(thing):
        return {str(number): entry for number, entry in enumerate(thing, 1)}
    if isinstance(thing, Component):
        return thing.spelt_out()
    if hasattr(thing, "__attrs_attrs__"):
        return {key: getattr(thing, key, None) for key in parameters(type(thing))}
    return {}


def _key(thing: Any, word: str) -> str:
    parts = _parts(thing)
    names = {fold(key): key for key in parts}
    if _is_list(thing):
        names |= {fold(name): key for key, part in parts.items() if (name := _own_name(part))}
    if fold(word) not in names:
        raise PathError(word)
    return names[fold(word)]


def _own_name(entry: Any) -> str | None:
    """The name of an entry that has one as a key, as the nodes of a network do."""
    name = _parts(entry).get("name")
    return name if isinstance(name, str) else None


def _is_list(thing: Any) -> bool:
    return isinstance(thing, list | tuple)


def _is_number(thing: Any) -> bool:
    return isinstance(thing, Real) and not isinstance(thing, bool)
