"""Keeps the lengths of replicas, and keeps the replicas of a node in order of length."""

from isframework_plugins.networks.handlers.records import Replica, State, Station, Task

OUT_OF_SIGHT = 2**40
"""What is added to the key of a replica that dispatch skips."""


class Replicas:
    counts_all_replicas: bool
    """Whether a node's length is that of all its replicas, as for `total`, or of its longest."""

    def resize(self, state: State, task: Task, change: int) -> None:
        replica = task.replica
        station = replica.station
        replica.length += change
        replica.size = replica.size + change * task.size if replica.length else 0.0
        station.tasks += change
        station.by_class[task.rules.number] += change
        state.present += change
        if task.rules.is_counted and not (task.is_held and self.counts_all_replicas):
            self.count(state, replica, change)
        if station.rules.copies > 1:
            self.reorder(replica)

    def count(self, state: State, replica: Replica, change: int) -> None:
        station = replica.station
        node, before = station.rules.number, replica.counted
        replica.counted += change
        longest = state.lengths[node]
        if self.counts_all_replicas or station.rules.copies == 1:
            state.lengths[node] += change
        elif replica.counted > longest:
            state.lengths[node], station.at_longest = replica.counted, 1
        elif replica.counted == longest:
            station.at_longest += 1
        elif before == longest:
            station.at_longest -= 1
            if station.at_longest == 0:
                state.lengths[node] = replica.counted
                for other in station.replicas:
                    station.at_longest += other.counted == replica.counted

    def reorder(self, replica: Replica) -> None:
        """Move a replica past those of other lengths, with one swap for each length."""
        station, keys = replica.station, replica.station.keys
        key = replica.length + OUT_OF_SIGHT * (replica.is_down and station.rules.avoids_down)
        while True:
            place = target = replica.place
            if place + 1 < len(keys) and keys[place + 1] < key:
                target = self.shorter(station, keys[place + 1] + 1, place + 1, len(keys)) - 1
            elif place > 0 and keys[place - 1] > key:
                target = self.shorter(station, keys[place - 1], 0, place)
            other = station.replicas[target]
            station.replicas[place], keys[place], other.place = other, keys[target], place
            station.replicas[target], keys[target], replica.place = replica, key, target
            if target == place:
                return

    def shorter(self, station: Station, length: int, low: int, high: int) -> int:
        """The first place from `low` to `high` whose replica is not below this length."""
        keys = station.keys
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if keys[middle] < length else (low, middle)
        return low
