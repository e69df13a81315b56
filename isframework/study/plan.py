"""What a comparison is to run, from arguments or from the `[study]` table of a problem file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import attrs

from isframework.base import fields
from isframework.base.component import fold_keys, plain, structure
from isframework.base.errors import InputError
from isframework.loading.files import Source, read_tables
from isframework.loading.saved import is_saved
from isframework.questions.event import MAX_LEVEL
from isframework.questions.problem import Problem
from isframework.report.summary import read_columns
from isframework.study.contenders import Entry, read_entries
from isframework.study.grid import LEVEL, read_axes

DEFAULT_RUNS = 100_000


@attrs.frozen(kw_only=True)
class Plan:
    """The keys of `[study]`."""

    schemes: tuple[Entry, ...] = fields.field(read_entries)
    levels: tuple[int, ...] | None = fields.field(fields.each(fields.whole(1, MAX_LEVEL)), None)
    vary: dict[str, list[Any]] | None = fields.field(read_axes, None)
    runs: int | None = fields.field(fields.whole(1), None)
    seconds: float | None = fields.field(fields.positive, None)
    max_seconds: float | None = fields.field(fields.positive, None)
    seed: int | None = fields.field(fields.whole(0), None)
    title: str | None = fields.field(lambda _, value: str(value), None)
    columns: tuple[str, ...] | None = fields.field(read_columns, None)

    def __attrs_post_init__(self) -> None:
        if self.runs and self.seconds:
            raise InputError("runs and seconds are two ways to make cells equal. Give one of them.")
        if self.levels and _varies_level(self.vary):
            raise InputError(f"both levels and a sweep of {LEVEL} were given. Keep one.")

    @classmethod
    def of(cls, source: Problem | Source, given: Mapping[str, Any]) -> Self:
        """Return the `[study]` table of a `source`, overridden by the keys that are `given`."""
        table = {} if isinstance(source, Problem) else _study_table(source)
        given = fold_keys("the arguments", {k: v for k, v in given.items() if v is not None})
        if given.keys() & {"runs", "seconds"}:
            table = {key: value for key, value in table.items() if key not in ("runs", "seconds")}
        if "vary" in given and _varies_level(read_axes("vary", given["vary"])):
            table.pop("levels", None)
        if "schemes" not in table | given:
            raise InputError("there are no schemes to compare. Give --schemes, or a [study] table.")
        return structure(cls, table | given)

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords of each cell's `estimate`."""
        if self.seconds:
            return {"seconds": self.seconds}
        limit = self.max_seconds or (None if self.runs else 60.0)
        return {"runs": self.runs or DEFAULT_RUNS, "max_seconds": limit}

    def to_table(self, first: Problem) -> dict[str, Any]:
        """Return what tells this study from others on the same `first` problem."""
        own_level = None if first.level is None else [first.level]
        return {
            "title": self.title,
            "schemes": [entry.to_table() for entry in self.schemes],
            "levels": sorted(set(self.levels)) if self.levels else own_level,
            **({"vary": plain(self.vary)} if self.vary else {}),
            **self.settings,
        }


def _varies_level(axes: Mapping[str, Any] | None) -> bool:
    return LEVEL in map(fields.fold, axes or {})


def _study_table(source: Source) -> dict[str, Any]:
    """A saved scheme that a file names is looked for beside that file."""
    table = fold_keys("[study]", read_tables(source).get("study", {}))

    def beside(entry: Any) -> Any:
        if isinstance(entry, Mapping):
            return {k: beside(v) if fields.fold(k) == "scheme" else v for k, v in entry.items()}
        if isinstance(entry, list):
            return list(map(beside, entry))
        return Path(str(source)).parent / entry if is_saved(entry) else entry

    if "schemes" in table and not isinstance(source, Mapping):
        table["schemes"] = beside(table["schemes"])
    return table
