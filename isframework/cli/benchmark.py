"""`isf benchmark`."""

from typing import Annotated

import typer

import isframework as isf
from isframework.cli import common, contenders


def run(
    schemes: contenders.Schemes = None,
    problems: Annotated[
        str | None, typer.Option(metavar="A,B", help="Problems, families or suites (all).")
    ] = None,
    assignments: contenders.Assignments = None,
    seconds: Annotated[
        float | None, common.number("The limit for each cell (3 to 12).", "S")
    ] = None,
    listing: Annotated[bool, typer.Option("--list", help="Only list the problems.")] = False,
    out: common.Out = None,
    seed: common.Seed = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    plugins: common.Plugins = None,
    as_json: common.Json = False,
) -> None:
    """Run schemes on problems with known answers, and report which are right and quick."""
    common.load_plugins(plugins)
    names = None if problems is None else [name for name in problems.split(",") if name.strip()]
    if listing:
        from isframework.report.benchmark import Listing
        from isframework.study.benchmark import cases

        common.emit(Listing([case.to_table() for case in cases(names)]), as_json)
        return
    with common.progress("Benchmarking", resumable=out is not None) as report:
        result = isf.benchmark(
            contenders.read(schemes, assignments),
            names,
            out=out,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=report,
            seconds=seconds,
        )
    common.emit_study(result, as_json, out)
