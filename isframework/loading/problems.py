"""From files and tables to problems."""

from isframework.base.component import fold_keys, make
from isframework.base.errors import InputError, unknown
from isframework.loading.files import Source, read_tables
from isframework.models.model import Model
from isframework.questions.event import Event
from isframework.questions.problem import Problem


def load(source: Source | Problem, *, level: int | None = None) -> Problem:
    """Return the `Problem` that a file describes.

    Args:
        source: A TOML file, "example:NAME", a dict with the file's two tables, or a `Problem`. A
            data file is looked for beside the TOML file, or for a dict in the working folder.
        level: A level to use in place of the event's own.

    Example:
        >>> isf.load("example:tandem", level=20).level
        20
    """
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
