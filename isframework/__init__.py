"""Rare events in queueing networks, by importance sampling.

The public API is the names in `__init__.pyi`, and the modules `compiled`, `fields`, `laws` and
`testing`. Each name loads on first use, because numba takes longer to import than `isf --help` may.
"""

import ast as _ast
from importlib import import_module as _import_module
from pathlib import Path as _Path

_HOMES = {
    alias.name: statement.module
    for statement in _ast.parse(_Path(__file__).with_suffix(".pyi").read_bytes()).body
    for alias in statement.names
}

__all__ = sorted(_HOMES)


def __getattr__(name):
    if name not in _HOMES:
        raise AttributeError(f"module 'isframework' has no attribute {name!r}")
    if _HOMES[name] == __name__:
        return _import_module(f"{__name__}.{name}")
    globals()[name] = getattr(_import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__():
    return __all__
