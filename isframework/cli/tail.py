"""`isf tail`."""

from pathlib import Path
from typing import Annotated

import typer

import isframework as isf
from isframework.cli import common


def run(
    file: common.File,
    down_to: Annotated[float | None, common.number("Go as far as this chance.", "P")] = None,
    scheme: common.SchemeName = "auto",
    assignments: common.Assignments = None,
    runs: common.Runs = None,
    rel_error: common.RelError = None,
    max_seconds: common.MaxSeconds = None,
    timeout: common.Timeout = None,
    save_scheme: common.SaveScheme = None,
    resample: common.Resample = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the curve.")] = None,
    seed: common.Seed = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    engine: common.Engine = None,
    level: common.Level = None,
    plugins: common.Plugins = None,
    as_json: common.Json = False,
) -> None:
    """Give the whole curve up to the file's time or level, with its percentiles."""
    with common.progress("Tracing the curve"):
        common.load_plugins(plugins)
        result = isf.tail(
            common.open_problem(file, level, timeout),
            scheme,
            common.options(assignments),
            down_to=down_to,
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
    if plot and result.points:
        isf.Plot("tail", "", result.plot()).save(plot)
