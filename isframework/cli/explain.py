"""`isf explain`."""

from pathlib import Path
from typing import Annotated

import typer

import isframework as isf
from isframework.cli import common


def run(
    file: common.File,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a page, with the tail too.")
    ] = None,
    scheme: common.SchemeName = "auto",
    assignments: common.Assignments = None,
    runs: common.Runs = None,
    rel_error: common.RelError = None,
    max_seconds: common.MaxSeconds = None,
    timeout: common.Timeout = None,
    save_scheme: common.SaveScheme = None,
    resample: common.Resample = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the elasticities and the ways.")
    ] = None,
    seed: common.Seed = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    engine: common.Engine = None,
    level: common.Level = None,
    plugins: common.Plugins = None,
    as_json: common.Json = False,
) -> None:
    """Answer a problem, and say what that depends on and how the event comes about."""
    with common.progress("Explaining"):
        common.load_plugins(plugins)
        result = isf.explain(
            common.open_problem(file, level, timeout),
            scheme,
            common.options(assignments),
            out=out,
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
    if out:
        common.say(f"Wrote {out}.")
    if plot:
        isf.Plot("explanation", "", result.plot()).save(plot)
