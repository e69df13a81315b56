"""Which replicas an attempt is sent to."""

from isframework_plugins.networks.handlers.records import Replica, Request, State, Station
from isframework_plugins.networks.handlers.rules import NONE, Dispatch
from isframework_plugins.networks.handlers.tasks import Tasks

NEAR_LONGEST = 3
"""So many lengths from the longest down are options of their own, which a sampler can steer."""


class Dispatching(Tasks):
    def dispatches(self, state: State, request: Request, station: Station) -> bool:
        """Give an attempt its tasks at a node, and say whether there was room."""
        rules, is_sent_back = station.rules, request.station is station
        request.station, request.done = station, 0
        if rules.dispatch == Dispatch.ALL:
            return self.fans_out(state, request, station)
        replica = self.chosen(state, station, request.is_followed)
        if replica is None or (self.is_full(replica, request) and not is_sent_back):
            return False
        self.give_task(state, request, replica)
        return True

    def give_task(self, state: State, request: Request, replica: Replica) -> None:
        task = self.admit(state, request, replica)
        if replica.station.rules.hedge != NONE:
            state.start(replica.station.rules.hedge, task)

    def in_sight(self, station: Station) -> int:
        """How many replicas may be chosen. They are the first of the node's."""
        return station.rules.copies - station.down * station.rules.avoids_down

    def fans_out(self, state: State, request: Request, station: Station) -> bool:
        count, with_room = self.in_sight(station), 0
        for place in range(count):
            with_room += not self.is_full(station.replicas[place], request)
        if with_room < station.rules.need or (with_room < count and not station.rules.is_partial):
            return False
        for place in range(count - 1, -1, -1):  # One that grows moves back, past those that have.
            if not self.is_full(station.replicas[place], request):
                self.give_task(state, request, station.replicas[place])
        return True

    def chosen(self, state: State, station: Station, is_followed: bool) -> Replica | None:
        rules, count = station.rules, self.in_sight(station)
        if rules.copies == 1 or count == 0 or (count == 1 and station.turn is None):
            return station.replicas[0] if count else None
        while station.turn is not None:
            replica = station.turn
            station.turn = replica.neighbour
            if not (replica.is_down and rules.avoids_down):
                return replica
        place = 0
        if rules.dispatch != Dispatch.SHORTEST:
            place = self.drawn_place(state, station, count, rules.choice + is_followed)
        if rules.dispatch != Dispatch.RANDOM:
            length = station.keys[place]
            low = self.shorter(station, length, 0, place)
            place = low + state.pick(self.shorter(station, length + 1, place, count) - low)
        return station.replicas[place]

    def drawn_place(self, state: State, station: Station, count: int, branch: int) -> int:
        """A place at random, or the lower of two, drawn first by its distance from the longest."""
        chances, bounds = state.scratch.chances, state.scratch.bounds
        pairs, bounds[0] = station.rules.dispatch == Dispatch.TWO_CHOICES, count
        for gap in range(NEAR_LONGEST + 1):
            length = station.keys[count - 1] - gap if gap < NEAR_LONGEST else 0
            bounds[gap + 1] = self.shorter(station, length, 0, bounds[gap])
            above = self.ways(count - bounds[gap], pairs)
            chances[gap] = self.ways(count - bounds[gap + 1], pairs) - above
        gap = state.branch(branch, chances)
        if pairs and gap < NEAR_LONGEST:
            return bounds[gap + 1]  # They are of one length, and such ties are drawn afterwards.
        way = self.ways(count - bounds[gap], pairs) + state.pick(int(chances[gap]))
        return count - 1 - (int((1 + (1 + 8 * way) ** 0.5) / 2) if pairs else way)

    def ways(self, replicas: int, pairs: bool) -> int:
        return replicas * (replicas - 1) // 2 if pairs else replicas
