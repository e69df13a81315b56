"""Results of estimates and exact solves. Probabilities stay in log scale until they are printed."""

import math
from collections.abc import Mapping
from typing import Any, Literal, Self

import attrs

from isframework.base.arrays import as_tuple
from isframework.base.text import brief, scientific
from isframework.measures.means import Value
from isframework.questions.problem import Problem
from isframework.schemes.documents import document, require_format

Z_95 = 1.959963984540054

Status = Literal["ok", "unreliable", "incomplete"]


_OVERFLOW = "probability of overflow in a busy cycle"


@attrs.frozen(kw_only=True)
class Answer:
    """What an estimate and an exact solve share: a number, and what it is.

    Attributes:
        log10_p: The logarithm of the answer, if that is a probability or a fraction. It is -inf
            where the event is impossible, and None if there is no estimate.
        log10_mean: The logarithm of any other answer, such as a mean time.
        quantity: What the number is, in words.
        unit: Its unit in words, if it has one.
    """

    log10_p: float | None = None
    log10_mean: float | None = None
    quantity: str = _OVERFLOW
    unit: str = ""

    @staticmethod
    def keys_for(problem: Problem, log10_value: float | None) -> dict[str, Any]:
        """Return the keywords that state `problem` and its answer, 10 ** `log10_value`."""
        quantity = problem.event.answer_quantity
        return {
            "problem": problem.to_table(),
            "log10_p" if quantity.is_probability else "log10_mean": log10_value,
            "quantity": quantity.words,
            "unit": quantity.unit,
        }

    @property
    def log10_value(self) -> float | None:
        """The logarithm of the answer, whatever its kind. Compute with this."""
        return self.log10_mean if self.log10_p is None else self.log10_p

    @property
    def value(self) -> str | None:
        """The answer as text, because it may be beyond a float. It is None if there is none."""
        return None if self.log10_value is None else scientific(self.log10_value, self._decimals)

    @property
    def p(self) -> str | None:
        """`value`, if the answer is a probability or a fraction."""
        return None if self.log10_p is None else self.value

    def __float__(self) -> float:
        if self.log10_value is None:
            raise ValueError("there is no estimate. See the result's warnings.")
        return float(10**self.log10_value) if self.log10_value < 308 else math.inf

    @property
    def _decimals(self) -> int:
        return 6

    @property
    def _headline(self) -> str:
        return f"p = {self.value}" if self.p else f"{self.value} {self.unit}".rstrip()

    def _document(self, keys: dict[str, Any]) -> dict[str, Any]:
        del keys["log10_mean"]
        for name in ("log10_p", "log10_value"):
            keys[name] = None if getattr(self, name) == -math.inf else getattr(self, name)
        return document(value=self.value, p=self.p, **keys)


@attrs.frozen(eq=False)
class Origin:
    """The problem and the tuned scheme behind an estimate. They stay in this process."""

    problem: Problem
    scheme: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


@attrs.frozen(kw_only=True)
class Estimate(Answer):
    """An answer, with its error and whether that can be believed. `float(result)` is its number.

    `value`, `log10_value`, `p`, `log10_p`, `quantity` and `unit` give the answer itself.

    Attributes:
        problem: The problem, as its file would hold it.
        scheme: The name of the scheme that ran, or "exact".
        options: Its options, as tuned.
        seed: With this, the same call gives the same result.
        status: "ok", "unreliable" if the error bar cannot be believed, or "incomplete" if the time
            ran out.
        warnings: The reasons for the status, and anything else to know.
        choice: Why a strategy such as `auto` chose this scheme.
        interrupted: Whether Ctrl-C ended the sampling.
        rel_error: The standard error over the estimate. For an exact answer, a bound on the error.
        runs: The number of independent runs.
        hits: How many of them scored.
        steps: The steps that they took.
        engine: What walked them.
        work: The steps in nominal seconds, which unlike real ones are the same on every machine.
        seconds: The time spent sampling. No time here counts compiling.
        setup_seconds: The time spent on tables and pilots.
        diagnosis_seconds: The time spent on the exact check, or on an independent pilot.
        effective_sample_size: (Σw)² / Σw², over the weights w.
        largest_share: The largest weight over their sum.
        tail_index: The Pareto shape of the largest weights. Above 0.5 they have no variance.
        sample_rel_error: The relative error that the sample alone shows.
        exact_rel_error_per_run: The standard deviation of one run over p, if it was solved for.
        resampled: With `resample`, the range that the size of the measured sample leaves open.
        origin: The live `problem` and tuned `scheme`, which are neither stored nor pickled.

    Example:
        >>> result = isf.estimate("example:tandem")
        >>> result.status, result.value
        ('ok', '1.665613e-63')
    """

    problem: Mapping[str, Any]
    scheme: str
    options: Mapping[str, Any] = attrs.field(factory=dict)
    seed: int
    status: Status = "ok"
    warnings: tuple[str, ...] = attrs.field(default=(), converter=as_tuple)
    choice: str | None = None
    interrupted: bool = False

    rel_error: float | None = None

    runs: int = 0
    hits: int = 0
    steps: int = 0
    engine: str | None = None
    work: float = 0.0
    seconds: float = 0.0
    setup_seconds: float = 0.0
    diagnosis_seconds: float = 0.0

    effective_sample_size: float | None = None
    largest_share: float | None = None
    tail_index: float | None = None
    sample_rel_error: float | None = None
    exact_rel_error_per_run: float | None = None

    resampled: Mapping[str, Any] | None = None
    origin: Origin | None = attrs.field(default=None, eq=False, repr=False)

    @property
    def estimate(self) -> Value | None:
        """The answer with its error, as `agreement` takes them, if there is one."""
        if self.log10_value is None or self.rel_error is None:
            return None
        return Value(self.log10_value * math.log(10), self.rel_error)

    @property
    def interval(self) -> tuple[str, str] | None:
        """The 95% confidence interval, kept within 0 and 1 for a probability."""
        if (middle := self.log10_value) is None or self.rel_error is None:
            return None
        width = max(Z_95 * self.rel_error, 1e-6 * (self.rel_error > 0))  # Wider than rounding.
        low = middle + math.log10(1 - width) if width < 1 else -math.inf
        high = min(middle + math.log10(1 + width), max(middle, 0.0) if self.p else math.inf)
        return scientific(low), scientific(high)

    def to_json(self) -> dict[str, Any]:
        """Return it as plain data, as `isf estimate --json` prints it."""
        keys = attrs.asdict(self, recurse=False)
        del keys["origin"]
        if self.resampled is None:
            del keys["resampled"]
        return self._document(keys | {"interval": self.interval})

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Return the estimate that `to_json` gave as `stored`, in this or any earlier release."""
        require_format(stored)
        keys = {name: stored[name] for name in attrs.fields_dict(cls) if name in stored}
        if stored["p"] == "0":
            keys["log10_p"] = -math.inf
        if stored["p"] is None and stored.get("value"):
            keys["log10_mean"] = -math.inf if stored["value"] == "0" else stored["log10_value"]
        if keys.get("exact_rel_error_per_run") == "inf":
            keys["exact_rel_error_per_run"] = math.inf
        return cls(**keys)

    def __str__(self) -> str:
        if self.rel_error is None or self.interval is None:
            missing = "overflow" if self.quantity == _OVERFLOW else "hit"
            head = "no estimate" + f": no {missing} in {self.runs:,} runs" * bool(self.runs)
        else:
            low, high = self.interval
            head = f"{self._headline}, relative error {_percent(self.rel_error)}"
            head += f"\n95% interval: {low} to {high}"
        options = ", ".join(f"{key}={brief(value)}" for key, value in self.options.items())
        lines = [head, f"quantity: {self.quantity}", f"status: {self.status}"]
        lines.append(f"scheme: {self.scheme}" + (f" ({options})" if options else ""))
        if self.resampled:
            lines.insert(1, self.resampled["summary"])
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
class Exact(Answer):
    """A solved answer and, with a scheme, that scheme's exact error. `float(result)` is its number.

    `value`, `log10_value`, `p`, `log10_p`, `quantity` and `unit` give the answer itself.

    Attributes:
        problem: The problem, as its file would hold it.
        rel_error: A bound on the relative error, with the cut and rounding.
        states: How many states were solved for.
        depth: How far above the start unbounded queues were cut, if there were any.
        seconds: The time that it took, compiling aside.
        scheme: The name of the scheme, if one was given.
        options: Its options, as tuned.
        rel_error_per_run: The standard deviation of one run of the scheme over p, or inf.
        log10_second_moment: The logarithm of the mean square of one run.
        warnings: Anything else to know.
    """

    problem: Mapping[str, Any]
    rel_error: float = 0.0
    states: int = 0
    depth: int | None = None
    seconds: float = 0.0
    scheme: str | None = None
    options: Mapping[str, Any] = attrs.field(factory=dict)
    rel_error_per_run: float | None = None
    log10_second_moment: float | None = None
    warnings: tuple[str, ...] = attrs.field(default=(), converter=as_tuple)

    @property
    def _decimals(self) -> int:
        """More digits than an estimate has, if the bound supports them."""
        return min(max(6, math.ceil(-math.log10(self.rel_error or 1.0))), 11)

    def to_json(self) -> dict[str, Any]:
        """Return it as plain data, as `isf exact --json` prints it."""
        keys = attrs.asdict(self, recurse=False)
        if self.scheme is None:
            del keys["scheme"], keys["options"], keys["rel_error_per_run"]
            del keys["log10_second_moment"]
        return self._document(keys)

    def __str__(self) -> str:
        cut = "" if self.depth is None else f", unbounded queues cut {self.depth} above the start"
        lines = [
            f"{self._headline}, relative error at most {self.rel_error:.1e}",
            f"quantity: {self.quantity}",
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
