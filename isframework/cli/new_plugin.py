"""`isf new-plugin`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

import isframework as isf


def run(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The scheme's name, as my-scheme.")],
    directory: Annotated[Path, typer.Option(metavar="DIR", help="Where to put it.")] = Path(),
) -> None:
    """Write an installable plugin package, with a scheme and its test."""
    root = shlex.quote(str(isf.new_plugin(name, directory)))
    print(f"Wrote {root}. Next:\n  cd {root}\n  pip install -e '.[test]'\n  pytest")
