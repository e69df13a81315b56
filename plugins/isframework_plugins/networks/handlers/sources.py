"""Where requests come from: renewal streams, rates that switch, and populations of users."""

from isframework_plugins.networks.handlers.breakdowns import Breakdowns
from isframework_plugins.networks.handlers.records import Feed, Request, State, Switch, Task
from isframework_plugins.networks.handlers.rules import NONE, SourceRules


class Sources(Breakdowns):
    round: float
    counted_from: float
    counted_until: float
    """The part of a round in which a request must arrive, to count."""
    counts_each_alone: bool
    """Whether a request's share of the answer rests on its present attempt and on nothing else."""

    def begin_source(self, state: State, feed: Feed, has_just_fired: bool) -> None:
        """Start a source as a random instant finds it, or else as one of its arrivals does."""
        rules = feed.rules
        if rules.population:
            state.start(
                rules.arrivals[0], rules.number, rules.population - has_just_fired, None, True
            )
        elif len(rules.shares) > 1:
            shares = rules.arrival_shares if has_just_fired else rules.shares
            self.enter_mode(state, feed, state.branch(rules.mode_choice, shares))
        else:
            state.start(rules.arrivals[0], feed, 1, None, not has_just_fired)

    def enter_mode(self, state: State, feed: Feed, mode: int) -> None:
        rules, feed.mode = feed.rules, mode
        if rules.arrivals[mode] != NONE:
            state.start(rules.arrivals[mode], feed)
        for other in range(len(rules.switches)):
            if rules.switches[mode][other] != NONE:
                state.start(rules.switches[mode][other], state.switches[rules.number][other])

    def leave_mode(self, state: State, feed: Feed) -> None:
        rules, mode = feed.rules, feed.mode
        if rules.arrivals[mode] != NONE:
            state.cancel(rules.arrivals[mode], feed)
        for other in range(len(rules.switches)):
            if rules.switches[mode][other] != NONE:
                state.cancel(rules.switches[mode][other], state.switches[rules.number][other])

    def switch(self, state: State, switch: Switch) -> None:
        self.leave_mode(state, switch.feed)
        self.enter_mode(state, switch.feed, switch.mode)

    def arrive(self, state: State, feed: Feed) -> None:
        if self.do_arrivals_matter(state):
            state.start(feed.rules.arrivals[feed.mode], feed)
            self.send_batch(state, feed.rules)

    def stop_thinking(self, state: State, source: int) -> None:
        if self.do_arrivals_matter(state):
            self.send_batch(state, state.feeds[source].rules)

    def do_arrivals_matter(self, state: State) -> bool:
        """They do not, on a path that follows a request which none of them can overtake."""
        request, task = state.followed(Request), state.followed(Task)
        if request is not None:
            task = request.tasks
        if task is None or not self.counts_each_alone:
            return True
        return not task.replica.station.rules.is_overtake_free

    def send_batch(self, state: State, rules: SourceRules) -> None:
        for _ in range(1 if rules.batch == NONE else int(state.draw(rules.batch) + 0.5)):
            self.send(state, self.new_request(state, rules))

    def new_request(self, state: State, rules: SourceRules) -> Request:
        counts = rules.is_counted
        if self.counted_until:
            counts &= self.counted_from <= state.now % self.round < self.counted_until
        request = state.arrive(Request, counts)
        request.source, request.counts, request.is_awaited = rules, counts, True
        if rules.size_draw != NONE:
            request.size = state.draw(rules.size_draw)
        return request
