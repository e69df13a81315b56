"""`isf verify`."""

from pathlib import Path
from typing import Annotated

import typer

import isframework as isf
from isframework.cli import common


def run(
    file: common.File,
    scheme: Annotated[str, typer.Option(metavar="NAME", help="The scheme to check.")],
    assignments: common.Assignments = None,
    paths: Annotated[int | None, common.number("The paths to decompose (1000).")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the terms, as PNG, PDF or SVG.")
    ] = None,
    seed: Annotated[int | None, common.number("Use other draws (0).")] = None,
    timeout: common.Timeout = None,
    level: common.Level = None,
    plugins: common.Plugins = None,
    as_json: common.Json = False,
) -> None:
    """Check that a scheme is right and efficient. The exit status is 1 if not."""
    with common.progress("Verifying"):
        common.load_plugins(plugins)
        problem, options = common.open_problem(file, level, timeout), common.options(assignments)
        keywords = common.given(paths=paths, seed=seed, timeout=timeout)
        try:
            result = isf.verify(problem, scheme, options, **keywords)
        except isf.OutOfTimeError as error:
            if error.partial:
                common.emit(error.partial, as_json)
            raise
    common.emit(result, as_json)
    if plot:
        isf.Plot("terms", "", result.plot()).save(plot)
    raise typer.Exit(0 if result.passed else 1)
