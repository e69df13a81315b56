"""A jump model with clocks. Each jump is an exponential clock, at the speed of its rate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from isframework.base.arrays import Array, show
from isframework.base.structs.layout import Hidden
from isframework.laws import Exponential
from isframework.models.clocks.form import Clock, ClockModel
from isframework.models.clocks.records import Record, Speed


class _Looked(Record):
    row: Hidden[list[float]]
    """For the present state: each speed, each queue, and the rates of loss and of offers."""


class JumpClocks(ClockModel):
    """The model's own NumPy code is called once for each state that paths come to.

    Args:
        model: One that moves by its jumps.
        starts: The first states, one a row, and their chances.
        counted: For a loss, the node and the cause that count, either of which may be None.
    """

    queues = ("lengths",)  # type: ignore[assignment]
    takes_start = True

    def __init__(self, model: Any, starts: tuple[Array, Array], counted: Any = None) -> None:
        self.model, self.counted, self.name = model, counted, model.name  # type: ignore[misc]
        self.vectors, self.firsts = model.vectors.tolist(), starts[0].astype(int).tolist()
        self.chances, self.branches = starts[1].tolist(), {"start": len(starts[1])}
        width = model.vectors.shape[1]
        self.tabulated = self._row, width, len(self.vectors) + model.nodes + 2
        near = np.vstack([starts[0][:1], model.targets(starts[0][:1])[0]]).astype(np.int64)
        usual = model.rate_table(near).max(axis=0)
        self._rates = np.where(usual > 0, usual, np.median(usual[usual > 0]))

    @property
    def node_names(self) -> Sequence[str]:
        return self.model.node_names or [f"queue {n + 1}" for n in range(self.model.nodes)]

    def can_lose_at(self, node: int | None = None, cause: str | None = None) -> bool:
        return True

    def loss_thresholds(self, node: int | None, cause: str | None) -> Array:
        return np.asarray(self.model.loss_thresholds(node, cause))

    def clocks(self) -> Sequence[Clock]:
        pairs = zip(self.model.vectors, self._rates, strict=True)
        return [Clock(f"jump {show(v)}", Exponential(rate), "jump", roles=1) for v, rate in pairs]

    def variables(self) -> Mapping[str, Any]:
        return {
            "lengths": [0] * self.model.nodes,
            "coordinates": [0] * len(self.vectors[0]),
            "speeds": [Speed(0) for _ in self.vectors],
            "looked": _Looked(row=[0.0] * (len(self.vectors) + self.model.nodes + 2)),
        }

    def summary(self, state: Any) -> Any:
        return state.coordinates

    def begin(self, state: Any) -> None:
        first = self.firsts[state.branch(0, self.chances) if len(self.chances) > 1 else 0]
        for axis in range(len(first)):
            state.coordinates[axis] = first[axis]
        self.set_rates(state, -1)

    def jump(self, state: Any, number: int) -> None:
        vector = self.vectors[number]
        for axis in range(len(vector)):
            state.coordinates[axis] += vector[axis]
        self.set_rates(state, number)

    def set_rates(self, state: Any, fired: int) -> None:
        row, jumps = state.looked.row, len(self.vectors)
        state._tabulate(state.coordinates, row)
        for number in range(jumps):
            speed = state.speeds[number]
            is_running = speed.value > 0 and number != fired
            state.set_speed(speed, row[number])
            if row[number] > 0 and not is_running:
                state.start(number, number, 1, speed)
            elif is_running and row[number] == 0:
                state.cancel(number, number)
        for node in range(len(state.lengths)):
            state.lengths[node] = int(row[jumps + node])
        state._earn_at(row[-2], row[-1])

    def _row(self, states: Array) -> Array:
        model, rates = self.model, self.model.rate_table(states)[0]
        is_free = (model.targets(states)[0] != states).any(axis=1)
        customers = [0.0, 0.0]
        if self.counted is not None:
            a_step = model.customers_lost(states, *self.counted), model.customers_offered(states)
            customers = [count[0] * rates.sum() for count in a_step]
        return np.concatenate([rates * is_free / self._rates, model.queues(states)[0], customers])
