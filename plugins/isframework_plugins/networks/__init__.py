"""The built-in models, with the events and laws that their problem files use."""

import isframework as isf
from isframework import laws
from isframework_plugins.networks.general import (
    GeneralTandem,
    general_tandem,
    objection_to_tilting,
)
from isframework_plugins.networks.markov import Jackson, Network, Tandem
from isframework_plugins.networks.network import QueueNetwork, plain_network
from isframework_plugins.networks.nodes import Node
from isframework_plugins.networks.sources import Source

__all__ = [
    "GeneralTandem",
    "Jackson",
    "Network",
    "Node",
    "QueueNetwork",
    "Source",
    "Tandem",
    "general_tandem",
    "objection_to_tilting",
    "plain_network",
]


@isf.hookimpl
def register_models() -> list[type[isf.Model]]:
    return [Tandem, Jackson, GeneralTandem, QueueNetwork]


@isf.hookimpl
def register_events() -> list[type[isf.Event]]:
    return [isf.Total, isf.Queue, isf.AnyQueue, isf.AllQueues, isf.Loss, isf.Delay, isf.CycleLength]


@isf.hookimpl
def register_laws() -> list[type[isf.Law]]:
    return [getattr(laws, name) for name in laws.__all__ if name not in ("Doubt", "Law", "Phases")]
