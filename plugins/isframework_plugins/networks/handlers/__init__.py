"""A network as a `ClockModel`. Each feature has a file, which builds on those before it.

A request makes attempts, one at a time, and an attempt has a task at a node. In order: `replicas`,
`disciplines`, `tasks`, `dispatch`, `hedging`, `requests`, `routing`, `breakdowns`, `sources`,
`timetables` and `summary`. `rules` holds the numbers that they go by, and `records` the state.
"""

from isframework_plugins.networks.handlers.model import NetworkClocks

__all__ = ["NetworkClocks"]
