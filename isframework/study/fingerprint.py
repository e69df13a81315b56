"""A digest of all that a result depends on and that the tables of its problem and scheme omit.

That is state which no key shows, and the user's own code: as it is loaded, as it is in its files,
and in the files that those import. Other libraries and isframework itself are taken as fixed.
"""

import ast
import contextlib
import functools
import hashlib
import inspect
import pickle
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from isframework.base.registry import registered
from isframework.schemes.scheme import Scheme, Strategy
from isframework.study.folder import digest

_OURS = "isframework", "isframework_plugins"
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_BOOKKEEPING = frozenset({"_abc_impl", "__dict__", "__weakref__", "__slotnames__"})


def fingerprint(*things: Any) -> str:
    """Return the digest of `things`. It is that of [] if their tables say all there is to say."""
    walk = _Walk()
    return digest([note for thing in things for note in walk.unstated(thing)])


class _Walk:
    def __init__(self) -> None:
        self._seen: dict[int, Any] = {}
        self._files: set[Path] = set()
        self._packages: set[str] = set()
        """Packages of the user's own classes, which count even if they are installed."""

    def unstated(self, thing: Any) -> Iterator[Any]:
        """Notes on whatever the thing's table leaves out."""
        package = _package(type(thing))
        if isinstance(thing, Mapping | list | tuple):
            for entry in thing.values() if isinstance(thing, Mapping) else thing:
                yield from self.unstated(entry)
        elif package in _OURS:
            yield from self._unstated_of_ours(thing)
        elif not isinstance(thing, str | int | float | np.number | None):
            self._packages |= {package} if hasattr(thing, "to_table") else set()
            yield self.whole(thing)

    def _unstated_of_ours(self, thing: Any) -> Iterator[Any]:
        stated = thing.to_table() if hasattr(thing, "to_table") else None
        defaults = {f.name: f.default for f in getattr(thing, "__attrs_attrs__", ())}
        for name, value in _state(thing).items():
            default = defaults.get(name)
            if stated is None or name in stated:
                yield from self.unstated(value)
            elif not (isinstance(value, str | int | float | tuple | None) and value == default):
                yield name, self.whole(value)
        if isinstance(thing, Strategy):
            for cls in registered(Scheme).values():
                if _package(cls) not in _OURS:
                    self._packages.add(_package(cls))
                    yield self.whole(cls)

    def whole(self, thing: Any) -> Any:
        """Plain data that changes whenever the thing does."""
        if isinstance(thing, str | bytes | int | float | complex | np.generic | Path | None):
            return repr(thing)
        if isinstance(thing, np.ndarray) and thing.dtype != object:
            return thing.shape, str(thing.dtype), _hash(thing.tobytes())
        if isinstance(thing, frozenset | set):
            return sorted(digest(_Walk().whole(entry)) for entry in thing)
        if isinstance(thing, tuple):
            return list(map(self.whole, thing))
        if id(thing) in self._seen:
            return "again"
        self._seen[id(thing)] = thing  # Kept, so that its id is not used again.
        if isinstance(thing, Mapping | list):
            return self.whole(tuple(thing.items() if isinstance(thing, Mapping) else thing))
        if inspect.isclass(thing) or inspect.isfunction(thing) or inspect.ismodule(thing):
            if self._is_users(thing):
                return self._code(thing)
            return thing.__name__, self.whole(_closure(thing))  # It may wrap the user's function.
        if parts := _wrapped(thing):
            return self.whole(parts)
        if _package(type(thing)) in _OURS or self._is_users(type(thing)):
            return self.whole(type(thing)), self.whole(_state(thing))
        with contextlib.suppress(Exception):
            return _hash(pickle.dumps(thing))
        return type(thing).__name__

    def _code(self, thing: Any) -> Any:
        module = thing if inspect.ismodule(thing) else sys.modules.get(thing.__module__)
        file = getattr(module, "__file__", None)
        sources = list(self._sources(Path(file), module.__package__)) if module and file else []
        if inspect.isfunction(thing):
            return sources, self._function(thing)
        if inspect.isclass(thing):
            members = {k: v for k, v in vars(thing).items() if _is_behaviour(k, v)}
            return sources, self.whole(thing.__bases__), self.whole(members)
        return sources

    def _function(self, function: types.FunctionType) -> Any:
        codes = list(_nested(function.__code__))
        names = [name for code in codes for name in code.co_names]
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        for module in filter(self._is_users, [*filter(inspect.ismodule, used)]):
            used += [vars(module)[name] for name in names if name in vars(module)]
        constants = [c for code in codes for c in code.co_consts if not inspect.iscode(c)]
        given = function.__defaults__, function.__kwdefaults__, _closure(function)
        return self.whole(([code.co_code for code in codes], names, constants, given, used))

    def _sources(self, file: Path, package: str | None) -> Iterator[str]:
        """The digest of a file, and of each of the user's files that it imports."""
        if file in self._files or not file.is_file():
            return
        self._files.add(file)
        yield _hash(source := file.read_bytes())
        for name in _imports(source, package):
            if (found := _file_of(name)) and self._counts(name, str(found)):
                parent = name if found.stem == "__init__" else name.rpartition(".")[0]
                yield from self._sources(found, parent)

    def _is_users(self, thing: Any) -> bool:
        name = thing.__name__ if inspect.ismodule(thing) else getattr(thing, "__module__", None)
        return self._counts(name or "", getattr(sys.modules.get(name or ""), "__file__", None))

    def _counts(self, module: str, file: str | None) -> bool:
        package = module.partition(".")[0]
        if package in self._packages or package == "__main__":
            return True
        if package in _OURS or package in sys.stdlib_module_names:
            return False
        return not (file or "").startswith(_LIBRARIES) and "-packages" not in (file or "")


def _package(cls: type) -> str:
    return cls.__module__.partition(".")[0]


def _state(thing: Any) -> dict[str, Any]:
    """An object's attributes, but for what its properties have cached."""
    cls = type(thing)
    names = [field.name for field in attrs.fields(cls)] if attrs.has(cls) else []
    if not (names or attrs.has(cls)):
        names += [name for base in cls.__mro__ for name in vars(base).get("__slots__", ())]
    names += getattr(thing, "__dict__", {})
    return {
        name: getattr(thing, name, None)
        for name in names
        if name not in _BOOKKEEPING
        and not isinstance(getattr(cls, name, None), functools.cached_property)
    }


def _is_behaviour(name: str, member: Any) -> bool:
    """Whether a member of a class was written by its author, and not by attrs or Python."""
    if not name.startswith("__"):
        return name not in _BOOKKEEPING
    return inspect.isfunction(member) and not member.__code__.co_filename.startswith("<attrs")


def _wrapped(thing: Any) -> tuple[Any, ...]:
    """What is inside a property, a method, a partial call or a compiled function."""
    names = "py_func", "__wrapped__", "__func__", "fget", "func"
    kinds = functools.partial, functools.cached_property, property, classmethod, types.MethodType
    if not (isinstance(thing, kinds) or (callable(thing) and hasattr(thing, "__wrapped__"))):
        return ()
    return tuple(getattr(thing, name, None) for name in (*names, "args", "keywords", "__self__"))


def _closure(function: Any) -> list[Any]:
    values = []
    for cell in getattr(function, "__closure__", None) or ():
        with contextlib.suppress(ValueError):
            values.append(cell.cell_contents)
    return values


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _nested(inner)


def _imports(source: bytes, package: str | None) -> Iterator[str]:
    """The name of every module that the source may import, inside its functions too."""
    with contextlib.suppress(SyntaxError, ValueError, ImportError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield (module := resolve_name("." * node.level + (node.module or ""), package))
                yield from (f"{module}.{alias.name}" for alias in node.names)


def _file_of(module: str) -> Path | None:
    """Where a module is, found without importing it."""
    if file := getattr(sys.modules.get(module), "__file__", None):
        return Path(file)
    spec, folders = None, None
    for word in module.split("."):
        if (spec := PathFinder.find_spec(word, folders)) is None:
            return None
        folders = list(spec.submodule_search_locations or [])
    return Path(spec.origin) if spec and spec.origin else None


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
