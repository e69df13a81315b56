"""Replicas that break and are repaired."""

from isframework_plugins.networks.handlers.records import Replica, State, Station
from isframework_plugins.networks.handlers.routing import Routing

STARTS_DOWN = 1
"""The branch by which a replica starts broken."""


class Breakdowns(Routing):
    def begin_breakdowns(self, state: State, station: Station) -> None:
        rules = station.rules
        for place in range(rules.copies - 1, -1, -1):
            replica = station.replicas[place]
            if rules.down_share and state.chance(STARTS_DOWN, rules.down_share):
                self.flip(state, replica)
            state.start(rules.repair if replica.is_down else rules.up, replica, 1, None, True)

    def break_or_mend(self, state: State, replica: Replica) -> None:
        rules = replica.station.rules
        self.flip(state, replica)
        state.start(rules.repair if replica.is_down else rules.up, replica)

    def flip(self, state: State, replica: Replica) -> None:
        replica.is_down = not replica.is_down
        replica.station.down += 1 if replica.is_down else -1
        self.reorder(replica)
        self.refill(state, replica)
        for node in replica.station.rules.helpers:
            self.refill(state, state.stations[node].replicas[0])
