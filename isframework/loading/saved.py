"""Tuned schemes as JSON files, so that their pilots are paid for once."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from isframework.base.component import identity
from isframework.base.errors import InputError, NotApplicableError
from isframework.base.registry import find
from isframework.base.storage import read_json, write_whole
from isframework.questions.problem import Problem
from isframework.schemes.documents import document, require_format
from isframework.schemes.scheme import Scheme


def is_saved(scheme: object) -> bool:
    """Whether this names a file, and not a registered scheme."""
    return isinstance(scheme, os.PathLike) or (
        isinstance(scheme, str) and scheme.lower().endswith(".json")
    )


def save(problem: Problem, scheme: Scheme, path: str | os.PathLike[str]) -> None:
    keys = {"scheme": scheme.name, "options": scheme.to_table(), "learnt": scheme.learnt()}
    stored = document(problem=problem.to_table(), **keys)
    try:
        write_whole(Path(path), json.dumps(stored, allow_nan=False).encode())
    except OSError as error:
        raise InputError(f"cannot write the scheme to {path}: {error.strerror}.") from None


def restore(path: str | os.PathLike[str], problem: Problem) -> Scheme:
    """The scheme in a file, which must have been tuned for this problem."""
    from isframework.estimation.preparation import whole  # It loads numba, which --help spares.

    stored = read_json(Path(path))
    if not {"scheme", "options", "learnt", "problem"} <= stored.keys():
        raise InputError(f"{path} does not hold a saved scheme. Write one with --save-scheme.")
    require_format(stored)
    then, now = identity(stored["problem"]), identity(problem.to_table())
    if then != now:
        raise NotApplicableError(
            f"{path} was tuned for another problem, which differs in "
            f"{', '.join(_differences(then, now))}. Tune it for this "
            f"one: --scheme {stored['scheme']}."
        )
    try:
        scheme = whole(problem, find(Scheme, stored["scheme"]).from_table(stored["options"]))
        return scheme.with_learnt(problem, stored["learnt"]) if stored["learnt"] else scheme
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"the scheme in {path} cannot be used ({error}). Save it again.") from None


def _differences(then: Any, now: Mapping[str, Any]) -> list[str]:
    tables = {name: dict(then.get(name) or {}) if isinstance(then, dict) else {} for name in now}
    return [
        f"{name}.{key}"
        for name, table in now.items()
        for key in dict.fromkeys([*table, *tables[name]])
        if table.get(key) != tables[name].get(key)
    ]
