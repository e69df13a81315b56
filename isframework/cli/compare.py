"""`isf compare`."""

from typing import Annotated

import typer

import isframework as isf
from isframework.cli import common, contenders


def run(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A problem, with a [study] or not.")],
    schemes: contenders.Schemes = None,
    levels: Annotated[str | None, typer.Option(metavar="20,40", help="Or 10:100:10.")] = None,
    assignments: contenders.Assignments = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH=V1,V2", help="Sweep a number of the problem: model.arrival."),
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="For the screen and table.tex: value,ratio,time, or all."),
    ] = None,
    out: common.Out = None,
    diagnose: Annotated[
        bool | None, typer.Option(help="Plot paths and weights for every scheme, or for none.")
    ] = None,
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
    """Compare schemes over levels or other numbers, and write tables, figures and a report."""
    if level is not None and levels is not None:
        raise isf.InputError("both --level and --levels were given. Keep one.")
    chosen = level if levels is None else common.value(levels)
    with common.progress("Comparing", resumable=out is not None) as report:
        common.load_plugins(plugins)
        result = isf.compare(
            file,
            contenders.read(schemes, assignments),
            chosen if chosen is None or isinstance(chosen, list) else [chosen],
            vary=common.options(vary) or None,
            columns=columns and [name for name in columns.split(",") if name.strip()],
            out=out,
            diagnose=diagnose,
            runs=runs,
            seconds=seconds,
            max_seconds=max_seconds,
            title=title,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=report,
        )
    common.emit_study(result, as_json, out)
