"""`isf reproduce`."""

from typing import Annotated

import typer

import isframework as isf
from isframework.cli import common


def run(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help="See `isf list`.")],
    out: common.Out = None,
    full: Annotated[bool, typer.Option("--full", help="Use the paper's run counts.")] = False,
    resolution: Annotated[int | None, common.number("The points along a map's side.")] = None,
    seed: common.Seed = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    plugins: common.Plugins = None,
    as_json: common.Json = False,
) -> None:
    """Run a paper's experiments again, and set them beside the printed values."""
    with common.progress("Reproducing", resumable=out is not None) as report:
        common.load_plugins(plugins)
        result = isf.reproduce(
            paper,
            out=out,
            full=full,
            resolution=resolution,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=report,
        )
    common.emit_study(result, as_json, out)
