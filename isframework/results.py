"""Results of estimates and exact solves. Probabilities stay in log scale until they are printed."""

import math
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any, Literal, Self

import attrs

from isframework.arrays import as_tuple
from isframework.component import plain
from isframework.errors import InputError

FORMAT_VERSION = 1
Z_95 = 1.959963984540054

Status = Literal["ok", "unreliable", "incomplete"]


def scientific(log10: float, decimals: int = 6) -> str:
    """10 ** log10 as text, at any magnitude."""
    if log10 == -math.inf:
        return "0"
    exponent = math.floor(log10)
    digits, carry = f"{10 ** (log10 - exponent):.{decimals}e}".split("e")
    return f"{digits}e{exponent + int(carry):+03d}"


def document(**keys: Any) -> dict[str, Any]:
    """A JSON document with the keys that every one has."""
    return {"format_version": FORMAT_VERSION, "version": version("isframework"), **plain(keys)}


def require_format(stored: Mapping[str, Any]) -> None:
    """Refuse a document that this version cannot read."""
    if stored.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"the results have format_version {stored.get('format_version')!r}, but this version "
            f"of isframework reads {FORMAT_VERSION}. Upgrade it."
        )


@attrs.frozen(kw_only=True)
class Estimate:
    """An estimated probability, with its error and whether that can be believed."""

    problem: Mapping[str, Any]
    scheme: str
    options: Mapping[str, Any] = attrs.field(factory=dict)
    seed: int
    status: Status = "ok"
    warnings: tuple[str, ...] = attrs.field(default=(), converter=as_tuple)
    choice: str | None = None
    """Why a strategy such as `auto` chose this scheme."""
    interrupted: bool = False

    log10_p: float | None = None
    """None with no hit, and -inf where the event is impossible."""
    rel_error: float | None = None
    """The standard error over the estimate. For an exact answer, a bound on the error."""

    runs: int = 0
    hits: int = 0
    steps: int = 0
    engine: str | None = None
    work: float = 0.0
    """The steps in nominal seconds, which unlike real ones are the same on every machine."""
    seconds: float = 0.0
    setup_seconds: float = 0.0
    diagnosis_seconds: float = 0.0

    effective_sample_size: float | None = None
    largest_share: float | None = None
    tail_index: float | None = None
    sample_rel_error: float | None = None
    exact_rel_error_per_run: float | None = None

    @property
    def p(self) -> str | None:
        """The estimate as text, because it may be too small for a float."""
        return None if self.log10_p is None else scientific(self.log10_p)

    @property
    def interval(self) -> tuple[str, str] | None:
        """The 95% confidence interval, kept within 0 and 1."""
        if self.log10_p is None or self.rel_error is None:
            return None
        width = max(Z_95 * self.rel_error, 1e-6 * (self.rel_error > 0))  # Wider than rounding.
        low = self.log10_p + math.log10(1 - width) if width < 1 else -math.inf
        high = min(self.log10_p + math.log10(1 + width), max(self.log10_p, 0.0))
        return scientific(low), scientific(high)

    def to_json(self) -> dict[str, Any]:
        keys = attrs.asdict(self, recurse=False)
        if self.log10_p == -math.inf:
            keys["log10_p"] = None
        return document(p=self.p, interval=self.interval, **keys)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        require_format(stored)
        keys = {name: stored[name] for name in attrs.fields_dict(cls) if name in stored}
        if stored["p"] == "0":
            keys["log10_p"] = -math.inf
        if keys.get("exact_rel_error_per_run") == "inf":
            keys["exact_rel_error_per_run"] = math.inf
        return cls(**keys)

    def __str__(self) -> str:
        if self.log10_p is None or self.rel_error is None or self.interval is None:
            head = f"no estimate: no overflow in {self.runs:,} runs"
        else:
            low, high = self.interval
            head = f"p = {self.p}, relative error {_percent(self.rel_error)}"
            head += f"\n95% interval: {low} to {high}"
        options = ", ".join(f"{key}={brief(value)}" for key, value in self.options.items())
        lines = [head, f"status: {self.status}"]
        lines.append(f"scheme: {self.scheme}" + (f" ({options})" if options else ""))
        if self.choice:
            lines.append(f"chosen because {self.choice}")
        if self.runs:
            lines.append(
                f"{self.runs:,} runs, {self.hits:,} hits, {self.steps:,} steps in "
                f"{self.seconds:.2f} s on the {self.engine} engine; seed {self.seed}"
            )
        if self.hits:
            tail = "" if self.tail_index is None else f", tail index {self.tail_index:.2f}"
            lines.append(
                f"effective sample size {self.effective_sample_size:,.0f}, "
                f"largest weight's share {self.largest_share:.2g}{tail}"
            )
        return "\n".join(lines)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text("\n".join([str(self), *self.warnings]))


@attrs.frozen(kw_only=True)
class Exact:
    """A solved probability and, with a scheme, that scheme's exact error."""

    problem: Mapping[str, Any]
    log10_p: float
    rel_error: float = 0.0
    """A bound on the relative error of p, with the cut and rounding."""
    states: int = 0
    depth: int | None = None
    """How far above the start unbounded queues were cut, if there were any."""
    seconds: float = 0.0
    scheme: str | None = None
    options: Mapping[str, Any] = attrs.field(factory=dict)
    rel_error_per_run: float | None = None
    """The standard deviation of one run of the scheme over p. It is inf if the variance is."""
    log10_second_moment: float | None = None
    warnings: tuple[str, ...] = attrs.field(default=(), converter=as_tuple)

    @property
    def p(self) -> str:
        """The probability as text, to more digits if the bound supports them."""
        decimals = -math.log10(self.rel_error or 1.0)
        return scientific(self.log10_p, min(max(6, math.ceil(decimals)), 11))

    def to_json(self) -> dict[str, Any]:
        keys = attrs.asdict(self, recurse=False)
        if self.log10_p == -math.inf:
            keys["log10_p"] = None
        if self.scheme is None:
            del keys["scheme"], keys["options"], keys["rel_error_per_run"]
            del keys["log10_second_moment"]
        return document(p=self.p, **keys)

    def __str__(self) -> str:
        cut = "" if self.depth is None else f", unbounded queues cut {self.depth} above the start"
        lines = [
            f"p = {self.p}, relative error at most {self.rel_error:.1e}",
            f"{self.states:,} states in {self.seconds:.2f} s{cut}",
        ]
        if self.rel_error_per_run == math.inf:
            lines.append(f"{self.scheme}: infinite variance")
        elif self.rel_error_per_run is not None:
            lines.append(f"{self.scheme}: relative error per run {self.rel_error_per_run:.6g}")
        return "\n".join(lines)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text("\n".join([str(self), *self.warnings]))


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%" if 1e-4 <= share < 10 else f"{share:.2g}"


def brief(value: Any, digits: int = 4) -> str:
    """Plain data on one line, with numbers to this many digits."""
    if isinstance(value, list):
        return "[" + ", ".join(brief(entry, digits) for entry in value) + "]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k} = {brief(v, digits)}" for k, v in value.items()) + "}"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)
