"""`isf steering`."""

from pathlib import Path
from typing import Annotated

import typer

import isframework as isf
from isframework.cli import common


def run(
    file: common.File,
    schemes: Annotated[
        str, typer.Option(metavar="A,B", help="twisted, twists, or saved schemes.")
    ] = "twisted",
    by: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A count to group by, once or twice.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw it, as PNG, PDF or SVG.")
    ] = None,
    seed: Annotated[int | None, common.number("Use other draws (0).")] = None,
    timeout: common.Timeout = None,
    level: common.Level = None,
    plugins: common.Plugins = None,
    as_json: common.Json = False,
) -> None:
    """Show ln h and each clock's multiplier over the states, as learnt or as stated."""
    with common.progress("Reading the schemes"):
        common.load_plugins(plugins)
        names = [name.strip() for name in schemes.split(",") if name.strip()]
        keywords = common.given(by=by, seed=seed, timeout=timeout)
        result = isf.steering(common.open_problem(file, level, timeout), names, **keywords)
    common.emit(result, as_json)
    if plot:
        result.plot().save(plot)
