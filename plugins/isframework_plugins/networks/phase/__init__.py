"""The exact chain of a network whose laws are all of phase type."""

from isframework_plugins.networks.phase.chain import PhaseChain

__all__ = ["PhaseChain"]
