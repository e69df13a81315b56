"""One cell of a study, and the figures that follow from it."""

import math
from collections.abc import Mapping
from typing import Any, Self

import attrs

from isframework.base.component import plain
from isframework.base.text import scientific
from isframework.schemes.results import Answer, Estimate

COLUMNS = (
    *("label", "scheme", "level", "status", "rank", "p", "log10_p", "interval", "rel_error"),
    *("efficiency_ratio", "runs", "hits", "steps", "setup_seconds", "seconds"),
    *("seconds_to_one_percent", "speedup", "exact_p", "z_score", "exact_rel_error_per_run", "note"),
    *("value", "log10_value", "quantity", "unit", "exact_value", "ratio", "rel_error_per_run"),
)

WORST_Z = 5.0
"""An estimate that is more standard errors than this from the exact value is wrong."""


@attrs.frozen(kw_only=True)
class StudyRow:
    """One scheme with one set of options, on one problem.

    Attributes:
        label: What tables call the scheme with its options.
        scheme: The scheme's name.
        level: The problem's level, if it has one.
        point: What else sets the problem apart from the others, such as {"model.arrival": 0.2}.
        status: That of the estimate, or "not applicable" or "failed" if there is none.
        note: The reason for the status, and any other warnings.
        estimate: The whole result, if there is one.
        rank: By time to 1% among the rows of this problem, if the result can be believed.
        quantity: What the answer is, in words.
        unit: Its unit, if it has one.
        exact_log10_value: The logarithm of the true answer, if that is known.
        exact_log10_p: The same, if the answer is a probability or a fraction.
        exact_rel_error: The standard error of the true answer, if that was itself sampled.
        exact_rel_error_per_run: The scheme's standard deviation over the answer, by a solve.
        plain_run_seconds: The measured time of one run of plain Monte Carlo.
    """

    label: str
    scheme: str
    level: int | None
    point: Mapping[str, Any] = attrs.field(factory=dict, converter=plain)
    status: str
    note: str = ""
    estimate: Estimate | None = None
    rank: int | None = None
    quantity: str = Answer().quantity
    unit: str = ""
    exact_log10_value: float | None = None
    exact_log10_p: float | None = None
    exact_rel_error: float = 0.0
    exact_rel_error_per_run: float | None = None
    plain_run_seconds: float | None = None

    @property
    def place(self) -> dict[str, Any]:
        """The `point`, and the level if there is one."""
        return {**self.point, **({} if self.level is None else {"level": self.level})}

    @property
    def log10_p(self) -> float | None:
        return None if self.estimate is None else self.estimate.log10_p

    @property
    def log10_value(self) -> float | None:
        return None if self.estimate is None else self.estimate.log10_value

    @property
    def rel_error(self) -> float | None:
        return None if self.estimate is None else self.estimate.rel_error

    @property
    def rel_error_per_run(self) -> float | None:
        """The exact one where that is known, and otherwise the sample's."""
        if self.estimate is None or self.rel_error is None or not self.estimate.runs:
            return None
        if self.exact_rel_error_per_run is not None:
            return self.exact_rel_error_per_run
        return self.rel_error * math.sqrt(self.estimate.runs)

    @property
    def exact_value(self) -> str | None:
        return None if self.exact_log10_value is None else scientific(self.exact_log10_value)

    @property
    def exact_p(self) -> str | None:
        return None if self.exact_log10_p is None else self.exact_value

    @property
    def ratio(self) -> float | None:
        """The estimate over the exact value."""
        return self.over(self.exact_log10_value)

    def over(self, log10_value: float | None) -> float | None:
        """Return the estimate over 10 ** `log10_value`, kept within what a float holds."""
        if log10_value is None or self.log10_value is None:
            return None
        gap = 0.0 if self.log10_value == log10_value else self.log10_value - log10_value
        return float(10 ** min(max(gap, -300), 300))

    @property
    def z_score(self) -> float | None:
        """The estimate less the exact value, over the standard error of that difference."""
        if self.ratio is None or self.rel_error is None:
            return None
        return (1 - 1 / self.ratio) / math.hypot(self.rel_error, self.exact_rel_error, 1e-6)

    @property
    def is_far_off(self) -> bool:
        """Whether the estimate is further from the exact value than chance can explain."""
        return abs(self.z_score or 0.0) > WORST_Z

    @property
    def efficiency_ratio(self) -> float | None:
        """The papers' log(second moment) / log p, from the sample. At best it is 2."""
        result = self.estimate
        if result is None or result.sample_rel_error is None or not (result.log10_p or 0) < 0:
            return None
        excess = math.log10(1 + (result.runs - 1) * result.sample_rel_error**2)
        return 2 + excess / (result.log10_p or math.nan)

    @property
    def seconds_to_one_percent(self) -> float | None:
        """Set-up, and the sampling that a relative error of 1% would take."""
        if self.estimate is None or self.rel_error is None:
            return None
        factor = min(self.rel_error / 0.01, 1e100) ** 2
        return self.estimate.setup_seconds + self.estimate.seconds * factor

    @property
    def log10_speedup(self) -> float | None:
        """Plain Monte Carlo's time to 1% over this one's. It needs (1 − p) / (0.0001 p) runs."""
        log10_p = self.log10_p if self.exact_log10_p is None else self.exact_log10_p
        seconds = self.seconds_to_one_percent
        if not (seconds and self.plain_run_seconds and log10_p and -math.inf < log10_p < -1e-15):
            return None
        return math.log10((1 - 10**log10_p) * 1e4 * self.plain_run_seconds / seconds) - log10_p

    @property
    def speedup(self) -> str | None:
        """As text, because it may be too large for a float."""
        return None if self.log10_speedup is None else scientific(self.log10_speedup, 1)

    def columns(self) -> dict[str, Any]:
        """Return the row as plain values, under the names in `COLUMNS` and those of `point`."""
        return {
            name: getattr(self if hasattr(self, name) else self.estimate, name, None)
            for name in COLUMNS
        } | dict(self.point)

    def to_json(self) -> dict[str, Any]:
        keys = self.columns() | attrs.asdict(self, recurse=False)
        return keys | {"estimate": self.estimate and self.estimate.to_json()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        stored = {"exact_log10_value": stored["exact_log10_p"], **stored}
        keys = {name: stored[name] for name in attrs.fields_dict(cls) if name in stored}
        for name in ("exact_log10_p", "exact_log10_value", "exact_rel_error_per_run"):
            keys[name] = None if stored[name] is None else float(stored[name])
        keys["estimate"] = stored["estimate"] and Estimate.from_json(stored["estimate"])
        return cls(**keys)


def spreadsheet(records: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return `records` for a CSV file, in which each end of the interval has a column."""
    lines = []
    for record in records:
        low, high = record["interval"] or (None, None)
        names = [name for name in record if name != "interval"]
        cut = names.index("note") + 1
        first, last = ({name: record[name] for name in part} for part in (names[:cut], names[cut:]))
        lines.append(first | {"interval_low": low, "interval_high": high} | last)
    return lines
