"""One scheme on one problem, as a row. Whatever goes wrong in it stays in it."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from isframework.base.errors import InputError, NotApplicableError, OutOfTimeError
from isframework.estimation.cluster import ClusterError
from isframework.estimation.preparation import objection_to
from isframework.loading.schemes import make_scheme
from isframework.questions.problem import Problem
from isframework.report.rows import StudyRow
from isframework.schemes.results import Answer
from isframework.schemes.scheme import Scheme
from isframework.study.folder import FolderError
from isframework.study.lab import FolderLab

FATAL = FolderError, ClusterError
"""The errors that are no fault of one cell, and so stop the study."""


def known(problem: Problem, log10_value: float | None) -> dict[str, Any]:
    """Return what every row on a `problem` shares, given its true `log10_value` or None."""
    keys = Answer.keys_for(problem, log10_value)
    return {
        "level": problem.level,
        "quantity": keys["quantity"],
        "unit": keys["unit"],
        "exact_log10_value": log10_value,
        "exact_log10_p": keys.get("log10_p"),
    }


def run(
    lab: FolderLab,
    problem: Problem,
    scheme: Scheme | Path,
    settings: Mapping[str, Any],
    blank: StudyRow,
) -> StudyRow:
    """Return the `blank` row with the estimate by `scheme`, or with why there is none."""
    try:
        scheme = make_scheme(scheme, None, problem)
        if not problem.event.foregone(problem.model) and (why := objection_to(problem, scheme)):
            raise NotApplicableError(why)
        result = lab.estimate(problem, scheme, **settings)
    except FATAL:
        raise
    except (Exception, SystemExit) as error:
        return failed(blank, error)
    return attrs.evolve(
        blank,
        estimate=result,
        status=result.status,
        note=" ".join(result.warnings),
        exact_rel_error_per_run=result.exact_rel_error_per_run,
    )


def failed(blank: StudyRow, error: BaseException) -> StudyRow:
    """Return the `blank` row with the `error` that left it without an estimate."""
    if isinstance(error, NotApplicableError | OutOfTimeError):
        status = "incomplete" if isinstance(error, OutOfTimeError) else "not applicable"
        return attrs.evolve(blank, status=status, note=f"{str(error).rstrip('.')}.")
    kind = "" if type(error) is InputError else f"{type(error).__name__}: "
    return attrs.evolve(blank, status="failed", note=f"{kind}{error}")


def ranked(rows: Sequence[StudyRow], is_believable: Callable[[StudyRow], bool]) -> list[StudyRow]:
    """Return the `rows` of one problem, with a rank by time to 1% for each that `is_believable`."""
    timed = [row for row in rows if is_believable(row) and row.seconds_to_one_percent is not None]
    timed.sort(key=lambda row: row.seconds_to_one_percent or 0.0)
    ranks = {row.label: rank for rank, row in enumerate(timed, 1)}
    return [attrs.evolve(row, rank=ranks.get(row.label)) for row in rows]
