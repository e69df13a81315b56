"""Rates and numbers of servers that change at fixed times."""

from isframework_plugins.networks.handlers.records import Feed, State, Station
from isframework_plugins.networks.handlers.rules import Timetable
from isframework_plugins.networks.handlers.sources import Sources


class Timetables(Sources):
    def present_slot(self, state: State, timetable: Timetable) -> tuple[int, float]:
        """The slot that the present lies in, and the time until it ends."""
        slot, left = 0, timetable.durations[0] - state.now % timetable.round
        while left <= 0 and slot + 1 < len(timetable.durations):
            slot += 1
            left += timetable.durations[slot]
        return slot, max(left, 0.0)

    def begin_rates(self, state: State, feed: Feed, slots: Timetable) -> None:
        slot, left = self.present_slot(state, slots)
        self.enter_mode(state, feed, slot)
        state.after(left, slots.clock, feed)

    def change_rate(self, state: State, feed: Feed) -> None:
        slots = feed.rules.slots
        assert slots is not None
        self.leave_mode(state, feed)
        self.enter_mode(state, feed, (feed.mode + 1) % len(slots.durations))
        state.after(slots.durations[feed.mode], slots.clock, feed)

    def begin_shifts(self, state: State, station: Station, shifts: Timetable) -> None:
        station.slot, left = self.present_slot(state, shifts)
        station.servers = station.rules.servers[station.slot]
        state.after(left, shifts.clock, station)

    def change_shift(self, state: State, station: Station) -> None:
        """A server that goes off finishes its task."""
        shifts = station.rules.shifts
        assert shifts is not None
        station.slot = (station.slot + 1) % len(shifts.durations)
        station.servers = station.rules.servers[station.slot]
        state.after(shifts.durations[station.slot], shifts.clock, station)
        for replica in station.replicas:
            self.refill(state, replica)
