"""A fast path is earned, never inherited: it holds while the methods that it stands for do."""

import functools
from typing import Any

_LABELS = frozenset({"name", "selector", "citation", "notes", "at_level", "from_table", "to_table"})


def earned(thing: object, shortcut: str, *methods: str) -> bool:
    """Whether `shortcut` was written no earlier than each of the methods that it stands for."""
    return _earned(type(thing), shortcut, methods)  # type: ignore[arg-type]


def is_stock(thing: object, *classes: type) -> bool:
    """Whether something is of one of some classes, and behaves as that was written to.

    Use it in place of `isinstance` before relying on a formula or a kernel for that class. A
    subclass passes if it only adds members or changes labels, such as its name or its notes.

    Args:
        thing: A model, an event, a law, a measure or any other object.
        classes: Those that the shortcut was written for.

    Example:
        >>> class Sooner(isf.Total):
        ...     def ended(self, queues):
        ...         return queues[:, 0] == 0
        >>> isf.is_stock(isf.Total(9), isf.Total), isf.is_stock(Sooner(9), isf.Total)
        (True, False)
    """
    own: Any = type(thing)
    return any(isinstance(thing, cls) and _only_adds(own, cls) for cls in classes)


@functools.cache
def _only_adds(subclass: type, cls: type) -> bool:
    fields = {field.name for field in getattr(cls, "__attrs_attrs__", ())}
    return not any(
        hasattr(cls, name) and name not in _LABELS and name not in fields
        for base in subclass.__mro__
        if base not in cls.__mro__
        for name in vars(base)
        if not name.startswith(("__", "_abc"))
    )


@functools.cache
def _earned(cls: type, shortcut: str, methods: tuple[str, ...]) -> bool:
    def depth(name: str) -> int:
        classes = cls.__mro__
        return next((i for i, base in enumerate(classes) if name in vars(base)), len(classes))

    return all(depth(shortcut) <= depth(method) for method in methods)
