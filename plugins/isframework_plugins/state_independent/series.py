"""Exponential nodes in series, read from a jump model's plain data, and the swap of their rates."""

from typing import NamedTuple, Self

import numpy as np

import isframework as isf


class Series(NamedTuple):
    """Exponential nodes in series, of which one is to fill.

    Attributes:
        rates: The arrival rate, and then each node's rate per server.
        swapped: Those with the arrival rate exchanged for the full rate of the node that fills.
        is_plain: Whether every node is stable, with one server and unlimited room.
    """

    rates: tuple[float, ...]
    swapped: tuple[float, ...]
    is_plain: bool

    @classmethod
    def of(cls, problem: isf.Problem) -> Self | None:
        """Return the series that a `problem` is, if its set is one queue or one sum of queues."""
        if (chain := problem.chain) is None or (form := chain.lowered.rates) is None:
            return None
        nodes, servers, rule = chain.nodes, form.high[1:], problem.overflow.lowered(chain.nodes)
        line = np.eye(nodes + 1, nodes) - np.eye(nodes + 1, nodes, k=-1)
        if rule is None or len(rule.counted) > 1 or not np.array_equal(chain.vectors, line):
            return None
        per_server = (form.axis[1:] == np.arange(nodes)) & (form.shift[1:] == 0)
        if (form.low != 1).any() or form.high[0] > 1 or not per_server[servers > 1].all():
            return None
        if not form.base.all():
            return None
        loads, swapped = form.base[0] / (servers * form.base[1:]), form.base.astype(float)
        node = nodes - 1 - int(np.argmax((loads * rule.counted[0])[::-1]))
        swapped[[0, node + 1]] = servers[node] * form.base[node + 1], form.base[0] / servers[node]
        is_plain = (loads < 1).all() and (servers == 1).all() and np.isinf(chain.limits).all()
        is_plain &= chain.lowered.plain_queues
        return cls(tuple(form.base.tolist()), tuple(swapped.tolist()), bool(is_plain))
