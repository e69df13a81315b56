"""What happens when a clock rings. Nothing here draws a time.

A step is `next_clock`, then `ring`, and then a `wind` of each clock that `take_wanted` hands out,
with a time from any law that the caller likes. `plain_time` is the model's own.
"""

from isframework import Array
from isframework.compiled import inline, uniform
from isframework_plugins.clocks.curves import exponential, level_at, time_at, unsigned
from isframework_plugins.clocks.path import STOPPED, Path, is_cramped, stop
from isframework_plugins.clocks.tables import BLOCK, DROP, OUTSIDE, PATIENCE, SOURCE, Net


@inline
def ring(net: Net, path: Path, clock: int, stream: Array) -> None:
    """Move the customers of a `path` of `net` as a `clock` says, at `head.now`.

    Routes, batches and modes are drawn from `stream`.
    """
    head, entry = path.head[0], path.records[clock]
    kind = net.kinds[entry.kind]
    if kind.role == PATIENCE:
        head.marked += net.stations[kind.node].on_quit
        _leave_line(path, kind.node, clock)
        _depart(net, path, clock, OUTSIDE)
        return
    outcome = choose(net, path, kind.row, stream)
    if kind.role == SOURCE:
        want(path, clock, entry.kind if outcome > 0 else -outcome)
        arrive(net, path, kind.node, max(outcome, 0))
        return
    target = unsigned(max(outcome, 0))
    if outcome == OUTSIDE:
        head.counted += net.rules[0].on_exit
        head.marked += net.rules[0].on_exit and head.now - entry.born > net.rules[0].promise
    elif target != kind.node and path.queues[target].length >= net.stations[target].capacity:
        if net.stations[target].when_full != DROP:
            _hold(net, path, clock, target)
            return
        head.marked += net.stations[target].on_full
        outcome = OUTSIDE
    _depart(net, path, clock, outcome)


@inline
def choose(net: Net, path: Path, row: int, stream: Array) -> int:
    """Return a draw from `stream` of a `row` of `net`, and weigh the `path` if it is boosted."""
    first = net.rows[unsigned(row)]
    count = net.rows[unsigned(row + 1)] - first
    choices = net.choices[path.head[0].boosted]
    if count == 1:
        return int(choices[first].value)
    point = uniform(stream) * count
    column = unsigned(point)
    choice = choices[first + column]
    choice = choices[first + (column if point - column < choice.keep else choice.other)]
    path.head[0].weight *= choice.ratio
    return int(choice.value)


@inline
def arrive(net: Net, path: Path, node: int, count: int) -> None:
    """Offer `count` customers from outside to a `node` of a `path` of `net`."""
    head, queue, station = path.head[0], path.queues[node], net.stations[node]
    entering = min(count, station.capacity - queue.length)
    head.counted += net.rules[0].on_offer * count
    head.marked += station.on_full * (count - entering)
    head.population += entering
    while entering and (station.named or queue.busy < station.servers) and not is_cramped(path):
        _join(net, path, _new_customer(net, path), node)
        entering -= 1
    queue.length += entering


@inline
def want(path: Path, clock: int, kind: int) -> None:
    """Begin a `clock` of some `kind` on a `path`, and list it as needing a time."""
    entry = path.records[clock]
    entry.kind, entry.start, entry.mark = kind, path.head[0].now, 0
    list_wanted(path, clock)


@inline
def list_wanted(path: Path, clock: int) -> None:
    """List a `clock` of a `path` as needing a time, whatever its age."""
    path.wanted[unsigned(path.head[0].wanted)] = clock
    path.head[0].wanted += 1


@inline
def take_wanted(path: Path) -> int:
    """Return a clock of a `path` that needs a time. Call it while `head.wanted` is not 0."""
    path.head[0].wanted -= 1
    clock: int = path.wanted[unsigned(path.head[0].wanted)]
    return clock


@inline
def plain_time(net: Net, path: Path, clock: int, stream: Array) -> float:
    """Return the time that a `clock` of a `path` has left, drawn from `stream` as `net` would."""
    entry = path.records[clock]
    kind, age, level = net.kinds[entry.kind], path.head[0].now - entry.start, exponential(stream)
    if kind.curve < 0:
        return float(level * kind.mean)
    if age > 0:
        level += level_at(net.curves, kind.curve, age)
    return max(time_at(net.curves, kind.curve, level) - float(age), 0.0)


@inline
def _depart(net: Net, path: Path, customer: int, target: int) -> None:
    """Move a customer on. Then the one who was blocked longest takes its place, and so on."""
    while True:
        kind = net.kinds[path.records[customer].kind]
        queue = path.queues[kind.node]
        stop(net, path, customer)
        queue.length -= 1
        if kind.role != PATIENCE:
            queue.busy -= 1
            if queue.length > queue.busy:
                _serve(net, path, _next_in_line(net, path, kind.node), kind.node)
        if target == OUTSIDE:
            path.head[0].population -= 1
            _release(net, path, customer)
        else:
            _join(net, path, customer, unsigned(target))
        if target == kind.node or not queue.first_blocked:
            return
        customer, target = queue.first_blocked, kind.node
        queue.first_blocked = path.records[customer].after


@inline
def _hold(net: Net, path: Path, customer: int, target: int) -> None:
    """Keep a customer on its server, because the node that it was sent to is full."""
    entry, queue = path.records[customer], path.queues[target]
    if net.stations[target].when_full != BLOCK:
        path.head[0].counted += net.stations[net.kinds[entry.kind].node].on_wait
        want(path, customer, entry.kind)
        return
    stop(net, path, customer)
    if queue.first_blocked:
        path.records[queue.last_blocked].after = customer
    else:
        queue.first_blocked = customer
    queue.last_blocked, entry.after = customer, 0


@inline
def _join(net: Net, path: Path, customer: int, node: int) -> None:
    entry, queue, station = path.records[customer], path.queues[node], net.stations[node]
    queue.length += 1
    entry.start = path.head[0].now
    if queue.busy < station.servers:
        _serve(net, path, customer, node)
    elif not station.named:
        _release(net, path, customer)
    else:
        path.records[queue.last].after = customer
        entry.before, entry.after, entry.kind = queue.last, 0, station.service
        queue.first, queue.last = queue.first or customer, customer
        if station.patience >= 0:
            want(path, customer, station.patience)


@inline
def _serve(net: Net, path: Path, customer: int, node: int) -> None:
    head, station = path.head[0], net.stations[node]
    if station.on_wait:
        head.counted += 1
        head.marked += head.now - path.records[customer].start > net.rules[0].promise
    path.queues[node].busy += 1
    want(path, customer, station.service)


@inline
def _next_in_line(net: Net, path: Path, node: int) -> int:
    if not net.stations[node].named:
        return _new_customer(net, path)
    customer: int = path.queues[node].first
    _leave_line(path, node, customer)
    return customer


@inline
def _leave_line(path: Path, node: int, customer: int) -> None:
    entry, queue = path.records[customer], path.queues[node]
    path.records[entry.before].after, path.records[entry.after].before = entry.after, entry.before
    queue.first = queue.first if entry.before else entry.after
    queue.last = queue.last if entry.after else entry.before


@inline
def _new_customer(net: Net, path: Path) -> int:
    head = path.head[0]
    customer: int = head.free
    if customer:
        head.free = path.records[customer].after
    else:
        customer = unsigned(head.used)
        head.used += 1
    entry = path.records[customer]
    entry.place, entry.born = STOPPED, head.now
    if net.rules[0].aged:
        path.records[head.youngest].younger = customer
        entry.older, entry.younger = head.youngest, 0
        head.oldest, head.youngest = head.oldest or customer, customer
    return customer


@inline
def _release(net: Net, path: Path, customer: int) -> None:
    head, entry = path.head[0], path.records[customer]
    entry.after, head.free = head.free, customer
    if net.rules[0].aged:
        path.records[entry.older].younger = entry.younger
        path.records[entry.younger].older = entry.older
        head.oldest = head.oldest if entry.older else entry.younger
        head.youngest = head.youngest if entry.younger else entry.older
