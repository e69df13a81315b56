"""`isf size`."""

from pathlib import Path
from typing import Annotated

import typer

import isframework as isf
from isframework.cli import common


def run(
    file: common.File,
    vary: Annotated[str, typer.Option(metavar="PATH", help="Such as model.capacity.")],
    target: Annotated[float, common.number("The greatest chance, or least mean time.", "X")],
    between: Annotated[
        str | None, typer.Option(metavar="LOW,HIGH", help="Look only in this range.")
    ] = None,
    scheme: Annotated[str, typer.Option(metavar="NAME", help="See `isf list`.")] = "auto",
    assignments: common.Assignments = None,
    rel_error: Annotated[float | None, common.number("The finest of a trial (0.003).", "R")] = None,
    max_seconds: Annotated[float | None, common.number("The time of a trial (60).", "S")] = None,
    timeout: common.Timeout = None,
    resample: Annotated[int | None, common.number("Repeat on N resamples of the data.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the curve.")] = None,
    seed: common.Seed = None,
    workers: common.Workers = None,
    plugins: common.Plugins = None,
    as_json: common.Json = False,
) -> None:
    """Find the setting at which the answer just meets a target."""
    with common.progress("Sizing"):
        common.load_plugins(plugins)
        result = isf.size(
            file,
            vary,
            target,
            between=None if between is None else common.value(between.replace(":", ",")),
            scheme=scheme,
            options=common.options(assignments),
            timeout=timeout,
            resample=resample,
            seed=seed,
            workers=workers,
            **common.given(rel_error=rel_error, max_seconds=max_seconds),
        )
    common.emit_answer(result, as_json)
    if plot:
        isf.Plot("sizing", "", result.plot()).save(plot)
