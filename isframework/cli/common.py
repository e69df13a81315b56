"""The options, input and output that the commands share."""

import contextlib
import json
import re
import signal
import sys
import threading
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

import isframework as isf

INTERRUPTED = 130


_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_COUNTS = {"%": "0.01", "k": "1e3", "m": "1e6"}
_TIMES = {"ms": "0.001", "s": "1", "sec": "1", "m": "60", "min": "60", "h": "3600"}
_LONGEST_RANGE = 10_000


def value(text: str, units: Mapping[str, str] = _COUNTS) -> Any:
    """A value as TOML reads it, or as people type one: 5%, 1m, 10:100:10 or 20,40."""
    word = text.strip().lower()
    if re.fullmatch(rf"{_NUMBER}(:{_NUMBER}){{1,2}}", word):
        return _range(*map(Decimal, word.split(":")))
    if (found := re.fullmatch(rf"({_NUMBER}) ?([a-z%]+)", word)) and found[2] in units:
        return _plain(Decimal(found[1]) * Decimal(units[found[2]]))
    with contextlib.suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    if "," in text:
        parts = [value(part, units) for part in text.strip("[]() ").split(",") if part.strip()]
        return [entry for part in parts for entry in (part if isinstance(part, list) else [part])]
    with contextlib.suppress(ValueError):
        return float(text)
    return text.strip()


def _range(first: Decimal, last: Decimal, step: Decimal = Decimal(1)) -> list[float]:
    """FIRST:LAST:STEP, with both ends."""
    if not step or not 0 <= (last - first) / step < _LONGEST_RANGE:
        raise isf.InputError(
            f"{first}:{last}:{step} is not a range of up to {_LONGEST_RANGE:,} values. Write "
            "FIRST:LAST:STEP, as in 10:100:10."
        )
    return [_plain(first + step * count) for count in range(int((last - first) / step) + 1)]


def _plain(exact: Decimal) -> float:
    return int(exact) if exact == exact.to_integral_value() and abs(exact) < 2**63 else float(exact)


def number(help: str, metavar: str = "N") -> Any:
    """An option that the API checks, so that errors read alike. The metavar S marks seconds."""

    def parse(given: object) -> Any:
        text = str(given)
        grouped = re.fullmatch(r"[1-9]\d{0,2}(,\d{3})*,000", text)
        return value(
            text.replace(",", "") if grouped else text, _TIMES if metavar == "S" else _COUNTS
        )

    return typer.Option(help=help, metavar=metavar, parser=parse)


File = Annotated[str, typer.Argument(metavar="FILE", help="A problem file, or example:NAME.")]
Level = Annotated[int | None, number("Use this level in place of the file's.")]
Seed = Annotated[int | None, number("Fix the result.")]
Timeout = Annotated[float | None, number("Bound the whole command.", "S")]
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
SchemeName = Annotated[
    str, typer.Option("--scheme", metavar="NAME", help="See `isf list`. Or a saved FILE.json.")
]
Runs = Annotated[int | None, number("Make this many runs.")]
RelError = Annotated[float | None, number("Or stop at this error (0.01).", "R")]
MaxSeconds = Annotated[
    float | None, number("The time to sample, and as much for pilots (60).", "S")
]
SaveScheme = Annotated[
    Path | None, typer.Option(metavar="FILE.json", help="Store the tuned scheme.")
]
Resample = Annotated[int | None, number("Repeat on N resamples of the data.")]
Engine = Annotated[str | None, typer.Option(metavar="NAME", help="table, direct or reference.")]


def load_plugins(paths: Iterable[Path] | None) -> None:
    isf.registered(isf.Scheme)  # Installed plugins come first.
    for path in paths or []:
        isf.load_plugin(path)


def open_problem(file: str, level: int | None, timeout: float | None) -> "isf.Problem | str":
    """With no `level` it is left to the call, whose `timeout` then covers loading too."""
    if level is None:
        return file
    with isf.budget(None if timeout is None else isf.fields.positive("timeout", timeout)):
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
    text = json.dumps(result.to_json(), indent=2, allow_nan=False) if as_json else result
    try:
        print(text, flush=True)
    except OSError as error:
        if not isinstance(error, BrokenPipeError):  # The result is not to be lost.
            say(str(text))
        raise
    for warning in warnings:
        say(f"warning: {warning}")


def emit_study(result: Any, as_json: bool, out: Path | None) -> None:
    emit(result, as_json)
    if out:
        say(f"Wrote {out / 'report.html'}, with the tables and figures beside it.")


def emit_answer(
    result: "isf.Estimate | isf.Sizing | isf.Tail | isf.Explanation", as_json: bool
) -> None:
    """What Ctrl-C cut short is printed too, and then the command ends."""
    emit(result, as_json, result.warnings)
    if result.interrupted:
        raise typer.Exit(INTERRUPTED)


@contextlib.contextmanager
def progress(task: str, resumable: bool = False) -> Iterator[Callable[[float | str], None]]:
    """On a terminal, a bar that follows all long work, and takes a share or a task too.

    Ctrl-C ends the command.
    """
    try:
        with _bar(task) as show, isf.budget(watcher=show), _alarm():
            yield lambda news: show(news, None) if isinstance(news, str) else show(task, news)
    except KeyboardInterrupt:
        say("Interrupted." + " Repeat the command to resume." * resumable)
        raise typer.Exit(INTERRUPTED) from None


@contextlib.contextmanager
def _bar(task: str) -> Iterator[Callable[[str, float | None], None]]:
    if not sys.stderr.isatty():
        yield lambda task, share: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    words = TextColumn("{task.description}", markup=False)
    columns = words, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        line = bar.add_task(task, total=None)

        def show(task: str, share: float | None) -> None:
            bar.tasks[0].total = None if share is None else 1.001  # At its total a bar stops.
            bar.update(line, description=task, completed=share or 0)

        yield show


@contextlib.contextmanager
def _alarm() -> Iterator[None]:
    """Stop a plugin's own loop too, which has no `checkpoint`, once it is well past its time."""
    if (
        not hasattr(signal, "setitimer")
        or threading.current_thread() is not threading.main_thread()
    ):
        yield
        return
    before = signal.signal(
        signal.SIGALRM, lambda *_: isf.checkpoint() if isf.time_left() < -1 else None
    )
    signal.setitimer(signal.ITIMER_REAL, 0.5, 0.5)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
