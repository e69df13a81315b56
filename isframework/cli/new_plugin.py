"""`isf new-plugin`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

import isframework as isf


def run(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The plugin's name, as my-scheme.")],
    directory: Annotated[Path, typer.Option(metavar="DIR", help="Where to put it.")] = Path(),
    model: Annotated[bool, typer.Option("--model", help="Start a model with clocks.")] = False,
) -> None:
    """Write an installable plugin package, with a scheme or a model and its test."""
    root = shlex.quote(str(isf.new_plugin(name, directory, model=model)))
    print(f"Wrote {root}. Next:\n  cd {root}\n  pip install -e '.[test]'\n  pytest")
