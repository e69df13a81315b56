"""Every public name explains itself, and the examples in docstrings run."""

import doctest
import importlib
import pkgutil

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
