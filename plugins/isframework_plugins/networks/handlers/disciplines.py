"""Who is served when: the lines, priorities, interruption, sharing, and servers that help out."""

from isframework_plugins.networks.handlers.records import Replica, State, Task, Ticket
from isframework_plugins.networks.handlers.replicas import Replicas
from isframework_plugins.networks.handlers.rules import NONE, Discipline


class Disciplines(Replicas):
    def has_free_server(self, replica: Replica) -> bool:
        station = replica.station
        is_shared = station.rules.discipline == Discipline.SHARED
        return not replica.is_down and (is_shared or replica.busy < station.servers)

    def join(self, state: State, task: Task) -> None:
        """Serve a new task, or let it wait."""
        replica = task.replica
        rules = replica.station.rules
        if self.has_free_server(replica):
            self.serve(state, task, replica)
            self.share(state, replica)
            return
        if rules.is_helped and self.finds_help(state, task):
            return
        self.stand(task, task.rules.rank)
        if task.rules.patience != NONE:
            state.start(task.rules.patience, task)
        if rules.discipline == Discipline.PREEMPTIVE:
            self.refill(state, replica)

    def finds_help(self, state: State, task: Task) -> bool:
        """Serve a task at a free helper, or else give it a ticket for each, and say which."""
        helpers = task.replica.station.rules.helpers
        for node in helpers:
            if self.has_free_server(state.stations[node].replicas[0]):
                self.serve(state, task, state.stations[node].replicas[0])
                return True
        for node in helpers:
            ticket, line = state.new(Ticket), state.stations[node].tickets
            assert line is not None
            ticket.task, ticket.later, task.tickets = task, task.tickets, ticket
            line.append(ticket)
        return False

    def refill(self, state: State, replica: Replica) -> None:
        """Put the servers of a replica to work, after any change."""
        rules = replica.station.rules
        while not replica.is_down and (replica.length > replica.busy or rules.helps):
            task = self.next_in_line(replica)
            if task is None:
                break
            if not (self.has_free_server(replica) or self.interrupts(state, task)):
                break
            self.serve(state, task, replica)
        self.share(state, replica)

    def next_in_line(self, replica: Replica) -> Task | None:
        rules, tickets = replica.station.rules, replica.station.tickets
        for rank in range(rules.ranks):
            line = replica.waiting[rank]
            if (
                rules.discipline == Discipline.PREEMPTIVE
                and replica.waiting[2 * rules.ranks + rank]
            ):
                return replica.waiting[2 * rules.ranks + rank].last
            if line:
                return line.last if rules.discipline == Discipline.LIFO else line.first
        return None if tickets is None or tickets.first is None else tickets.first.task

    def interrupts(self, state: State, task: Task) -> bool:
        """Pause the last task in service that ranks below this one, and say if there was one."""
        replica = task.replica
        rules = replica.station.rules
        if rules.discipline == Discipline.PREEMPTIVE:
            for rank in range(rules.ranks - 1, task.rules.rank, -1):
                victim = replica.waiting[rules.ranks + rank].last
                if victim is not None:
                    state.pause(victim.rules.service, victim)
                    self.stand(victim, 2 * rules.ranks + rank)
                    victim.server = None
                    replica.busy -= 1
                    return True
        return False

    def serve(self, state: State, task: Task, server: Replica) -> None:
        rules = task.replica.station.rules
        if task.has_started:
            state.resume(task.rules.service, task)
        else:
            if task.line is not None and task.rules.patience != NONE:
                state.cancel(task.rules.patience, task)
            self.return_tickets(state, task)
            state.serve(task)
            self.begin_service(state, task, server)
        is_listed = rules.discipline == Discipline.PREEMPTIVE
        self.stand(task, rules.ranks + task.rules.rank if is_listed else NONE)
        task.has_started, task.server = True, server
        server.busy += 1

    def begin_service(self, state: State, task: Task, server: Replica) -> None:
        speed = task.replica.station.rules.work_rate
        if speed:
            state.after(task.size / speed, task.rules.service, task, server.speed)
        else:
            state.start(task.rules.service, task, 1, server.speed)

    def share(self, state: State, replica: Replica) -> None:
        """Set the speed of a replica that is shared, or that can break."""
        if replica.speed is not None:
            station = replica.station
            is_shared = station.rules.discipline == Discipline.SHARED
            speed = min(1.0, station.servers / max(replica.busy, 1)) if is_shared else 1.0
            state.set_speed(replica.speed, 0.0 if replica.is_down else speed)

    def stand(self, task: Task, line: int) -> None:
        """Move a task to one of its replica's lines, or to none."""
        if task.line is not None:
            task.line.remove(task)
            task.line = None
        if line != NONE:
            task.line = task.replica.waiting[line]
            task.line.append(task)

    def return_tickets(self, state: State, task: Task) -> None:
        while task.tickets is not None:
            ticket = task.tickets
            task.tickets = ticket.later
            state.free(ticket)
