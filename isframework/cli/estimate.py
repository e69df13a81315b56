"""`isf estimate`."""

from pathlib import Path
from typing import Annotated

import typer

import isframework as isf
from isframework.cli import common


def run(
    file: common.File,
    scheme: Annotated[
        str, typer.Option(metavar="NAME", help="See `isf list`. Or a saved FILE.json.")
    ] = "auto",
    assignments: common.Assignments = None,
    runs: Annotated[int | None, common.number("Make this many runs.")] = None,
    rel_error: Annotated[float | None, common.number("Or stop at this error (0.01).", "R")] = None,
    max_seconds: Annotated[
        float | None, common.number("The time to sample, and as much for pilots (60).", "S")
    ] = None,
    timeout: common.Timeout = None,
    save_scheme: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Store the tuned scheme.")
    ] = None,
    resample: Annotated[int | None, common.number("Repeat on N resamples of the data.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the paths and the weights.")
    ] = None,
    seed: common.Seed = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    engine: Annotated[
        str | None, typer.Option(metavar="NAME", help="table, direct or reference.")
    ] = None,
    level: common.Level = None,
    plugins: common.Plugins = None,
    as_json: common.Json = False,
) -> None:
    """Answer a problem, with an error bar and a verdict on it."""
    with common.progress("Estimating"):
        common.load_plugins(plugins)
        result = isf.estimate(
            common.open_problem(file, level, timeout),
            scheme,
            common.options(assignments),
            engine=engine,
            runs=runs,
            rel_error=rel_error,
            max_seconds=max_seconds,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            timeout=timeout,
            resample=resample,
            save_scheme=save_scheme,
        )
    common.emit_answer(result, as_json)
    if plot:
        with common.progress("Drawing"):
            isf.Plot("diagnostics", "", isf.plot(result)).save(plot)
