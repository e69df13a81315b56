"""`benchmark`: any schemes on the registered problems whose answers are known."""

import importlib
import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence

import attrs

from isframework.base import fields
from isframework.base.component import parameters
from isframework.base.errors import InputError, PluginWarning, unknown
from isframework.base.registry import registered
from isframework.estimation.diagnostics import MIN_EFFECTIVE_SIZE
from isframework.loading.suite import Case, Suite
from isframework.report.benchmark import Benchmark
from isframework.report.rows import StudyRow
from isframework.schemes.scheme import Scheme
from isframework.study import cells
from isframework.study.contenders import Contender, Entry, read_entries
from isframework.study.folder import Folder
from isframework.study.lab import FolderLab

_SHARED_SECONDS, _LEAST_SECONDS = 12.0, 3.0


def benchmark(
    schemes: Sequence[Contender] | None = None,
    problems: Sequence[str | Case] | None = None,
    *,
    seconds: float | None = None,
    out: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Benchmark:
    """Run schemes to a relative error of 1% on problems whose answers are known.

    Args:
        schemes: As for `compare`. By default, all that are for rare events and need no option,
            but for `cross-entropy` and `splitting`, whose pilots alone would take the time.
        problems: Names of problems, of their families or of suites, or your own `Case`s. By
            default, all that are registered.
        seconds: The limit for one scheme on one problem, set-up included. By default the schemes
            share 12 seconds, but each has at least 3.
        out: A folder, in which to save each cell, resume, and write the report.
        seed: Fixes the random streams. A result that reaches the limit depends on the clock too.
        workers: The number of threads.
        scheduler: The address of a Dask scheduler, to sample there.
        progress: Called with what is being done.

    Returns:
        A row for each scheme on each problem.

    Example:
        >>> result = isf.benchmark(["reversal"], ["feedback"], seconds=60, seed=1)
        >>> [(record["problem"], record["verdict"]) for record in result.records()]
        [('feedback', 'right')]
    """
    entries = read_entries("schemes", _usable() if schemes is None else schemes)
    usual = max(_LEAST_SECONDS, _SHARED_SECONDS / len(entries))
    chosen, seconds = (
        cases(problems),
        fields.positive("seconds", usual if seconds is None else seconds),
    )
    tables = [case.to_table() for case in chosen]
    study = {"schemes": [entry.to_table() for entry in entries], "seconds": seconds}
    seed = None if seed is None else fields.whole(0)("seed", seed)
    folder = Folder(out, {"benchmark": [case.name for case in chosen], **study}, seed)
    lab = FolderLab(folder, workers=workers, scheduler=scheduler)
    lab.pin(*(entry.scheme for entry in entries), *(case.problem for case in chosen))

    for name in ("linalg", "optimize", "sparse.csgraph", "sparse.linalg", "special"):
        importlib.import_module(f"scipy.{name}")  # Or the first scheme's set-up would pay for it.
    rows = []
    for number, case in enumerate(chosen, 1):
        if progress:
            progress(f"{case.name} ({number} of {len(chosen)})")
        rows += cells.ranked([_row(lab, case, entry, seconds) for entry in entries], _is_sound)
    result = Benchmark(cases=tables, study=study, seed=folder.seed, rows=rows)
    folder.publish(result)
    return result


def cases(wanted: Sequence[str | Case] | None = None) -> list[Case]:
    """Return the cases that are `wanted`, by their names or those of their families or suites."""
    wanted = [wanted] if isinstance(wanted, str | Case) else wanted
    if wanted is None:
        chosen = [case for _, case in _registered_cases()]
    else:
        known = list(_registered_cases()) if any(isinstance(w, str) for w in wanted) else []
        found = (case for name in wanted for case in _named(name, known))
        chosen = list({id(case): case for case in found}.values())
    if not chosen:
        raise InputError("there are no problems to run. Name some, or register a `Suite`.")
    names = [case.name for case in chosen]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two problems are called {twice[0]!r}. Rename one.")
    return chosen


def _registered_cases() -> Iterator[tuple[str, Case]]:
    """Each case with its suite's name, which also goes before a name that is already taken."""
    taken = set()
    suites = registered(Suite).values()  # type: ignore[type-abstract]
    for suite in sorted(suites, key=lambda cls: not cls.__module__.startswith("isframework_")):
        for case in _cases_of(suite):
            name = f"{suite.name}/{case.name}" if case.name in taken else case.name
            taken.add(name)
            yield suite.name, attrs.evolve(case, name=name)


def _cases_of(suite: type[Suite]) -> list[Case]:
    try:
        return list(suite().cases())
    except Exception as error:
        message = f"the suite {suite.name} was left out: {type(error).__name__}: {error}"
        warnings.warn(message, PluginWarning, stacklevel=2)
        return []


def _named(name: str | Case, known: Sequence[tuple[str, Case]]) -> list[Case]:
    if isinstance(name, Case):
        return [name]
    words = [(case, [*map(fields.fold, (case.name, case.family, suite))]) for suite, case in known]
    if found := [case for case, names in words if fields.fold(name) in names]:
        return found
    raise unknown("problem", name, {word for _, names in words for word in names if word})


def _usable() -> list[str]:
    """A scheme that another supersedes is left out if it would spend its time on pilots."""
    return [
        name
        for name, cls in registered(Scheme).items()
        if not (cls.rarest or (cls.superseded_by and cls.pilot_seconds))
        and all(option.default is not option.empty for option in parameters(cls).values())
    ]


def _row(lab: FolderLab, case: Case, entry: Entry, seconds: float) -> StudyRow:
    blank = StudyRow(
        label=entry.label,
        scheme=entry.name,
        point={"problem": case.name},
        status="failed",
        exact_rel_error=case.rel_error,
        **cells.known(case.problem, case.log10_value),
    )
    settings = {"max_seconds": seconds, "timeout": seconds}
    row = cells.run(lab, case.problem, entry.scheme, settings, blank)
    return attrs.evolve(row, note=re.sub("--timeout|--max-seconds", "--seconds", row.note))


def _is_sound(row: StudyRow) -> bool:
    """A sample that was only cut short still tells how long it would have taken."""
    size = row.estimate.effective_sample_size if row.estimate else None
    cut_short = row.status == "incomplete" and (size or 0) >= MIN_EFFECTIVE_SIZE
    return (row.status == "ok" or cut_short) and not row.is_far_off
