"""One cell of a comparison, and the figures that follow from it."""

import math
from collections.abc import Mapping
from typing import Any, Self

import attrs

from isframework.schemes.documents import scientific
from isframework.schemes.results import Estimate

COLUMNS = (
    *("label", "scheme", "level", "status", "rank", "p", "log10_p", "interval", "rel_error"),
    *("efficiency_ratio", "runs", "hits", "steps", "setup_seconds", "seconds"),
    *("seconds_to_one_percent", "speedup", "exact_p", "z_score", "exact_rel_error_per_run", "note"),
)


@attrs.frozen(kw_only=True)
class Row:
    """One scheme with one set of options, at one level."""

    label: str
    scheme: str
    level: int
    status: str
    """That of the estimate, or "not applicable" or "failed" if there is none."""
    note: str = ""
    estimate: Estimate | None = None
    rank: int | None = None
    """By time to 1% among the rows of this level. Only a result that can be believed has one."""
    exact_log10_p: float | None = None
    exact_rel_error_per_run: float | None = None
    plain_run_seconds: float | None = None
    """The measured time of one run of plain Monte Carlo."""

    @property
    def log10_p(self) -> float | None:
        return None if self.estimate is None else self.estimate.log10_p

    @property
    def rel_error(self) -> float | None:
        return None if self.estimate is None else self.estimate.rel_error

    @property
    def exact_p(self) -> str | None:
        return None if self.exact_log10_p is None else scientific(self.exact_log10_p)

    @property
    def z_score(self) -> float | None:
        """The estimate less the exact value, over the estimate's own standard error."""
        if self.exact_log10_p is None or self.log10_p is None or not self.rel_error:
            return None
        gap = 1 - 10 ** min(self.exact_log10_p - self.log10_p, 300)
        return gap / math.hypot(self.rel_error, 1e-6)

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
        if not (seconds and self.plain_run_seconds and log10_p and -math.inf < log10_p < 0):
            return None
        return math.log10((1 - 10**log10_p) * 1e4 * self.plain_run_seconds / seconds) - log10_p

    @property
    def speedup(self) -> str | None:
        """As text, because it may be too large for a float."""
        return None if self.log10_speedup is None else scientific(self.log10_speedup, 1)

    def columns(self) -> dict[str, Any]:
        """The row as plain values under the names in `COLUMNS`."""
        return {
            name: getattr(self if hasattr(self, name) else self.estimate, name, None)
            for name in COLUMNS
        }

    def to_json(self) -> dict[str, Any]:
        keys = self.columns() | attrs.asdict(self, recurse=False)
        return keys | {"estimate": self.estimate and self.estimate.to_json()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        keys = {name: stored[name] for name in attrs.fields_dict(cls) if name in stored}
        for name in ("exact_log10_p", "exact_rel_error_per_run"):
            keys[name] = None if stored[name] is None else float(stored[name])
        keys["estimate"] = stored["estimate"] and Estimate.from_json(stored["estimate"])
        return cls(**keys)
