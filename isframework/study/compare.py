"""`compare`: each scheme on each problem of a sweep, beside the exact value where that is cheap."""

import functools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs

from isframework.api.exact import exact, exact_work
from isframework.base.errors import InputError, SolverError
from isframework.estimation.diagnostics import cheap_moments
from isframework.estimation.preparation import tuned
from isframework.loading.files import Source
from isframework.loading.problems import load
from isframework.loading.schemes import make_scheme
from isframework.questions.problem import Problem
from isframework.report.comparison import Comparison
from isframework.report.rows import StudyRow
from isframework.schemes.scheme import Plain, Scheme
from isframework.study import cells, grid
from isframework.study.contenders import Contender, Entry
from isframework.study.diagnoses import diagnoses
from isframework.study.folder import Folder
from isframework.study.lab import FolderLab
from isframework.study.plan import Plan

_SOLVE_WORK = 5.0


def compare(
    problem: Problem | Source,
    schemes: Sequence[Contender] | None = None,
    levels: Sequence[int] | None = None,
    *,
    vary: Mapping[str, Sequence[Any]] | None = None,
    out: str | os.PathLike[str] | None = None,
    diagnose: bool | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
    **keywords: Any,
) -> Comparison:
    """Run each scheme at each level, and at each value of whatever else is varied.

    The arguments override the `[study]` table of the problem's file.

    Args:
        problem: A `Problem`, or anything that `load` takes.
        schemes: Each is a name, a `Scheme`, a saved scheme's file, or a dict of "scheme", options
            and "label". A list for an option that takes one value is a sweep.
        levels: The levels. By default, the problem's own.
        vary: The values for each path, as `Problem.replace` takes it. Every combination is run.
        out: A folder, in which to save each cell, resume, and write the report.
        diagnose: Whether to draw `plot` for every scheme. By default a report has it for up to
            three that are unreliable.
        workers: The number of threads.
        scheduler: The address of a Dask scheduler, to sample there.
        progress: Called with what is being done.
        **keywords: `runs` or `seconds` for each cell, `max_seconds`, `seed`, the report's `title`,
            and the `columns` of the printed table.

    Returns:
        A row for each scheme on each problem. One that fails or does not apply says why.

    Example:
        >>> loads = {"model.arrival": [0.1, -1]}
        >>> comparison = isf.compare("example:tandem", ["reversal"], vary=loads, runs=2000, seed=1)
        >>> [row.status for row in comparison.rows]
        ['ok', 'failed']
    """
    plan = Plan.of(problem, {"schemes": schemes, "levels": levels, "vary": vary, **keywords})
    first = _first(problem, plan)
    points = grid.points(first, plan.vary or {}, plan.levels)
    study = plan.to_table(first)
    folder = Folder(out, {"problem": first.to_table(), **study}, plan.seed)
    lab = FolderLab(folder, workers=workers, scheduler=scheduler, progress=progress)
    lab.pin(*(entry.scheme for entry in plan.schemes), *(point.problem for point in points))

    results = [(point, _rows(lab, first, point, plan)) for point in points]
    wanted = out is not None if diagnose is None else diagnose
    comparison = Comparison(
        problem=first.to_table(),
        study=study | ({} if plan.columns is None else {"columns": list(plan.columns)}),
        seed=folder.seed,
        rows=[row for _, rows in results for row in rows],
        diagnoses=diagnoses(plan.schemes, results, bool(diagnose)) if wanted else (),
    )
    folder.publish(comparison)
    return comparison


def _first(source: Problem | Source, plan: Plan) -> Problem:
    """The problem at its lowest level. Its file need have no level, if the study has."""
    swept = [values[0] for path, values in (plan.vary or {}).items() if path == grid.LEVEL]
    try:
        problem = load(source)
    except InputError:
        problem = load(source, level=min(plan.levels or swept, default=None))
    return problem.at_level(min(plan.levels)) if plan.levels else problem


def _rows(lab: FolderLab, first: Problem, point: grid.Point, plan: Plan) -> list[StudyRow]:
    """The rows of one problem, ranked."""
    problem = point.problem

    def blanks(**shared: Any) -> list[StudyRow]:
        shared |= {"point": point.values, "level": point.level, "status": "failed"}
        return [StudyRow(label=e.label, scheme=e.name, **shared) for e in plan.schemes]

    if isinstance(problem, Exception):
        return [cells.failed(blank, problem) for blank in blanks(**cells.known(first, None))]
    key = ["exact", (problem.to_table(), lab.code_of(problem))]
    shared = cells.known(problem, lab.number(key, lambda: _exact_log10_value(problem)))
    rows = []
    plain = _plain_run_seconds(lab, problem)
    for entry, blank in zip(plan.schemes, blanks(**shared, plain_run_seconds=plain), strict=True):
        row = cells.run(lab, problem, entry.scheme, plan.settings, blank)
        rows.append(_judged(_with_exact_error(lab, problem, entry, row)))
    return cells.ranked(rows, lambda row: row.status == "ok")


def _judged(row: StudyRow) -> StudyRow:
    if row.status != "unreliable" and row.exact_rel_error_per_run == math.inf:
        return attrs.evolve(row, status="unreliable", note="The exact variance is infinite.")
    if row.status == "ok" and row.is_far_off:
        note = "The estimate is far from the exact value."
        return attrs.evolve(row, status="unreliable", note=note)
    return row


def _exact_log10_value(problem: Problem) -> float | None:
    try:
        if exact_work(problem) > _SOLVE_WORK:
            return None
        return exact(problem, max_work=_SOLVE_WORK).log10_value
    except Exception:  # If the model is at fault, each cell will say so.
        return None


def _with_exact_error(lab: FolderLab, problem: Problem, entry: Entry, row: StudyRow) -> StudyRow:
    """A solve that `estimate` thought too long is worth it here."""
    result = row.estimate
    if not (result and result.hits and result.scheme == row.scheme and _is_overflow(problem)):
        return row
    if row.exact_rel_error_per_run is not None or not 0.5 < exact_work(problem) <= _SOLVE_WORK:
        return row
    scheme = make_scheme(entry.scheme, None, problem)
    key = "error", result.seed, lab.code_of(problem, scheme)
    error = lab.number(key, functools.partial(_exact_error, problem, scheme, result.seed))
    return attrs.evolve(row, exact_rel_error_per_run=error)


def _exact_error(problem: Problem, scheme: Scheme, seed: int) -> float | None:
    try:
        solved = cheap_moments(tuned(problem, scheme, seed).build(problem), _SOLVE_WORK)
    except (SolverError, InputError):
        return None
    return solved.rel_error_per_run if solved else None


def _plain_run_seconds(lab: FolderLab, problem: Problem) -> float | None:
    """Only in a busy cycle does the probability tell how many plain runs are needed."""
    if not _is_overflow(problem):
        return None
    blank = StudyRow(label="", scheme="", level=None, status="")
    settings = {"seconds": 0.1, "exact_check": False}
    result = cells.run(lab, problem, Plain(), settings, blank).estimate
    return result.seconds / result.runs if result and result.runs else None


def _is_overflow(problem: Problem) -> bool:
    return problem.rare_part is problem
