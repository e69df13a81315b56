"""Suites: problems with known answers, on which `isf benchmark` runs schemes."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import attrs

from isframework.base import fields
from isframework.base.component import Component
from isframework.base.errors import InputError
from isframework.questions.problem import Problem


def _problem(name: str, value: Any) -> Problem:
    if not isinstance(value, Problem):
        raise InputError(f"{name} must be a Problem, not {value!r}. Make one with `load`.")
    return value


@attrs.frozen
class Case:
    """A named problem whose answer is known.

    Args:
        name: What `--problems` and the report call it.
        problem: The problem.
        log10_value: The logarithm of its answer.
        rel_error: The standard error of that answer over the answer, if it was sampled.
        method: How the answer was found, in a few words.
        family: The name of a group of cases, which `--problems` takes too.
        description: What it is, and what makes it hard.

    Example:
        >>> model = {"kind": "tandem", "arrival": 1, "service": [2]}
        >>> problem = isf.load({"model": model, "event": {"kind": "total", "level": 30}})
        >>> isf.Case("single", problem, -np.log10(2**30 - 1), method="gambler's ruin").name
        'single'
    """

    name: str
    problem: Problem = fields.field(_problem)
    log10_value: float = fields.field(fields.number)
    rel_error: float = fields.field(fields.non_negative, 0.0)
    method: str = ""
    family: str = ""
    description: str = ""

    def to_table(self) -> dict[str, Any]:
        """Return the case as plain data."""
        return attrs.asdict(self, recurse=False) | {"problem": self.problem.to_table()}


class Suite(Component, ABC):
    """A set of cases for `benchmark`. Register a subclass, and its cases join the bundled ones."""

    _hook = "register_suites"

    @abstractmethod
    def cases(self) -> Iterable[Case]:
        """Return or yield the cases. This is called only when a benchmark is run or listed."""
