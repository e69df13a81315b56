"""What a learnt sampler sees of a network. It does not grow with the number of replicas."""

import enum

from isframework_plugins.networks.handlers.dispatch import NEAR_LONGEST
from isframework_plugins.networks.handlers.records import Replica, Request, State, Station, Task
from isframework_plugins.networks.handlers.rules import NONE, Discipline
from isframework_plugins.networks.handlers.timetables import Timetables

ROLES = NEAR_LONGEST + 2
"""A replica is far from the most pressed one, or some steps near it. The last role is followed."""

_MOST_CLASSES = 8


class Seen(enum.IntEnum):
    """What a number of the summary is."""

    TASKS, OF_A_CLASS, WAITING, FREE_SERVERS, SERVERS, BLOCKED, SIZE_HELD = range(7)
    REPLICAS, BROKEN, TURNS, AHEAD, IN_SERVICE, WASTED, RETRIED, TRIES = range(7, 15)


class Summary(Timetables):
    is_following: bool
    has_retries: bool
    has_waste: bool

    def summary(self, state: State) -> list[int]:
        scratch = state.scratch
        scratch.place = 0
        for station in state.stations:
            self.see_node(state, station)
        if self.has_waste:
            self.see(state, Seen.WASTED, scratch.wasted)
        if self.has_retries:
            for count in scratch.retried:
                self.see(state, Seen.RETRIED, count)
            if self.is_following:
                request = state.followed(Request)
                self.see(state, Seen.TRIES, 0 if request is None else request.tries)
        return scratch.seen

    def see(self, state: State, what: int, count: int) -> None:
        state.scratch.seen[state.scratch.place] = count
        state.scratch.place += 1

    def see_node(self, state: State, station: Station) -> None:
        rules, first = station.rules, station.replicas[0]
        self.see(state, Seen.TASKS, station.tasks)
        for number in range(min(rules.class_count, _MOST_CLASSES) * (rules.class_count > 1)):
            self.see(state, Seen.OF_A_CLASS, station.by_class[number])
        if rules.copies == 1 and (rules.servers[0] > 1 or rules.shifts is not None):
            self.see(state, Seen.WAITING, max(first.length - station.servers, 0))
            self.see(state, Seen.FREE_SERVERS, min(max(station.servers - first.length, 0), 4095))
        if rules.shifts is not None:
            self.see(state, Seen.SERVERS, station.servers)
        if station.blocked is not None:
            self.see(state, Seen.BLOCKED, len(station.blocked))
        if rules.usual_size:
            self.see(state, Seen.SIZE_HELD, int(2 * station.replicas[-1].size / rules.usual_size))
        if rules.copies > 1:
            for replica in station.replicas:
                replica.pressure = replica.length
            self.see_replicas(state, station)
        if self.is_following:
            self.see_followed(state, station)

    def see_replicas(self, state: State, station: Station) -> None:
        """The order statistics of the replicas' pressures, which give each its role."""
        top = second = ties = filled = broken = 0
        least = most = station.replicas[0]
        for replica in station.replicas:
            pressure = replica.pressure
            ties = 1 if pressure > top else ties + (pressure == top)
            most = replica if pressure > top else most
            least = replica if pressure < least.pressure else least
            top, second = max(top, pressure), max(second, min(top, pressure))
            filled, broken = filled + (pressure > 0), max(broken, replica.is_down * (pressure + 1))
        for replica in station.replicas:
            replica.role = max(NEAR_LONGEST - top + replica.pressure, 0) * (replica.pressure > 0)
        for count in (top, second, top - second, ties, filled, least.pressure):
            self.see(state, Seen.REPLICAS, count)
        if station.rules.up != NONE:
            self.see(state, Seen.BROKEN, broken)
        if station.turn is not None:
            turns, replica = 0, station.turn
            while replica is not most and replica.neighbour is not None:
                turns, replica = turns + 1, replica.neighbour
            self.see(state, Seen.TURNS, turns)

    def see_followed(self, state: State, station: Station) -> None:
        """How many stand before the followed request at this node, if it is here."""
        request, task, rules = state.followed(Request), state.followed(Task), station.rules
        if request is not None:
            task = request.tasks
        if task is not None and task.replica.station is not station:
            task = None
        if rules.copies == 1:
            self.see(state, Seen.AHEAD, 0 if task is None else self.pressure_on(task))
            if rules.servers[0] > 1 or rules.discipline != Discipline.FCFS:
                self.see(state, Seen.IN_SERVICE, task is not None and task.server is not None)
            return
        is_here = task is not None
        for replica in station.replicas:
            replica.pressure = 0
        while task is not None:
            task.replica.pressure = self.pressure_on(task)
            task = None if request is None else task.elder
        if is_here:
            self.see_replicas(state, station)
        for _ in range(0 if is_here else 6 + (rules.up != NONE) + (station.turn is not None)):
            self.see(state, Seen.REPLICAS, 0)

    def pressure_on(self, task: Task) -> int:
        """1, and as many more as must be served before a task is, or share its server."""
        replica, line = task.replica, task.line
        rules = replica.station.rules
        if rules.discipline == Discipline.SHARED:
            return replica.length
        if task.server is not None or line is None:
            return 1
        is_last_first = rules.discipline == Discipline.LIFO or task.has_started
        ahead = len(line) + 1 - line.place if is_last_first else line.place
        for rank in range(task.rules.rank):
            ahead += len(replica.waiting[rank])
        return 1 + ahead

    def role_of_task(self, state: State, task: Task) -> int:
        return ROLES - 1 if task.is_followed else task.replica.role

    def role_of_replica(self, state: State, replica: Replica) -> int:
        return replica.role
