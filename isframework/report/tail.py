"""A whole tail: its points, its percentiles and its plot."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from isframework.base.arrays import as_tuple
from isframework.base.text import scientific
from isframework.report import formats, style
from isframework.report.items import Table
from isframework.schemes.documents import document
from isframework.schemes.results import Z_95, Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen
class Point:
    """The answer at one time or level, which is its `setting`, with its `rel_error`."""

    setting: float
    log10_value: float
    rel_error: float


@attrs.frozen
class Percentile:
    """The least `setting` whose chance is at most `tail`, with the setting's own `rel_error`."""

    tail: float
    setting: float
    rel_error: float


@attrs.frozen
class Mean:
    """A mean delay or length."""

    value: float
    rel_error: float


@attrs.frozen(kw_only=True)
class Tail:
    """The answer at every time or level up to a far one. `tail` makes one.

    Attributes:
        problem: The problem, as its file would hold it.
        path: The number that the curve runs along: "event.time" or "event.level".
        quantity: What the answer is at the file's own setting, in words.
        points: Each has a `setting`, a `log10_value` and a `rel_error`.
        percentiles: Each has a `tail`, the least `setting` whose chance is at most that, and the
            `rel_error` of the setting. They are for 0.5, 0.1, 0.01 and so on.
        mean: The mean delay or length, with `value` and `rel_error`. It is None where there is no
            such thing, or where the curve ends too soon to tell.
        scheme: The name of the scheme that ran, or "exact".
        seed: With this, the same call gives the same result.
        status: "ok", "unreliable" or "incomplete", as in an `Estimate`.
        warnings: The reasons for the status, and anything else to know.
        interrupted: Whether Ctrl-C ended the work.
        seconds: The time that it took, compiling aside.
        resampled: With `resample`, the range of the answer at the file's own setting.

    Example:
        >>> model = {"kind": "tandem", "arrival": 1, "service": [2]}
        >>> result = isf.tail({"model": model, "event": {"kind": "delay", "time": 10}})
        >>> round(result.percentile(0.01).setting, 4), round(result.mean.value, 3)
        (4.6052, 1.0)
    """

    problem: Mapping[str, Any]
    path: str
    quantity: str
    points: tuple[Point, ...] = attrs.field(default=(), converter=as_tuple)
    percentiles: tuple[Percentile, ...] = attrs.field(default=(), converter=as_tuple)
    mean: Mean | None = None
    scheme: str
    seed: int
    status: Status = "ok"
    warnings: tuple[str, ...] = attrs.field(default=(), converter=as_tuple)
    interrupted: bool = False
    seconds: float = 0.0
    resampled: Mapping[str, Any] | None = None

    def percentile(self, tail: float) -> Percentile | None:
        """Return the entry of `percentiles` for a `tail` such as 1e-3, if the curve has it."""
        return next((one for one in self.percentiles if math.isclose(one.tail, tail)), None)

    def to_json(self) -> dict[str, Any]:
        """Return it as plain data, as `isf tail --json` prints it."""
        keys = attrs.asdict(self)
        if self.resampled is None:
            del keys["resampled"]
        return document(**keys)

    def table(self) -> Table:
        """Return the mean and the percentiles as a `Table`, or else the points."""
        word = self._word
        if not self.percentiles:
            rows = [
                {word: f"{one.setting:.4g}", "Answer": scientific(one.log10_value, 3)}
                | {"Error": error_text(one.rel_error)}
                for one in self.points
            ]
            return Table("points", f"The answer at each {word.lower()}.", rows)
        rows = [
            {"Percentile": percentile_name(one.tail), "Chance": f"{one.tail:g}"}
            | {word: f"{one.setting:.5g}", "Error": error_text(one.rel_error)}
            for one in self.percentiles
        ]
        if mean := self.mean:
            cells = {word: f"{mean.value:.5g}", "Error": error_text(mean.rel_error)}
            rows.insert(0, {"Percentile": "mean", "Chance": ""} | cells)
        verb = "exceeded" if word == "Time" else "reached"
        caption = f"The least {word.lower()} that is {verb} with at most that chance."
        return Table("percentiles", f"{caption} An error is one standard error.", rows)

    @style.journal()
    def plot(self) -> "Figure":
        """Return a figure of the time or level against its nines, with the 95% band."""
        from matplotlib.figure import Figure

        axes = (figure := Figure(figsize=(5.2, 3.0))).subplots()
        settings, heights, errors = np.array([*map(attrs.astuple, self.points)]).reshape(-1, 3).T
        widths, colour = Z_95 * errors / math.log(10), style.marks(0)["color"]
        band: dict[str, Any] = {"color": colour, "alpha": 0.25, "linewidth": 0}
        if self.status != "ok":
            axes.set_title(f"The result is {self.status}", loc="right", color="C1")
        axes.grid()
        if not self.percentiles:
            axes.fill_between(settings, heights - widths, heights + widths, **band)
            axes.plot(settings, heights)
            axes.set(xlabel=self._word, ylabel="Answer")
            style.powers_of_ten(axes)
            return figure
        axes.fill_betweenx(settings, -heights - widths, widths - heights, **band)
        axes.plot(-heights, settings, linewidth=1.3)
        stride = math.ceil(-heights[-1] / 9.5)
        powers = range(stride, int(0.1 - heights[-1]) + 1, stride)
        ticks = {float(power): _tick(power) for power in powers}
        ticks |= {math.log10(2): "50%\n0.5"} if -heights[-1] < 7 else {0.0: "0%\n1"}
        axes.set_xticks(list(ticks), list(ticks.values()))
        for one in self.percentiles:
            if (nines := -math.log10(one.tail)) in ticks or round(nines, 9) in ticks:
                axes.plot(nines, one.setting, "o", color=colour)
                place: dict[str, Any] = {
                    "xytext": (-2 if nines > 0.5 else 8, 4),
                    "textcoords": "offset points",
                }
                axes.annotate(f"{one.setting:.3g}", (nines, one.setting), ha="right", **place)
        if self.mean:
            line = axes.axhline(self.mean.value, color="0.45", linestyle=":")
            axes.legend(
                [line],
                [f"mean {self.mean.value:.3g}"],
                loc="upper left",
                frameon=True,
                edgecolor="none",
                framealpha=1,
            )
        axes.set(xlabel="Percentile, and the chance beyond it", ylabel=self._word)
        axes.set(xlim=(0, -1.03 * heights[-1]), ylim=(0, 1.08 * settings[-1]))
        return figure

    @property
    def _word(self) -> str:
        return self.path.removeprefix("event.").capitalize()

    def __str__(self) -> str:
        lines = ["no point of the curve is known"]
        if self.points:
            last = self.points[-1]
            lines = [
                f"{len(self.points)} points, out to {self.path} = {last.setting:.6g}, where the "
                f"answer is {scientific(last.log10_value, 3)}"
            ]
        lines += [self.resampled["summary"]] if self.resampled else []
        lines += [f"quantity: {self.quantity}, and so on", f"status: {self.status}"]
        lines.append(f"scheme: {self.scheme}; {self.seconds:.2f} s; seed {self.seed}")
        return "\n\n".join(["\n".join(lines), *[formats.text(self.table())] * bool(self.points)])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text("\n".join([str(self), *self.warnings]))


def percentile_name(tail: float) -> str:
    """Such as p50, p99.9 or "7 nines"."""
    nines = round(-math.log10(tail))
    return f"p{100 * (1 - tail):.6g}" if nines < 5 else f"{nines} nines"


def error_text(rel_error: float) -> str:
    return f"{100 * rel_error:.2g}%" if rel_error >= 1e-5 else "exact"


def _tick(nines: int) -> str:
    name = percentile_name(10.0**-nines)
    return (f"{name[1:]}%" if name[0] == "p" else name) + f"\n$10^{{-{nines}}}$"
