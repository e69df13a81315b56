"""For schemes that steer a model with clocks by a kernel of their own, as `twisted` does.

A `Guide` names a kernel, which is shown a `Work` before each tick. It writes `work.multipliers`,
and returns ln h. The engine draws the paths and keeps their likelihood ratios, so any guide is
unbiased. A `Design` holds the question, and launches trial paths for a guide that learns.
"""

from collections.abc import Callable

from isframework.base.structs.layout import fields_of
from isframework.base.structs.routines import Entry
from isframework.engines.clocks.features import IS_FOLLOWING, LEVELS_LEFT, TIME_LEFT
from isframework.engines.clocks.layout import Layout
from isframework.engines.clocks.runs import Run
from isframework.engines.clocks.structs import EDGES, SHORT_BANDS, Goal, Steering, Trace, Work
from isframework.engines.clocks.trees import Tick
from isframework.engines.clocks.workspace import Workspace, trace_for
from isframework.estimation.clocks.design import Design, Stock
from isframework.estimation.clocks.guided import Guide, GuidedClocks
from isframework.estimation.clocks.plain import PlainClocks
from isframework.estimation.clocks.settling import Settling
from isframework.estimation.clocks.target import Rung

__all__ = [
    "EDGES",
    "IS_FOLLOWING",
    "LEVELS_LEFT",
    "SHORT_BANDS",
    "TIME_LEFT",
    "Design",
    "Goal",
    "Guide",
    "GuidedClocks",
    "Layout",
    "PlainClocks",
    "Run",
    "Rung",
    "Settling",
    "Steering",
    "Stock",
    "Tick",
    "Trace",
    "Work",
    "Workspace",
    "entry",
    "trace_for",
]


def entry(kernel: Callable[..., float]) -> Entry:
    """Return a `kernel` that takes a `Work` and gives ln h, as a `Steering` holds its guide."""
    return Entry(kernel, fields_of(Steering)["guide"].shape)
