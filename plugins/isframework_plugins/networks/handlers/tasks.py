"""How a task comes to a replica, and how it goes."""

from isframework_plugins.networks.handlers.disciplines import Disciplines
from isframework_plugins.networks.handlers.records import Replica, Request, State, Task


class Tasks(Disciplines):
    def is_full(self, replica: Replica, request: Request) -> bool:
        rules = replica.station.rules
        is_taken = replica.length >= rules.classes[request.source.group].capacity
        return is_taken or replica.size + request.size > rules.room

    def admit(self, state: State, request: Request, replica: Replica) -> Task:
        rules, task = replica.station.rules, state.new(Task)
        task.request, task.replica, task.size = request, replica, request.size
        task.rules, task.is_followed = rules.classes[request.source.group], request.is_followed
        task.elder = request.tasks
        if request.tasks is not None:
            request.tasks.younger = task
        request.tasks = task
        self.resize(state, task, 1)
        self.begin_wait(state, task)
        self.join(state, task)
        return task

    def begin_wait(self, state: State, task: Task) -> None:
        if task.rules.is_timed and task.request is not None and task.request.counts:
            state.wait(task, task.replica.station.rules.number)

    def detach(self, task: Task) -> None:
        """Take a task off the list of its request."""
        if task.elder is not None:
            task.elder.younger = task.younger
        if task.younger is not None:
            task.younger.elder = task.elder
        elif task.request is not None and task.request.tasks is task:
            task.request.tasks = task.elder
        if task.twin is not None:
            task.twin.twin = None
        task.elder, task.younger, task.twin = None, None, None

    def remove(self, state: State, task: Task) -> None:
        """Take a task away, even from service. Its server is refilled at once."""
        server, blocked = task.server, task.replica.station.blocked
        self.detach(task)
        self.return_tickets(state, task)
        self.resize(state, task, -1)
        if blocked is not None and len(blocked):
            state.scratch.has_freed_room = True
        state.free(task)
        if server is not None:
            server.busy -= 1
            self.refill(state, server)

    def remove_tasks(self, state: State, request: Request) -> None:
        while request.tasks is not None:
            self.remove(state, request.tasks)
