"""Describes the public surface as plain data. Each `surface*.json` holds that of one release.

Never regenerate those files. For a new release, add one: python tests/release/surface.py
"""

import importlib
import inspect
import json
import tempfile

import typer

import isframework as isf
from isframework.cli import app

MODULES = [
    "isframework",
    *(f"isframework.{name}" for name in ("compiled", "fields", "laws", "testing")),
    *(
        f"isframework_plugins.{name}"
        for name in (
            *("auto", "critical_path", "cross_entropy", "downstream", "mollified", "networks"),
            *("residual", "reversal", "state_independent", "delay", "fitted", "windows"),
        )
    ),
]
PROBLEM = {
    "model": {"kind": "tandem", "arrival": 0.1, "service": [0.55, 0.35]},
    "event": {"kind": "total", "level": 8},
}


def parameters(function):
    """Each parameter's name, kind and default, where the default is a plain value."""
    try:
        found = inspect.signature(getattr(function, "py_func", function)).parameters.values()
    except (TypeError, ValueError):
        return None

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, str | int | float | None) else "optional"

    return [[p.name, p.kind.name, default(p.default)] for p in found if p.name[0] != "_"]


def describe(thing):
    if not inspect.isclass(thing) or not thing.__module__.startswith("isframework"):
        ours = getattr(thing, "__module__", "").startswith("isframework")
        return {"parameters": parameters(thing) if ours else None}
    members = {name: getattr(thing, name) for name in dir(thing) if name[0] != "_"}
    return {
        "parameters": None if thing is isf.Lab else parameters(thing),  # Only a study makes a Lab.
        "bases": [base.__name__ for base in thing.__mro__[1:] if base.__name__ in isf.__all__],
        "abstract": sorted(getattr(thing, "__abstractmethods__", [])),
        "members": {
            name: parameters(member) if inspect.isroutine(member) else None
            for name, member in members.items()
        },
    }


def names():
    modules = map(importlib.import_module, MODULES)
    return {
        f"{module.__name__}.{name}": describe(getattr(module, name))
        for module in modules
        for name in module.__all__
    }


def commands():
    return {
        name: sorted(flag for option in command.params for flag in option.opts)
        for name, command in typer.main.get_command(app).commands.items()
    }


def registered():
    """The keys of everything that a file or a flag can name."""
    return {
        f"{section}.{entry['name']}": list(entry["options"])
        for section, entries in isf.catalogue().sections.items()
        for entry in entries
    }


def keys(value, prefix=""):
    """The dotted path of every key. The entries of a list share one path."""
    if isinstance(value, list):
        return {key for entry in value for key in keys(entry, prefix)}
    if not isinstance(value, dict) or prefix.endswith(("options.", "evidence.")):
        return set()
    return {found for k, v in value.items() for found in {prefix + k, *keys(v, f"{prefix}{k}.")}}


def documents():
    class Pamphlet(isf.Paper):
        citation = "a pamphlet"

        def reproduce(self, lab):
            yield isf.Table("table", "A table.", [{"level": 1}])

    with tempfile.TemporaryDirectory() as folder:
        results = {
            "estimate": isf.estimate(PROBLEM, "mollified", runs=100, seed=1),
            "exact": isf.exact(PROBLEM, "mollified"),
            "classify": isf.classify(PROBLEM, "mollified"),
            "verify": isf.verify(PROBLEM, "mollified", paths=20),
            "compare": isf.compare(PROBLEM, ["mollified"], runs=100, seed=1, out=folder),
            "size": isf.size(PROBLEM, "event.level", 1e-6),
            "benchmark": isf.benchmark(["reversal"], ["feedback"], seconds=600, seed=1),
            "list": isf.catalogue(PROBLEM),
            "reproduce": isf.reproduce(isf.register(Pamphlet).name),
        }
    return {name: sorted(keys(result.to_json())) for name, result in results.items()}


if __name__ == "__main__":
    parts = {part.__name__: part() for part in (names, commands, registered, documents)}
    entries = [
        f'"{part}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(entry)}" for key, entry in found.items())
        + "\n}"
        for part, found in parts.items()
    ]
    print("{\n" + ",\n".join(entries) + "\n}")
