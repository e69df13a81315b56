"""From files, tables and names to problems, laws and schemes."""

import codecs
import contextlib
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from isframework.arrays import Rng
from isframework.component import fold_keys, parameters
from isframework.errors import InputError, NotApplicableError, unknown
from isframework.event import Event
from isframework.model import Model
from isframework.problem import Problem
from isframework.registry import C, find, registered
from isframework.scheme import Scheme, Strategy

MAX_BYTES = 1_000_000
EXAMPLES = Path(__file__).with_name("examples")

Source = str | os.PathLike[str] | Mapping[str, Any]


def load(source: Source | Problem, *, level: int | None = None) -> Problem:
    """A problem from a file, from "example:NAME", or from a dict with the file's two tables."""
    if isinstance(source, Problem):
        return source if level is None else source.at_level(level)
    tables = read_tables(source)
    for name in tables:
        if name not in ("model", "event", "study"):
            raise unknown("table", name, ["model", "event", "study"])
    for name in ("model", "event"):
        if name not in tables:
            raise InputError(f"the problem has no [{name}] table. Add one, with a `kind`.")
    event = fold_keys("[event]", tables["event"]) | ({} if level is None else {"level": level})
    return Problem(make(Model, "[model]", tables["model"]), make(Event, "[event]", event))  # type: ignore[type-abstract]


def make(base: type[C], where: str, table: Any) -> C:
    """The registered model, event, law or scheme that a table describes."""
    if isinstance(table, base):
        return table
    keys = fold_keys(where, table)
    try:
        if base.selector not in keys:
            choices = ", ".join(registered(base))
            raise InputError(f"the key {base.selector!r} is missing. Choose from: {choices}.")
        return find(base, keys.pop(base.selector)).from_table(keys)
    except InputError as error:
        raise InputError(f"in {where}: {error}") from None


def make_scheme(scheme: str | Scheme, options: Mapping[str, Any] | None = None) -> Scheme:
    """A scheme from its name and options. A scheme that is already made passes through."""
    if isinstance(scheme, Scheme):
        if options:
            raise InputError("give options to the scheme's constructor, or give its name.")
        return scheme
    cls = scheme if isinstance(scheme, type) else find(Scheme, scheme)
    if options and issubclass(cls, Strategy) and not parameters(cls):
        raise InputError(f"{cls.name} has no options. Name the scheme that they are for: --scheme.")
    try:
        return cls.from_table(options or {})
    except InputError as error:
        raise InputError(f"in the options of {cls.name}: {error}") from None


def objections(problem: Problem) -> dict[str, str | None]:
    """For each registered scheme with its default options, why it does not apply, or None."""
    found: dict[str, str | None] = {}
    for name in registered(Scheme):
        try:
            found[name] = make_scheme(name).objection(problem)
        except InputError as error:
            found[name] = str(error)
        except Exception as error:
            found[name] = f"it failed with {type(error).__name__}: {error}"
    return found


def alternatives(problem: Problem, scheme: Scheme) -> list[str]:
    """The names of the other schemes that apply, those that claim most first."""
    claims = {}
    for name, why in objections(problem).items():
        if why or name == scheme.name:
            continue
        with contextlib.suppress(Exception):  # A faulty plugin is no alternative.
            if not isinstance(other := make_scheme(name), Strategy):
                claims[name] = other.claim(problem)
    return sorted(claims, key=lambda name: -claims[name])


def require_applicable(problem: Problem, scheme: Scheme) -> None:
    """Raise with the scheme's objection, and the schemes to use instead."""
    if why := scheme.objection(problem):
        others = ", ".join(alternatives(problem, scheme)) or "none"
        raise NotApplicableError(
            f"{scheme.name} does not apply: {why.rstrip('.')}. Schemes that apply: {others}."
        )


def tuned(problem: Problem, scheme: Scheme, rng: Rng) -> Scheme:
    """The scheme, ready to be built for this problem."""
    require_applicable(problem, scheme)
    return scheme.tune(problem, rng)


def read_tables(source: Source) -> dict[str, Any]:
    """The top-level tables of a TOML file, or of a dict in its place."""
    if isinstance(source, Mapping):
        return fold_keys("the problem", source)
    path = _locate(source)
    text = _read_text(path)
    try:
        return fold_keys(str(path), tomllib.loads(text))
    except RecursionError:
        raise InputError(f"{path} nests brackets too deeply to be a problem file.") from None
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        lines = text.rstrip().split("\n")
        place = re.search(r"at line (\d+)", str(error))
        number = min(int(place[1]), len(lines)) if place else len(lines)
        raise InputError(
            f"{path} is not valid TOML: {error}. Mend line {number}: {lines[number - 1][:80]}"
        ) from None


def _locate(source: str | os.PathLike[str]) -> Path:
    name = os.fspath(source)
    if not name.startswith("example:"):
        return Path(name)
    examples = {path.stem: path for path in EXAMPLES.glob("*.toml")}
    if name.removeprefix("example:") not in examples:
        raise unknown("example", name.removeprefix("example:"), examples)
    return examples[name.removeprefix("example:")]


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is past the limit of 1 MB. Build a larger model in Python.")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Keys and values are ASCII, so a comment in an older encoding can be read as anything.
    text = raw.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
