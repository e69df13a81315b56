"""A benchmark as people read it: who was right, who was quick, and who declined."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from isframework.base.text import scientific
from isframework.report import style
from isframework.report.items import Plot, Table
from isframework.report.rows import WORST_Z, StudyRow
from isframework.schemes.results import Z_95

_WORDS = {"not applicable": None, "incomplete": "too slow"}


def verdict(row: StudyRow) -> str:
    """Return the status of a `row`, but "right" or "wrong" in place of "ok"."""
    return row.status if row.status != "ok" else "wrong" if row.is_far_off else "right"


def tally(rows: Sequence[StudyRow]) -> Table:
    """Return for each scheme the count of each verdict."""
    lines = []
    for label, own in _by_label(rows).items():
        verdicts = [verdict(row) for row in own]
        outside = [row.status == "ok" and abs(row.z_score or 0) > Z_95 for row in own]
        lines.append(
            {
                "Scheme": label,
                "Applies": len(own) - verdicts.count("not applicable"),
                "Right": verdicts.count("right"),
                "Ok and wrong": verdicts.count("wrong"),
                **{s.title(): verdicts.count(s) for s in ("unreliable", "incomplete", "failed")},
                "Outside interval": sum(outside),
                "Quickest": sum(row.rank == 1 for row in own),
            }
        )
    caption = (
        f"Counts of problems, out of {len(rows) // len(lines)}. A result that says ok is wrong if "
        f"it is over {WORST_Z:g} standard errors from the known value. By chance, one in twenty is "
        "outside its 95% interval."
    )
    notes = [
        f"{row.label} is wrong on {row.point['problem']}: {row.ratio:.3g} times the known value, "
        f"with a relative error of {row.rel_error:.2g}."
        for row in rows
        if verdict(row) == "wrong"
    ]
    return Table("standings", caption, lines, notes)


def times(rows: Sequence[StudyRow]) -> Table:
    """Return the time to 1% of each scheme on each problem, or the reason that it has none."""
    lines: dict[str, dict[str, Any]] = {}
    for row in rows:
        name, word = row.point["problem"], verdict(row)
        entry = _WORDS.get(word, word)
        if row.rank is not None:
            seconds = float(f"{row.seconds_to_one_percent:.2g}")
            entry = "~" * (row.status != "ok") + f"{seconds:g}"
        lines.setdefault(name, {"Problem": name})[row.label] = entry
    caption = (
        "Seconds to a relative error of 1%, set-up included. A time after ~ is projected from a "
        "sound sample that the time limit cut short. A blank means that the scheme does not apply."
    )
    return Table("times", caption, list(lines.values()))


def reasons(rows: Sequence[StudyRow], name: str, *statuses: str) -> Table:
    """Return a table of this `name` with the notes of the rows that have one of the `statuses`."""
    found: dict[tuple[str, str, str], list[str]] = {}
    for label, own in _by_label(rows).items():
        for row in own:
            if row.status in statuses:
                found.setdefault((label, row.status, row.note), []).append(row.point["problem"])
    lines = [
        {"Scheme": label, **({"Status": status} if len(statuses) > 1 else {})}
        | {"Reason": note, "Problems": ", ".join(names)}
        for (label, status, note), names in found.items()
    ]
    return Table(name, "The reasons are in the schemes' own words.", lines, group_by=["Scheme"])


def problems(cases: Sequence[Mapping[str, Any]]) -> Table:
    """Return what each of the `cases` is, its known value, and where that comes from."""
    lines = [
        {
            "Problem": case["name"],
            "Family": case["family"],
            "Description": case["description"],
            "Value": scientific(float(case["log10_value"]), 3),
            "Rel. error": f"{case['rel_error']:.1e}" if case["rel_error"] else None,
            "Method": case["method"],
        }
        for case in cases
    ]
    caption = "A value with no relative error is exact to at least six digits."
    return Table("problems", caption, lines, group_by=["Family"])


def profile_of(rows: Sequence[StudyRow]) -> dict[str, list[float]]:
    """Return for each scheme its times over the quickest on the same problem, least first."""
    seconds = {id(row): max(row.seconds_to_one_percent or 0.0, 1e-6) for row in rows}
    best = {row.point["problem"]: seconds[id(row)] for row in rows if row.rank == 1}
    return {
        label: sorted(seconds[id(row)] / best[row.point["problem"]] for row in own if row.rank)
        for label, own in _by_label(rows).items()
    }


@style.journal()
def profile(rows: Sequence[StudyRow]) -> Plot:
    """Return the performance profile (Dolan and Moré, 2002) of the time to 1%."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter

    factors = profile_of(rows)
    count = len(rows) // len(factors)
    end = 10 ** math.ceil(math.log10(1.5 * max([1, *(f for own in factors.values() for f in own)])))
    figure = Figure(figsize=(style.COLUMN, 2.6) if len(factors) <= 6 else (style.PAGE, 3.4))
    axes, handles = figure.subplots(), {}
    for number, (label, own) in enumerate(factors.items()):
        if not own:
            continue
        grid = np.union1d(marked := end ** ((np.arange(5) + (number % 5 + 0.5) / 5) / 5), [1, end])
        grid = np.union1d(grid, own)
        shares = np.searchsorted(own, grid, side="right") / count
        marks = style.marks(number)
        marks.update(markevery=list(np.isin(grid, marked)), clip_on=False)
        handles[label] = axes.step(grid, shares, where="post", **marks)[0]
    axes.set(xscale="log", xlim=(1, end), ylim=(0, 1), ylabel="share of the problems")
    axes.set_xlabel("time to 1% over that of the quickest scheme")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid()
    style.legend(figure, handles)
    caption = (
        "The share of all problems that a scheme got right within a factor of the quickest "
        "scheme's time, set-up included. Higher is better. A scheme with none right is left out."
    )
    return Plot("profile", caption, figure)


def _by_label(rows: Sequence[StudyRow]) -> dict[str, list[StudyRow]]:
    found: dict[str, list[StudyRow]] = {}
    for row in rows:
        found.setdefault(row.label, []).append(row)
    return found
