"""`isf compare`."""

import re
from typing import Annotated, Any

import typer

import isframework as isf
from isframework.base.component import parameters
from isframework.base.errors import unknown
from isframework.base.fields import fold
from isframework.cli import common
from isframework.plugin.registry import find


def run(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A problem, with a [study] or not.")],
    schemes: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B", help="Names, each with any options: mollified:eps=0.1:label=M."
        ),
    ] = None,
    levels: Annotated[str | None, typer.Option(metavar="20,40", help="The levels.")] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="[SCHEME.]KEY=VALUE",
            help="Set an option wherever it is known. A list, as in eps=0.1,0.2, is a sweep.",
        ),
    ] = None,
    out: common.Out = None,
    runs: Annotated[int | None, common.number("The runs in each cell (100000).")] = None,
    seconds: Annotated[float | None, common.number("Or the time for each cell.", "S")] = None,
    max_seconds: Annotated[float | None, common.number("Cut a cell's runs short.", "S")] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="For the report.")] = None,
    seed: common.Seed = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    level: common.Level = None,
    plugins: common.Plugins = None,
    as_json: common.Json = False,
) -> None:
    """Compare schemes over levels, and write tables, figures and a report."""
    if level is not None and levels is not None:
        raise isf.InputError("both --level and --levels were given. Keep one.")
    chosen = level if levels is None else common.value(levels)
    with common.progress("Comparing", resumable=out is not None) as report:
        common.load_plugins(plugins)
        result = isf.compare(
            file,
            _contenders(schemes or [], common.options(assignments)),
            chosen if chosen is None or isinstance(chosen, list) else [chosen],
            out=out,
            runs=runs,
            seconds=seconds,
            max_seconds=max_seconds,
            title=title,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=report,
        )
    common.emit(result, as_json)
    if out:
        common.say(f"Wrote {out / 'report.html'}, with the tables and figures beside it.")


def _contenders(texts: list[str], shared: dict[str, Any]) -> list[dict[str, Any]] | None:
    tables = []
    for text in texts:
        # A comma starts a scheme unless it is in brackets or a number follows it.
        for part in filter(str.strip, re.split(r",(?![^\[]*\]|\s*[\d.])", text)):
            name, *assignments = part.split(":")
            tables.append({"scheme": name, **common.options(assignments)})
    if shared and not tables:
        raise isf.InputError("--set needs --schemes. In a study file, put options in `schemes`.")
    for key, value in shared.items():
        owner, _, option = fold(key).rpartition(".")
        known = [
            (table, {fold(name) for name in parameters(find(isf.Scheme, table["scheme"]))})
            for table in tables
            if owner in ("", fold(table["scheme"]))
        ]
        if not any(option in names for _, names in known):
            raise unknown("option", key, {name for _, names in known for name in names})
        for table, names in known:
            if option in names:
                table.setdefault(option, value)
    return tables or None
