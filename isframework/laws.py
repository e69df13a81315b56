"""The built-in laws of interarrival and service times."""

from isframework.models.laws import (
    Deterministic,
    Discrete,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Law,
    Lognormal,
    Pareto,
    Phases,
    Uniform,
    Weibull,
)
from isframework.plugin.measured.empirical import Empirical

__all__ = [
    "Deterministic",
    "Discrete",
    "Empirical",
    "Erlang",
    "Exponential",
    "Gamma",
    "Hyperexponential",
    "Law",
    "Lognormal",
    "Pareto",
    "Phases",
    "Uniform",
    "Weibull",
]
