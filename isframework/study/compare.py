"""`compare`, and reading its results back."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from isframework.api.exact import exact, exact_work
from isframework.base.component import fold_keys, structure
from isframework.base.errors import InputError, NotApplicableError, SolverError
from isframework.plugin import files
from isframework.plugin.files import Source
from isframework.plugin.problems import load
from isframework.questions.problem import Problem
from isframework.report import formats, presentation
from isframework.report.rows import Row
from isframework.schemes.results import Estimate
from isframework.schemes.scheme import Plain
from isframework.simulation.cluster import ClusterError
from isframework.simulation.diagnosis import cheap_moments
from isframework.simulation.runner import stream
from isframework.study.comparison import Comparison
from isframework.study.folder import Folder, FolderError, dumps, read_json
from isframework.study.lab import FolderLab, code_of
from isframework.study.plan import Contender, Entry, Plan
from isframework.study.reproduction import Reproduction, write_report

_SOLVE_WORK = 5.0
_WORST_Z = 5.0


def compare(
    problem: Problem | Source,
    schemes: Sequence[Contender] | None = None,
    levels: Sequence[int] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
    **keywords: Any,
) -> Comparison:
    """Run each scheme at each level. With `out`, save as it goes, resume, and write the report.

    A scheme is a name, a `Scheme`, or a dict of "scheme", options and "label". A list for an option
    that takes one value is a sweep. The other keywords are `runs` or `seconds` for each cell,
    `max_seconds`, `seed` and `title`. All override the `[study]` table of the problem's file.
    """
    if not isinstance(problem, Problem):
        problem = files.read_tables(problem)
    plan = _plan(problem, {"schemes": schemes, "levels": levels, **keywords})
    first = load(problem, level=min(plan.levels) if plan.levels else None)
    problems = [first.at_level(level) for level in sorted(set(plan.levels or [first.level]))]
    study = plan.to_table() | {"levels": [problem.level for problem in problems]}
    folder = Folder(out, {"problem": first.to_table(), **study}, plan.seed)
    lab = FolderLab(folder, workers=workers, scheduler=scheduler, progress=progress)

    rows = [row for problem in problems for row in _level(lab, problem, plan)]
    comparison = Comparison(problem=first.to_table(), study=study, seed=folder.seed, rows=rows)
    if out is not None:
        _write(folder, comparison)
    return comparison


def load_results(path: str | os.PathLike[str]) -> Comparison | Reproduction | Estimate:
    """Read the folder or the JSON of `compare` or `reproduce`, or the JSON of `estimate`."""
    file = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
    stored = read_json(file)
    try:
        if "paper" in stored:
            return Reproduction.from_json(stored)
        return Comparison.from_json(stored) if "rows" in stored else Estimate.from_json(stored)
    except (KeyError, TypeError) as error:
        raise InputError(f"{file} does not hold such results ({error}). Check the path.") from None


def _plan(problem: Problem | Mapping[str, Any], given: Mapping[str, Any]) -> Plan:
    table = {} if isinstance(problem, Problem) else fold_keys("[study]", problem.get("study", {}))
    given = fold_keys("the arguments", {k: v for k, v in given.items() if v is not None})
    if given.keys() & {"runs", "seconds"}:
        table = {key: value for key, value in table.items() if key not in ("runs", "seconds")}
    if "schemes" not in table | given:
        raise InputError("there are no schemes to compare. Give --schemes, or a [study] table.")
    return structure(Plan, table | given)


def _level(lab: FolderLab, problem: Problem, plan: Plan) -> list[Row]:
    """The rows of one level, ranked."""
    key = problem.to_table(), code_of(problem)
    truth = lab.saved(["exact", key], lambda: _exact_log10_p(problem))
    shared = {
        "exact_log10_p": None if truth is None else float(truth),
        "plain_run_seconds": _plain_run_seconds(lab, problem),
    }
    rows = [_row(lab, problem, entry, plan, shared) for entry in plan.schemes]
    ranked = sorted(filter(_believable, rows), key=lambda row: row.seconds_to_one_percent or 0.0)
    ranks = {row.label: rank for rank, row in enumerate(ranked, 1)}
    return [attrs.evolve(row, rank=ranks.get(row.label)) for row in rows]


def _row(
    lab: FolderLab, problem: Problem, entry: Entry, plan: Plan, shared: Mapping[str, Any]
) -> Row:
    scheme = entry.scheme
    row = Row(label=entry.label, scheme=scheme.name, level=problem.level, status="failed", **shared)
    try:
        if not problem.event.foregone(problem.model) and (why := scheme.objection(problem)):
            return attrs.evolve(row, status="not applicable", note=f"{why.rstrip('.')}.")
        result = lab.estimate(problem, scheme, **plan.settings)
        error = result.exact_rel_error_per_run
        if error is None and result.hits and 0.5 < exact_work(problem) <= _SOLVE_WORK:
            key = "error", result.seed, code_of(problem, scheme)
            error = lab.saved(key, lambda: _exact_error(problem, entry, result))
    except (FolderError, ClusterError):
        raise
    except (Exception, SystemExit) as failure:  # One scheme's crash must not stop the rest.
        return attrs.evolve(row, note=f"{type(failure).__name__}: {failure}")
    row = attrs.evolve(
        row,
        estimate=result,
        status=result.status,
        note=" ".join(result.warnings),
        exact_rel_error_per_run=None if error is None else float(error),
    )
    if row.status != "unreliable" and row.exact_rel_error_per_run == math.inf:
        return attrs.evolve(row, status="unreliable", note="The exact variance is infinite.")
    if row.status == "ok" and abs(row.z_score or 0.0) > _WORST_Z:
        return attrs.evolve(row, status="unreliable", note="The estimate is far from the exact p.")
    return row


def _believable(row: Row) -> bool:
    return row.status == "ok" and row.seconds_to_one_percent is not None


def _exact_log10_p(problem: Problem) -> float | None:
    try:
        return (
            exact(problem, max_work=_SOLVE_WORK).log10_p
            if exact_work(problem) <= _SOLVE_WORK
            else None
        )
    except (SolverError, NotApplicableError):
        return None


def _exact_error(problem: Problem, entry: Entry, result: Estimate) -> float | None:
    """A solve that `estimate` thought too long is worth it here."""
    if result.scheme != entry.scheme.name:
        return None
    built = entry.scheme.tune(problem, stream(result.seed, 1)).build(problem)
    solved = cheap_moments(built, _SOLVE_WORK)
    return solved.rel_error_per_run if solved else None


def _plain_run_seconds(lab: FolderLab, problem: Problem) -> float | None:
    try:
        result = lab.estimate(problem, Plain(), seconds=0.1, exact_check=False)
    except NotApplicableError:
        return None
    return result.seconds / result.runs if result.runs else None


def _write(folder: Folder, comparison: Comparison) -> None:
    records = comparison.records()
    for record in records:
        record["interval_low"], record["interval_high"] = record.pop("interval") or (None, None)
    folder.write("results.json", dumps(comparison.to_json()))
    folder.write("results.csv", formats.to_csv(records))
    title = comparison.study["title"] or "Comparison of schemes"
    facts = presentation.describe(
        comparison.problem, comparison.study, comparison.seed, comparison.rows
    )
    write_report(folder, title, facts, [*comparison.plots(), comparison.table()])
