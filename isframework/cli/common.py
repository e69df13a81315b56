"""The options, input and output that the commands share."""

import contextlib
import json
import sys
import tomllib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

import isframework as isf
from isframework.plugin.registry import registry

INTERRUPTED = 130


def value(text: str) -> Any:
    """A value as TOML reads it, a list without its brackets, a number, or else the text."""
    with contextlib.suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    if "," in text:
        return [value(part) for part in text.strip("[]() ").split(",") if part.strip()]
    with contextlib.suppress(ValueError):
        return float(text)
    return text.strip()


def number(help: str, metavar: str = "N") -> Any:
    """An option that the API checks, so that 1e6 is a whole number and errors read alike."""
    return typer.Option(help=help, metavar=metavar, parser=lambda text: value(str(text)))


File = Annotated[str, typer.Argument(metavar="FILE", help="A problem file, or example:NAME.")]
Level = Annotated[int | None, number("Use this level in place of the file's.")]
Seed = Annotated[int | None, number("Fix the result.")]
Workers = Annotated[int | None, number("Threads. By default, one a core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on a Dask cluster.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Save here, and resume from here.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Plugins = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE.py", help="Load a plugin file.")
]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set a scheme's option.")
]


def load_plugins(paths: Iterable[Path] | None) -> None:
    registry()
    for path in paths or []:
        isf.load_plugin(path)


def open_problem(file: str, level: int | None, plugins: Iterable[Path] | None) -> isf.Problem:
    load_plugins(plugins)
    return isf.load(file, level=level)


def options(assignments: Iterable[str] | None) -> dict[str, Any]:
    found = {}
    for assignment in assignments or []:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals and text):
            raise isf.InputError(f"an option is written KEY=VALUE, not {assignment!r}.")
        if key in found:
            raise isf.InputError(f"the option {key} is set twice. Keep one.")
        found[key] = text if key == "label" else value(text)
    return found


def given(**keywords: Any) -> dict[str, Any]:
    """The keywords that the user gave, so that the API's defaults hold for the rest."""
    return {key: entry for key, entry in keywords.items() if entry is not None}


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def emit(result: Any, as_json: bool, warnings: Iterable[str] = ()) -> None:
    print(
        json.dumps(result.to_json(), indent=2, allow_nan=False) if as_json else result, flush=True
    )
    for warning in warnings:
        say(f"warning: {warning}")


@contextlib.contextmanager
def progress(task: str, resumable: bool = False) -> Iterator[Callable[[float | str], None]]:
    """On a terminal, a bar that takes the share done or a new task. Ctrl-C ends the command."""
    try:
        if not sys.stderr.isatty():
            yield lambda _: None
            return
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

        columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            line = bar.add_task(task, total=None)
            yield (
                lambda news: (
                    bar.update(line, description=news)
                    if isinstance(news, str)
                    else bar.update(line, completed=news, total=1.0)
                )
            )
    except KeyboardInterrupt:
        say("Interrupted." + " Repeat the command to resume." * resumable)
        raise typer.Exit(INTERRUPTED) from None
