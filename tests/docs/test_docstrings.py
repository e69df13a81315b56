"""Every public name explains itself, and the examples in docstrings run."""

import doctest
import enum
import importlib
import inspect
import pkgutil
import re

import numpy as np
import pytest

import isframework as isf
import isframework_plugins

MODULES = [
    found.name
    for package in (isf, isframework_plugins)
    for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    if not found.name.endswith("__main__")
]


def examples(name):
    found = doctest.DocTestFinder().find(
        importlib.import_module(name), extraglobs={"isf": isf, "np": np}
    )
    return [test for test in found if test.examples]


@pytest.mark.parametrize("name", [name for name in MODULES if examples(name)])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not sum(runner.run(test).failed for test in examples(name))


def public_things():
    modules = isf, isf.fields, isf.laws, importlib.import_module("isframework.compiled")
    found = {name: getattr(module, name) for module in modules for name in module.__all__}
    found = {name: getattr(thing, "py_func", thing) for name, thing in found.items()}
    return {
        n: t for n, t in found.items() if getattr(t, "__module__", "").startswith("isframework")
    }


def unnamed_arguments(thing):
    """The arguments that neither its docstring nor that of a base class names."""
    if isinstance(thing, enum.EnumType):
        return []
    owners = thing.__mro__ if inspect.isclass(thing) else [thing]
    words = set(re.findall(r"\w+", " ".join(owner.__doc__ or "" for owner in owners)))
    try:
        arguments = inspect.signature(thing).parameters
    except ValueError:
        return []
    return [name for name in arguments if name not in {*words, "args", "kwargs"}]


def test_every_public_name_explains_its_arguments():
    things = public_things()
    assert [name for name, thing in things.items() if not thing.__doc__] == []
    assert {n: missing for n, t in things.items() if (missing := unnamed_arguments(t))} == {}


def test_every_public_member_has_a_docstring():
    bare = [
        f"{name}.{key}"
        for name, cls in public_things().items()
        if inspect.isclass(cls)
        for key, member in vars(cls).items()
        if key[0] != "_" and (inspect.isfunction(member) or isinstance(member, property))
        if not any(getattr(vars(base).get(key), "__doc__", None) for base in cls.__mro__)
    ]
    assert bare == []
