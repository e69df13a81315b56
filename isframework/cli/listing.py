"""`isf list`."""

from typing import Annotated

import typer

import isframework as isf
from isframework.cli import common


def run(
    file: Annotated[
        str | None,
        typer.Argument(metavar="[FILE]", help="Say which schemes apply to this problem."),
    ] = None,
    level: common.Level = None,
    plugins: common.Plugins = None,
    as_json: common.Json = False,
) -> None:
    """List the models, schemes and papers, with their options and sources."""
    common.load_plugins(plugins)
    common.emit(isf.catalogue(None if file is None else isf.load(file, level=level)), as_json)
