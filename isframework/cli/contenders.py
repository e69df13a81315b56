"""The flags that name the schemes of `isf compare` and `isf benchmark`."""

import re
from typing import Annotated, Any

import typer

import isframework as isf
from isframework.base.component import parameters
from isframework.base.errors import unknown
from isframework.base.fields import fold
from isframework.base.registry import find
from isframework.cli import common
from isframework.loading.saved import is_saved

Schemes = Annotated[
    list[str] | None,
    typer.Option(
        metavar="A,B",
        help="Names or saved schemes (FILE.json), with any options: mollified:eps=0.1:label=M.",
    ),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="[SCHEME.]KEY=VALUE",
        help="Set an option wherever it is known. A list, as in eps=0.1,0.2, is a sweep.",
    ),
]

# A comma starts a scheme, unless it is in brackets or a number follows it. A colon starts an
# option, unless it is in a range or follows a drive's letter.
_NEXT_SCHEME = re.compile(r",(?![^\[]*\]|\s*[\d.](?![^,:]*\.json))", re.IGNORECASE)
_NEXT_OPTION = re.compile(r":(?![\d.\\/])")


def read(texts: list[str] | None, assignments: list[str] | None) -> list[dict[str, Any]] | None:
    """Return a table for each scheme in `texts`, with those `assignments` that it knows."""
    tables, shared = [], common.options(assignments)
    for text in texts or []:
        for part in filter(str.strip, _NEXT_SCHEME.split(text)):
            name, *own = _NEXT_OPTION.split(part)
            tables.append({"scheme": name.strip(), **common.options(own)})
    if shared and not tables:
        raise isf.InputError("--set needs --schemes. In a study file, put options in `schemes`.")
    for key, value in shared.items():
        owner, _, option = fold(key).rpartition(".")
        known = [
            (table, {fold(name) for name in parameters(find(isf.Scheme, table["scheme"]))})
            for table in tables
            if owner in ("", fold(table["scheme"])) and not is_saved(table["scheme"])
        ]
        if not any(option in names for _, names in known):
            raise unknown("option", key, {name for _, names in known for name in names})
        for table, names in known:
            if option in names:
                table.setdefault(option, value)
    return tables or None
