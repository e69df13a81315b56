"""The life of a request: its attempts, their timeouts, and its retries."""

from isframework_plugins.networks.handlers.hedging import Hedging
from isframework_plugins.networks.handlers.records import Request, State, Station, Task
from isframework_plugins.networks.handlers.rules import NONE

FULL, ABANDONED, TIMEOUT = range(3)


class Requests(Hedging):
    forgets: bool
    counts_customers: bool

    def send(self, state: State, request: Request) -> None:
        """Make an attempt."""
        if request.source.timeout != NONE:
            state.start(request.source.timeout, request)
        self.enter(state, request, state.stations[request.source.to])

    def enter(self, state: State, request: Request, station: Station) -> None:
        if not self.dispatches(state, request, station):
            self.fail(state, request, FULL)
        elif self.forgets:
            self.forget(state, request)

    def forget(self, state: State, request: Request) -> None:
        """Let a task run on by itself, if what becomes of its request can make no difference."""
        source, task = request.source, request.tasks
        if task is None or not task.rules.is_last or request.is_followed or request.held:
            return
        is_watched = source.cancels or request.tries < source.retries
        is_watched |= self.counts_customers and request.counts
        if request.is_awaited and (source.population or (source.timeout != NONE and is_watched)):
            return
        request.tasks, task.request = None, None
        if task.rules.alike is not None:
            task.rules = task.rules.alike
        self.succeed(state, request)

    def succeed(self, state: State, request: Request) -> None:
        self.end_request(state, request)
        state.leave(request)

    def fail(self, state: State, request: Request, cause: int) -> None:
        """End an attempt that has no task left, and retry if that is allowed."""
        source, station = request.source, request.station
        assert station is not None
        if request.tries == source.retries or not request.is_awaited:
            self.end_request(state, request)
            state.lose(request, station.rules.number, cause)
            return
        self.release(state, request)
        if source.timeout != NONE:
            state.cancel(source.timeout, request)
        state.start(source.backoffs[min(request.tries, len(source.backoffs) - 1)], request)
        state.present += 1
        self.count_retried(state, request, -1)
        request.tries, request.station, request.done = request.tries + 1, None, 0
        self.count_retried(state, request, 1)

    def count_retried(self, state: State, request: Request, change: int) -> None:
        if request.tries:
            state.scratch.retried[min(request.source.retries - request.tries, 2)] += change

    def end_request(self, state: State, request: Request) -> None:
        source, scratch = request.source, state.scratch
        self.release(state, request)
        if source.population and request.is_awaited:
            state.start(source.arrivals[0], source.number)
        scratch.wasted -= not request.is_awaited
        self.count_retried(state, request, -1)

    def release(self, state: State, request: Request) -> None:
        """Free the servers that an attempt has held on its way."""
        while request.held is not None:
            task = request.held
            request.held, task.elder = task.elder, None
            self.remove(state, task)

    def retry(self, state: State, request: Request) -> None:
        state.present -= 1
        self.send(state, request)

    def give_up(self, state: State, task: Task) -> None:
        request = task.request
        assert request is not None
        self.remove_tasks(state, request)
        self.fail(state, request, ABANDONED)

    def time_out(self, state: State, request: Request) -> None:
        if request.source.cancels:
            self.remove_tasks(state, request)
        else:
            self.waste(state, request)
        self.fail(state, request, TIMEOUT)

    def waste(self, state: State, request: Request) -> None:
        """Hand an attempt's tasks over to a request that nobody awaits."""
        wasted = state.new(Request)
        wasted.source, wasted.size, wasted.station = request.source, request.size, request.station
        wasted.counts, wasted.done = request.counts, request.done
        wasted.tasks, wasted.held = request.tasks, request.held
        for task in (request.tasks, request.held):
            while task is not None:
                task.is_followed &= not request.is_followed
                task.request, task = wasted, task.elder
        request.tasks, request.held = None, None
        state.scratch.wasted += 1
        if self.forgets:
            self.forget(state, wasted)
