"""The compiled dynamics of networks with any laws. `dynamics` says how a kernel takes a step."""

from isframework_plugins.clocks.plain import PlainClocks

__all__ = ["PlainClocks"]
