"""A second copy of a task that is slow."""

from isframework_plugins.networks.handlers.dispatch import Dispatching
from isframework_plugins.networks.handlers.records import State, Task


class Hedging(Dispatching):
    def hedge(self, state: State, task: Task) -> None:
        station, own, request = task.replica.station, task.replica.place, task.request
        count = self.in_sight(station)
        others = count - (own < count)
        if others and request is not None:
            place = state.pick(others)
            replica = station.replicas[place + (place >= own)]
            if not self.is_full(replica, request):
                copy = self.admit(state, request, replica)
                task.twin, copy.twin = copy, task

    def end_hedge(self, state: State, task: Task) -> None:
        """Remove the other copy of a task that is done."""
        if task.twin is not None:
            self.remove(state, task.twin)
        else:
            state.cancel(task.replica.station.rules.hedge, task)
