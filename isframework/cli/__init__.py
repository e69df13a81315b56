"""The `isf` command. Each subcommand is a thin module over one call of the Python API."""

import atexit
import contextlib
import gc
import os
import sys
import warnings
from typing import Annotated

import typer

from isframework.base.errors import InputError, SolverError
from isframework.cli import (
    benchmark,
    compare,
    estimate,
    exact,
    explain,
    listing,
    new_plugin,
    reproduce,
    size,
    steering,
    tail,
    verify,
)
from isframework.cli.common import INTERRUPTED, say

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("estimate")(estimate.run)
app.command("tail")(tail.run)
app.command("explain")(explain.run)
app.command("exact")(exact.run)
app.command("size")(size.run)
app.command("verify")(verify.run)
app.command("steering")(steering.run)
app.command("compare")(compare.run)
app.command("benchmark")(benchmark.run)
app.command("reproduce")(reproduce.run)
app.command("list")(listing.run)
app.command("new-plugin")(new_plugin.run)


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"isframework {version('isframework')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    """Rare events in queueing networks, by importance sampling.

    Try: isf estimate example:tandem
    """


def main() -> None:
    # Loading numba makes many objects that live to the end. Searching them for garbage, then and
    # on leaving, would take a fifth of a short command.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    try:
        app(prog_name="isf")
    except InputError as error:
        say(f"error: {error}")
        sys.exit(2)
    except SolverError as error:
        say(f"error: {error}")
        sys.exit(3)
    except OSError as error:
        say(
            f"error: cannot write the output: {error.strerror}."
            if not error.filename
            else f"error: {error.filename}: {error.strerror}."
        )
        with contextlib.suppress(OSError, ValueError):  # Or Python would try again on leaving.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(2)
    except SystemExit as stop:
        if isinstance(stop.__context__, BrokenPipeError):  # As the shell has it, and not 1.
            sys.exit(141)
        if stop.code == INTERRUPTED:  # Do not wait for a thread that is still compiling.
            sys.stdout.flush()
            os._exit(INTERRUPTED)
        raise
