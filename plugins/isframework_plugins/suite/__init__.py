"""The bundled problems of `isf benchmark`.

`problems.toml` states them. Their answers are in `values.json`, which
`tests/benchmarks/suite_values.py` derives.
"""

import json
import tomllib
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

import isframework as isf
from isframework_plugins.suite.models import Modulated, ShortestQueue, Slowdown, Stripe

__all__ = ["Bundled", "Modulated", "ShortestQueue", "Slowdown", "Stripe"]

_OWN_MODELS = {model.name: model for model in (Modulated, ShortestQueue, Slowdown, Stripe)}


class Bundled(isf.Suite):
    """Problems from the four papers and beyond, with every kind of question."""

    def cases(self) -> Iterator[isf.Case]:
        values = json.loads(files(__name__).joinpath("values.json").read_bytes())
        for name, keys in statements().items():
            yield isf.Case(name, **keys, **values[name])


def statements() -> dict[str, dict[str, Any]]:
    """Return the "problem", "family" and "description" of each case, by its name."""
    tables = tomllib.loads(files(__name__).joinpath("problems.toml").read_text(encoding="utf-8"))
    for table in tables.values():
        model = table.pop("model")
        if model["kind"] in _OWN_MODELS:  # They are not registered, so the names stay free.
            model = _OWN_MODELS[model.pop("kind")].from_table(model)
        table["problem"] = isf.load({"model": model, "event": table.pop("event")})
    return tables


@isf.hookimpl
def register_suites() -> list[type[isf.Suite]]:
    return [Bundled]
