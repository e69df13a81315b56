"""A comparison in words: what was asked, and a table with the columns that its reader chose."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from isframework.base import fields
from isframework.base.errors import unknown
from isframework.base.text import brief, scientific
from isframework.report.items import Table
from isframework.report.rows import StudyRow
from isframework.schemes.results import Z_95


class _Field(NamedTuple):
    head: str
    show: Callable[[Any], Any] = lambda value: value
    source: str | None = None
    """The member of a row that is shown, if that is not the column's own name."""
    remark: str = ""


def _four_digits(log10: float) -> str:
    return scientific(log10, 3)


def _half_width(rel_error: float) -> str:
    percent = 100 * Z_95 * rel_error
    return f"±{percent:,.0f}%" if 10 <= percent < 1e5 else f"±{percent:#.2g}%" if percent else "±0%"


_COLUMNS = {
    "status": _Field("Status"),
    "rank": _Field("Rank", remark="Rank is by time to 1% on the same problem."),
    "value": _Field("Estimate", _four_digits, "log10_value"),
    "interval": _Field("95% interval", _half_width, "rel_error"),
    "rel_error": _Field("Rel. error"),
    "exact_value": _Field("Exact", _four_digits, "exact_log10_value"),
    "ratio": _Field("Ratio", "{:#.4g}".format, remark="Ratio is to the exact value."),
    "z_score": _Field("z", "{:z.1f}".format),
    "seconds_to_one_percent": _Field(
        "Time to 1%", remark="Time to 1% is in seconds, set-up included."
    ),
    "rel_error_per_run": _Field("Error per run"),
    "exact_rel_error_per_run": _Field("Exact error per run"),
    "efficiency_ratio": _Field(
        "Efficiency",
        "{:.3f}".format,
        remark="Efficiency is the logarithm of the second moment over that of p, at best 2.",
    ),
    "runs": _Field("Runs"),
    "hits": _Field("Hits"),
    "steps": _Field("Steps", float),
    "setup_seconds": _Field("Set-up"),
    "seconds": _Field("Sampling"),
    "speedup": _Field("Speed-up", remark="Speed-up is over plain Monte Carlo."),
    "note": _Field("Note"),
}
_ALIASES = {"p": "value", "exact_p": "exact_value", "time": "seconds_to_one_percent"}
_ALIASES |= {column.head: name for name, column in _COLUMNS.items()}
_ALWAYS = "label", "scheme", "level"

FULL = tuple(
    name for name in _COLUMNS if name not in ("ratio", "rel_error_per_run", "runs", "note")
)
SCREEN = (
    *("status", "rank", "value", "interval", "exact_value", "z_score", "rel_error_per_run"),
    "seconds_to_one_percent",
)
PRINT = (
    ("value", "interval", "exact_value", "rel_error_per_run", "seconds_to_one_percent", "status"),
    ("value", "interval", "exact_value", "seconds_to_one_percent", "status"),
    ("value", "interval", "ratio", "seconds_to_one_percent", "status"),
    ("value", "interval", "seconds_to_one_percent", "status"),
    ("value", "interval", "status"),
)
"""The columns of table.tex are the first of these that fit the page."""


def read_columns(key: str, names: Any) -> tuple[str, ...]:
    """Return the columns that a user named, by their `names` in the records or by their heads."""
    names = fields.each(lambda _, name: name)(key, [names] if isinstance(names, str) else names)
    known = {fields.fold(alias): (name,) for alias, name in _ALIASES.items()}
    known |= {fields.fold(name): (name,) for name in _COLUMNS}
    choices: dict[str, tuple[str, ...]] = {"all": FULL, **known, **dict.fromkeys(_ALWAYS, ())}
    chosen: list[str] = []
    for name in names:
        if fields.fold(name) not in choices and not str(name).startswith(("model.", "event.")):
            raise unknown("column", name, ["all", *_COLUMNS])
        chosen += choices.get(fields.fold(name), ())
    return tuple(dict.fromkeys(chosen))


def table(rows: Sequence[StudyRow], columns: Sequence[str]) -> Table:
    """Return the scheme and the problem of each of `rows`, and the `columns` that are not empty."""
    heads = {path: axis_name(path) for row in rows for path in row.place}
    cells = [{name: _cell(row, name) for name in columns} for row in rows]
    shown = [name for name in columns if any(line[name] is not None for line in cells)]
    lines = [
        {"Scheme": row.label}
        | {heads[path]: _setting(value) for path, value in row.place.items()}
        | {_COLUMNS[name].head: line[name] for name in shown}
        for row, line in zip(rows, cells, strict=True)
    ]
    remarks = [_COLUMNS[name].remark for name in shown if _COLUMNS[name].remark]
    caption = " ".join([f"Estimates of the {quantity(rows)}.", *remarks])
    several = len({row.label for row in rows}) > 1
    return Table("table", caption, lines, _notes(rows), list(heads.values()) if several else ())


def facts(
    problem: Mapping[str, Any], study: Mapping[str, Any], seed: int, rows: Sequence[StudyRow]
) -> list[tuple[str, str]]:
    """Return what was asked and how, as terms and their values."""
    event = {key: value for key, value in problem["event"].items() if key != "level"}
    effort = f"{study['seconds']:g} s" if "seconds" in study else f"{study['runs']:,} runs"
    wins: dict[str, list[StudyRow]] = {}
    for row in rows:
        if row.rank == 1:
            wins.setdefault(row.label, []).append(row)
    problems = len(rows) // len(study["schemes"])
    winners = [
        label + (f" on {len(at)} of {problems} problems" if at[0].point else _where(at, rows))
        for label, at in wins.items()
    ]
    return [
        ("Model", _inline(problem["model"])),
        ("Event", _inline(event)),
        ("Quantity", quantity(rows)),
        *([("Varied", _inline(study["vary"]))] if "vary" in study else []),
        ("Effort", f"{effort} a cell"),
        ("Seed", str(seed)),
        ("Quickest to 1%", "; ".join(winners) or "no result can be believed"),
    ]


def quantity(rows: Sequence[StudyRow]) -> str:
    """Return what the answers of `rows` are, with their unit."""
    kinds = dict.fromkeys(", ".join(filter(None, [row.quantity, row.unit])) for row in rows)
    return "; the ".join(kinds) if len(kinds) < 3 else f"{next(iter(kinds))}, and the like"


def values_by_path(rows: Sequence[StudyRow]) -> dict[str, list[Any]]:
    """Return the values that each varied number takes in `rows`, in their order."""
    values: dict[str, list[Any]] = {}
    for path, value in (entry for row in rows for entry in row.place.items()):
        if value not in values.setdefault(path, []):
            values[path].append(value)
    return values


def axis_name(path: str) -> str:
    """Return what a table or an axis calls the number at a `path`."""
    return "Level" if path == "level" else path.removeprefix("model.")


def place_name(place: Mapping[str, Any]) -> str:
    """Return a `place` in a few words, such as "arrival 0.2, level 40"."""
    words = (f"{path.removeprefix('model.')} {brief(value, 12)}" for path, value in place.items())
    return ", ".join(words)


def _cell(row: StudyRow, name: str) -> Any:
    column = _COLUMNS[name]
    value = getattr(row, column.source) if column.source else row.columns()[name]
    return None if value is None else column.show(value)


def _setting(value: Any) -> Any:
    """A varied value keeps its digits, or two rows might look alike."""
    return value if isinstance(value, int) else brief(value, 12)


def _notes(rows: Sequence[StudyRow]) -> list[str]:
    """Each reason once, with the schemes and the places that it is about."""
    places: dict[tuple[str, str], list[StudyRow]] = {}
    for row in rows:
        if row.note and row.status != "ok":
            places.setdefault((row.label, row.note), []).append(row)
    labels: dict[tuple[str, str], list[str]] = {}
    for (label, note), at in places.items():
        labels.setdefault((_where(at, rows), note), []).append(label)
    return [f"{', '.join(names)}{where}: {note}" for (where, note), names in labels.items()]


def _where(some: Sequence[StudyRow], rows: Sequence[StudyRow]) -> str:
    """The places of some of the rows, by the values of each path if those tell them."""
    taken, whole = values_by_path(some), values_by_path(rows)
    if math.prod(map(len, taken.values())) > len(some):
        return " at " + "; ".join(place_name(row.place) for row in some)
    partial = {path: values for path, values in taken.items() if values != whole[path]}
    listed = {path: ", ".join(brief(v, 12) for v in values) for path, values in partial.items()}
    return f" at {place_name(listed)}" if listed else ""


def _inline(table: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {brief(value, 12)}" for key, value in table.items())
