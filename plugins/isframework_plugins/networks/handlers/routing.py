"""Where an attempt goes when a service ends: joins, routes, blocking and held servers."""

from isframework_plugins.networks.handlers.records import Request, State, Task
from isframework_plugins.networks.handlers.requests import Requests
from isframework_plugins.networks.handlers.rules import NONE, Dispatch, WhenFull


class Routing(Requests):
    def finish(self, state: State, task: Task) -> None:
        request, station = task.request, task.replica.station
        if station.rules.hedge != NONE:
            self.end_hedge(state, task)
        if request is not None and station.rules.dispatch == Dispatch.ALL:
            request.done += 1
        if request is None or 0 < request.done < station.rules.need:
            self.remove(state, task)
            return
        targets = task.rules.targets
        to = targets[state.branch(task.rules.route, task.rules.chances) if len(targets) > 1 else 0]
        if to == NONE or not self.is_held_up(state, task, request, to):
            self.go_on(state, task, request, to)

    def is_held_up(self, state: State, task: Task, request: Request, to: int) -> bool:
        """Block a task, or serve it again, if the next node is full and does not drop."""
        target = state.stations[to]
        if target.rules.when_full == WhenFull.DROP or target is task.replica.station:
            return False
        if not self.is_full(target.replicas[0], request):
            return False
        if target.blocked is not None:
            task.line = target.blocked
            task.line.append(task)
        elif task.server is not None:
            self.begin_wait(state, task)
            state.serve(task)
            self.begin_service(state, task, task.server)
        return True

    def go_on(self, state: State, task: Task, request: Request, to: int) -> None:
        rules = task.replica.station.rules
        if rules.holds and to != NONE:
            self.hold(state, task, request)
        else:
            self.remove(state, task)
        while request.tasks is not None and rules.lets_stragglers_finish:
            straggler = request.tasks
            self.detach(straggler)
            straggler.request = None
            straggler.is_followed &= not request.is_followed
        self.remove_tasks(state, request)
        if to == NONE:
            self.succeed(state, request)
        else:
            self.enter(state, request, state.stations[to])

    def hold(self, state: State, task: Task, request: Request) -> None:
        """Let a task keep its server and its place until its attempt ends."""
        self.detach(task)
        self.stand(task, NONE)
        task.is_held, task.elder, request.held = True, request.held, task
        if task.rules.is_counted and self.counts_all_replicas:
            self.count(state, task.replica, -1)

    def unblock(self, state: State) -> None:
        """Move blocked tasks on, first blocked first, while there is room."""
        while state.scratch.has_freed_room:
            state.scratch.has_freed_room = False
            for station in state.stations:
                task = None if station.blocked is None else station.blocked.first
                if task is None or task.request is None:
                    continue
                if not self.is_full(station.replicas[0], task.request):
                    self.go_on(state, task, task.request, station.rules.number)
                    state.scratch.has_freed_room = True
                    break
