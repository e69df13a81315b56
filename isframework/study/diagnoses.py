"""Samples some cells of a comparison again, to show why they can or cannot be believed."""

import warnings
from collections.abc import Iterator, Sequence

from isframework.api.plots import plot
from isframework.base.budget import budget
from isframework.loading.schemes import make_scheme
from isframework.report.diagnostics import CAPTION
from isframework.report.items import Plot
from isframework.report.rows import StudyRow
from isframework.report.summary import place_name
from isframework.study.contenders import Entry
from isframework.study.grid import Point

_MOST_UNASKED = 3
_SECONDS = 30.0


def diagnoses(
    entries: Sequence[Entry], results: Sequence[tuple[Point, Sequence[StudyRow]]], of_all: bool
) -> Iterator[Plot]:
    """Yield a figure for each of the first few unreliable `entries`, or one `of_all`.

    A figure is of the scheme's first unreliable cell in `results`, or else of its first cell.
    """
    drawn = 0
    for number, entry in enumerate(entries):
        sampled = [(point, rows[number]) for point, rows in results if _has_hits(rows[number])]
        flagged = [(point, row) for point, row in sampled if row.status == "unreliable"]
        if not (sampled and (of_all or (flagged and drawn < _MOST_UNASKED))):
            continue
        drawn += 1
        try:
            yield _diagnosis(f"diagnosis-{drawn}", entry, *(flagged or sampled)[0])
        except Exception as error:  # The comparison is not to be lost over a picture.
            warnings.warn(f"{entry.label} has no diagnosis: {error}", stacklevel=2)


def _has_hits(row: StudyRow) -> bool:
    return bool(row.estimate and row.estimate.hits)


def _diagnosis(name: str, entry: Entry, point: Point, row: StudyRow) -> Plot:
    assert row.estimate
    assert not isinstance(point.problem, Exception)
    own = row.estimate.scheme == row.scheme  # A strategy's result names the scheme that it chose.
    scheme = make_scheme(entry.scheme, None, point.problem) if own else None
    with budget(_SECONDS):
        figure = plot(row.estimate, problem=point.problem, scheme=scheme)
    subject = " at ".join(filter(None, [row.label, place_name(row.place)]))
    return Plot(name, f"{subject}, which is {row.status}. {CAPTION}", figure)
