"""Finds plugins and looks up what they register. A faulty plugin never stops the others."""

import functools
import hashlib
import inspect
import os
import sys
import threading
import types
import warnings
from collections.abc import Callable
from importlib.metadata import entry_points
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path
from typing import Any, TypeVar

import pluggy

from isframework.base import hooks
from isframework.base.errors import InputError, PluginWarning, unknown
from isframework.base.fields import fold

C = TypeVar("C")
P = TypeVar("P")

HOOKS = [name for name in vars(hooks) if name.startswith("register_")]


def _base_of(cls: Any) -> Any:
    """The class that names a hook, such as `Model`, of which this is a subclass, or None."""
    return next((base for base in getattr(cls, "__mro__", ()) if "_hook" in vars(base)), None)


class Registry:
    """The classes that plugins have registered, by base class and name."""

    def __init__(self) -> None:
        self.classes: dict[type, dict[str, Any]] = {}
        self._additions = 0
        self._manager = pluggy.PluginManager("isframework")
        self._manager.add_hookspecs(hooks)

    def add_plugin(self, name: str, load: Callable[[], object]) -> None:
        """Load a plugin and take in what it offers, or warn of it by name."""
        before = self._additions
        try:
            offered = self._call_hooks(load())
        except (Exception, SystemExit) as error:
            _warn(f"plugin {name} was not loaded: {type(error).__name__}: {error}")
            return
        for hook, cls in offered:
            try:
                self.add_class(cls, hook)
            except InputError as error:
                _warn(f"plugin {name}: {error}")
        if not offered and self._additions == before:
            _warn(f"plugin {name} registers nothing. Is @isframework.hookimpl on its hooks?")

    def add_class(self, cls: Any, hook: str | None = None) -> None:
        """Take in a class. A new definition of a class replaces the old, as in a notebook."""
        if (base := _base_of(cls)) is None or hook not in (None, base._hook):
            wanted = " or ".join(_kind(name) for name in HOOKS if hook in (None, name))
            raise InputError(f"{cls!r} was left out: it must be a subclass of {wanted}.")
        if inspect.isabstract(cls):
            missing = ", ".join(sorted(cls.__abstractmethods__))
            raise InputError(f"{cls.__name__} was left out: it must define {missing}.")
        holder = self.classes.setdefault(base, {}).get(fold(cls.name), cls)
        if (holder.__module__, holder.__qualname__) != (cls.__module__, cls.__qualname__):
            raise InputError(
                f"{cls.__name__} was left out: the name {cls.name!r} is already in use by "
                f"{holder.__module__}. Give it another `name`."
            )
        self.classes[base][fold(cls.name)] = cls
        self._additions += 1

    def _call_hooks(self, plugin: object) -> list[tuple[str, Any]]:
        manager = self._manager
        try:
            manager.register(plugin)
            callers = manager.get_hookcallers(plugin) or []
            for caller in callers:
                if not (caller.has_spec() or caller.get_hookimpls()[0].optionalhook):
                    raise unknown("hook", caller.name, HOOKS)
            answers = [(c.name, answer) for c in callers if c.has_spec() for answer in c()]
        finally:
            if manager.is_registered(plugin):
                manager.unregister(plugin)
        return [
            (hook, cls)
            for hook, answer in answers
            for cls in ([answer] if inspect.isclass(answer) else answer)
        ]


_registry = Registry()
_discovered = False
_lock = threading.RLock()


def registry() -> Registry:
    """The registry, with the installed plugins loaded on first use, ours before the others."""
    global _discovered
    with _lock:  # Other threads wait for all plugins. One that is being loaded may look.
        if not _discovered:
            _discovered = True
            points = entry_points(group="isframework")
            for point in sorted(
                points, key=lambda p: not p.module.startswith("isframework_plugins.")
            ):
                _registry.add_plugin(point.name, point.load)
    return _registry


def registered(base: type[C]) -> dict[str, type[C]]:
    """Return the registered classes of one kind, by name.

    Args:
        base: `Model`, `Event`, `Law`, `Scheme`, `Paper` or `Suite`.

    Example:
        >>> "mollified" in isf.registered(isf.Scheme)
        True
    """
    return dict(sorted(registry().classes.get(_base_of(base), {}).items()))


def find(base: type[C], name: object) -> type[C]:
    """The registered class of this name."""
    known = registered(base)
    if fold(name) not in known:
        raise unknown(base.__name__.lower(), name, known)
    return known[fold(name)]


def register(plugin: P) -> P:
    """Make something known by name to files and commands, in this process.

    Args:
        plugin: A subclass of `Model`, `Event`, `Law`, `Scheme`, `Paper` or `Suite`, or a module
            or an object with hooks.

    Returns:
        The plugin, so that this serves as a class decorator.

    Example:
        >>> @isf.register
        ... class Untilted(isf.Scheme):
        ...     def build(self, problem):
        ...         return isf.OriginalLaw(problem)
        >>> isf.objections("example:tandem")["untilted"] is None
        True
    """
    if inspect.isclass(plugin):
        registry().add_class(plugin)
    else:
        registry().add_plugin(getattr(plugin, "__name__", type(plugin).__name__), lambda: plugin)
    return plugin


def load_plugin(path: str | os.PathLike[str]) -> None:
    """Run a Python file and register what it offers, as `--plugin` does.

    Args:
        path: A file that calls `register` or has hooks. If it fails, there is a `PluginWarning`.
    """
    file = Path(path)
    if not file.is_file():
        raise InputError(f"the plugin file {file} does not exist. Check the path.")
    registry().add_plugin(str(file), functools.partial(_import_file, file.resolve()))


def _import_file(file: Path) -> types.ModuleType:
    name = f"isf_file_{hashlib.sha256(bytes(file)).hexdigest()[:8]}"
    spec = spec_from_loader(name, loader=None, origin=str(file))
    assert spec is not None
    module = sys.modules[name] = module_from_spec(spec)  # Its classes pickle only from there.
    vars(module).update(__file__=str(file), __plugin_file__=True)
    exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
    return module


def _kind(hook: str) -> str:
    return hook.removeprefix("register_").removesuffix("s").title()


def _warn(message: str) -> None:
    warnings.warn(message, PluginWarning, stacklevel=2)
