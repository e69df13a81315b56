"""How some schemes steer a model with clocks, as a table and as a figure."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from isframework.base.component import plain
from isframework.estimation.clocks.reading import Reading
from isframework.report import style
from isframework.report.formats import text
from isframework.report.items import Plot, Table
from isframework.schemes.documents import document

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CAPTION = (
    "Over the states of each scheme's own paths: the mean of ln h, and for each clock its firings "
    "over the hazard that it used, which is 1 under the model's own law."
)
_MOST_CLOCKS = 7


@attrs.frozen(eq=False)
class Steering:
    """The result of `steering`: ln h and each clock's multiplier, over the states.

    Attributes:
        readings: What was read of each scheme, by its name.
    """

    readings: Mapping[str, Reading]

    def records(self) -> list[dict[str, Any]]:
        """Return a row for each scheme and state. A multiplier is None where firings were few."""
        return [
            {"scheme": scheme}
            | dict(zip(found.by, found.states[row].tolist(), strict=True))
            | {"ticks": int(found.ticks[row]), "ln h": plain(found.log_h[row])}
            | dict(zip(found.clocks, plain(found.multipliers[row]), strict=True))
            for scheme, found in self.readings.items()
            for row in range(len(found.states))
        ]

    def table(self) -> Table:
        """Return the `records` as a `Table`, to three digits."""
        rows = [
            {key: f"{one:z.3g}" if isinstance(one, float) else one for key, one in row.items()}
            for row in self.records()
        ]
        return Table("steering", _CAPTION, rows, group_by=["scheme"])

    @style.journal()
    def plot(self) -> Plot:
        """Return curves over one count, or maps over two, for the clocks that are steered most."""
        from matplotlib.figure import Figure

        first = next(iter(self.readings.values()))
        sizes = np.nan_to_num(abs(np.log(first.multipliers))).max(axis=0, initial=0)
        shown = sorted(np.argsort(-sizes, kind="stable")[:_MOST_CLOCKS].tolist())
        titles, is_map = ["ln h", *(first.clocks[k] for k in shown)], len(first.by) > 1
        shape = (len(titles), len(self.readings)) if is_map else (-(-len(titles) // 3), 3)
        figure = Figure(figsize=(min(style.PAGE, style.COLUMN * shape[1]), 2.2 * shape[0]))
        panels, handles = figure.subplots(*shape, squeeze=False), {}
        for number, (scheme, found) in enumerate(self.readings.items()):
            columns = found.log_h, *found.multipliers[:, shown].T
            for place, (title, values) in enumerate(zip(titles, columns, strict=True)):
                axes = panels[place, number] if is_map else panels.flat[place]
                axes.set_title(f"{scheme}: {title}" if is_map else title, parse_math=False)
                axes.set_xlabel(found.by[0], parse_math=False)
                if is_map:
                    _draw_map(axes, found, values, is_factor=place > 0)
                else:
                    (handles[scheme],) = axes.plot(
                        found.states[:, 0], values, **style.marks(number)
                    )
                    axes.set_ylabel("factor of the hazard" if place else "")
        if not is_map:
            style.legend(figure, handles)
            for axes in panels.flat[len(titles) :]:
                axes.set_axis_off()
        return Plot("steering", _CAPTION, figure)

    def to_json(self) -> dict[str, Any]:
        """Return the `records` as plain data, as `--json` prints them."""
        return document(rows=self.records())

    def __str__(self) -> str:
        return text(self.table())


def _draw_map(axes: "Axes", found: Reading, values: Any, is_factor: bool) -> None:
    from matplotlib.colors import LogNorm

    reach = np.exp(np.nan_to_num(abs(np.log(values))).max(initial=0.1)) if is_factor else 1
    colours: dict[str, Any] = (
        {"cmap": "coolwarm", "norm": LogNorm(1 / reach, reach)} if is_factor else {}
    )
    size = float(np.clip(120 / max(np.ptp(found.states), 1), 1, 10)) ** 2
    marks = axes.scatter(
        found.states[:, 0], found.states[:, 1], size, values, marker="s", linewidths=0, **colours
    )
    axes.set_ylabel(found.by[1], parse_math=False)
    axes.figure.colorbar(marks, ax=axes)
