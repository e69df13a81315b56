"""The result of sizing: the setting, the trials behind it, and their curve."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, Self

import attrs

from isframework.base.arrays import as_tuple
from isframework.base.text import scientific
from isframework.report import formats, style
from isframework.report.items import Table
from isframework.schemes.documents import document, require_format
from isframework.schemes.results import Z_95, Estimate, Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Verdict = Literal["meets", "misses", "too close", "unknown"]


@attrs.frozen
class SizingTrial:
    """One setting that was tried.

    Attributes:
        setting: The value at the path.
        estimate: The most precise answer that was found there.
        verdict: Its side of the target: "meets", "misses", "too close" to tell, or "unknown" if the
            estimate is not reliable.
    """

    setting: float
    estimate: Estimate
    verdict: Verdict


@attrs.frozen(kw_only=True)
class Sizing:
    """The setting at which an answer just meets its target. `size` makes one.

    Attributes:
        problem: The tables of the problem, with the setting in place if there is one.
        path: The number that was varied.
        target: What a probability must be at or below, or a mean at or above.
        quantity: What the answer is, in words.
        setting: The least that meets the target, or the greatest. It is None if none does.
        bound: "least" or "greatest", or None if the answer did not move.
        status: "ok"; "incomplete" if the time ran out or two settings can't be told apart; or
            "unreliable" if a trial that decides it is, or if the answer is not monotone.
        warnings: What a reader must know, in sentences.
        trials: Each has a `setting`, its `estimate` and a `verdict`, in the order of the search.
        refused: The settings that gave no answer, each with its `reason`, and its `cause` in a
            word: "overloaded", "not valid", "out of time" or "failed".
        resampled: With `resample`, the range of settings that the measured sample leaves open.
        seed: The one that repeats this result.
        seconds: The time that it all took, compiling aside.
        interrupted: Whether Ctrl-C ended the search.

    Example:
        >>> sized = isf.size("example:tandem", "event.level", 1e-9)
        >>> sized.setting, sized.bound, sized.status
        (17, 'least', 'ok')
    """

    problem: Mapping[str, Any]
    path: str
    target: float
    quantity: str
    setting: float | None
    bound: Literal["least", "greatest"] | None
    status: Status
    warnings: tuple[str, ...] = attrs.field(converter=as_tuple)
    trials: tuple[SizingTrial, ...] = attrs.field(converter=as_tuple)
    refused: tuple[Mapping[str, Any], ...] = attrs.field(converter=as_tuple)
    resampled: Mapping[str, Any] | None = None
    seed: int
    seconds: float
    interrupted: bool = False

    @property
    def estimate(self) -> Estimate | None:
        """The answer at `setting`."""
        return next((each.estimate for each in self.trials if each.setting == self.setting), None)

    def to_json(self) -> dict[str, Any]:
        """Return the document that `isf size --json` prints."""
        keys = attrs.asdict(self, recurse=False)
        keys["trials"] = [
            {"setting": each.setting, "estimate": each.estimate.to_json(), "verdict": each.verdict}
            for each in self.trials
        ]
        if self.resampled is None:
            del keys["resampled"]
        return document(**keys)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Return the result that `to_json` gave as `stored`."""
        require_format(stored)
        keys = {name: stored[name] for name in attrs.fields_dict(cls) if name in stored}
        keys["trials"] = [
            SizingTrial(each["setting"], Estimate.from_json(each["estimate"]), each["verdict"])
            for each in stored["trials"]
        ]
        return cls(**keys)

    def table(self) -> Table:
        """Return the trials as a `Table`, in the order of their settings."""
        rows = {each.setting: _cells(each) for each in self.trials}
        rows |= {
            each["setting"]: {"Target": each.get("cause", "no answer")} for each in self.refused
        }
        heads = dict.fromkeys(["Answer", "Error", "Target", "Status", "Scheme"])
        return Table(
            "trials",
            f"The trials of {self.path}. Each answer is the {self.quantity}.",
            [{"Setting": shown(setting), **heads, **rows[setting]} for setting in sorted(rows)],
        )

    @style.journal()
    def plot(self) -> "Figure":
        """Return a figure of the trials with their 95% intervals, the target and the setting."""
        from matplotlib.figure import Figure
        from matplotlib.ticker import MaxNLocator

        axes = (figure := Figure()).subplots()
        points = sorted(
            (each.setting, height, Z_95 * (each.estimate.rel_error or 0) / math.log(10), number)
            for number, each in enumerate(self.trials)
            if (height := each.estimate.log10_value) is not None and math.isfinite(height)
        )
        settings, heights, errors = ([point[part] for point in points] for part in range(3))
        axes.errorbar(settings, heights, errors, **style.marks(0))
        handles = {f"target {self.target:g}": axes.axhline(math.log10(self.target), ls="--", c="0")}
        if self.setting is not None:
            handles[f"setting {shown(self.setting)}"] = axes.axvline(self.setting, ls=":", c="0.4")
        if doubtful := [p[:2] for p in points if self.trials[p[3]].estimate.status == "unreliable"]:
            handles["unreliable"] = axes.plot(*zip(*doubtful, strict=True), "x", ms=7, c="C1")[0]
        if settings and settings[-1] > 100 * settings[0] > 0:
            axes.set_xscale("log")
        elif all(isinstance(setting, int) for setting in settings):
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set_xlabel(self.path, parse_math=False)
        axes.set_ylabel(self.quantity, parse_math=False, wrap=True)
        style.powers_of_ten(axes)
        style.legend(figure, handles)
        return figure

    def __str__(self) -> str:
        lines = [f"no setting of {self.path} was found to meet the target of {self.target:g}"]
        if self.status != "ok":
            lines = [f"it is not known which {self.path} meets the target of {self.target:g}"]
        lines.append(f"quantity: {self.quantity}")
        if self.setting is not None and self.estimate:
            which = f"the {self.bound} that" if self.bound and self.status == "ok" else "which"
            which += " perhaps" * (self.status == "unreliable")
            lines = [
                f"{self.path} = {shown(self.setting)}, {which} meets the target of {self.target:g}",
                f"there the {self.quantity} is {_answer(self.estimate)}",
            ]
        if self.resampled:
            lines.append(self.resampled["summary"])
        lines.append(f"status: {self.status}")
        lines.append(f"{len(self.trials)} settings in {self.seconds:.2f} s; seed {self.seed}")
        table = [formats.text(attrs.evolve(self.table(), caption="")).rstrip()] * bool(
            self.trials + self.refused
        )
        return "\n\n".join(["\n".join(lines), *table])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text("\n".join([str(self), *self.warnings]))


def shown(setting: float) -> str:
    """A setting as text."""
    return f"{setting:,}" if isinstance(setting, int) else f"{setting:.6g}"


def _answer(estimate: Estimate) -> str:
    return "not seen" if estimate.log10_value is None else scientific(estimate.log10_value, 3)


def _cells(trial: SizingTrial) -> dict[str, Any]:
    estimate, error = trial.estimate, trial.estimate.rel_error
    return {
        "Answer": _answer(estimate),
        "Error": f"{100 * error:.2g}%" if error and estimate.runs else None,
        "Target": trial.verdict,
        "Status": estimate.status,
        "Scheme": estimate.scheme,
    }
