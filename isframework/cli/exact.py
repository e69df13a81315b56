"""`isf exact`."""

from typing import Annotated

import typer

import isframework as isf
from isframework.cli import common


def run(
    file: common.File,
    scheme: Annotated[
        str | None, typer.Option(metavar="NAME", help="Solve for this scheme's error too.")
    ] = None,
    assignments: common.Assignments = None,
    tolerance: Annotated[float | None, common.number("The relative error (1e-6).", "R")] = None,
    max_states: Annotated[int | None, common.number("The limit on states (2e7).")] = None,
    classify: Annotated[
        bool, typer.Option("--classify", help="Say how the scheme's error grows with the level.")
    ] = False,
    seed: Annotated[int | None, common.number("For a scheme with pilot runs (0).")] = None,
    timeout: common.Timeout = None,
    level: common.Level = None,
    plugins: common.Plugins = None,
    as_json: common.Json = False,
) -> None:
    """Solve for the answer, and for a scheme's error, with no simulation."""
    result: isf.Exact | isf.Growth
    with common.progress("Solving"):
        common.load_plugins(plugins)
        problem, options = common.open_problem(file, level, timeout), common.options(assignments)
        limits = common.given(
            tolerance=tolerance, max_states=max_states, seed=seed, timeout=timeout
        )
        if not classify:
            result = isf.exact(problem, scheme, options, **limits)
        elif scheme is None:
            raise isf.InputError("--classify needs a scheme. Add --scheme.")
        else:
            result = isf.classify(problem, scheme, options, **limits)
    common.emit(result, as_json, result.warnings if isinstance(result, isf.Exact) else ())
