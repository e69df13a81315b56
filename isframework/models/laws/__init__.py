"""Laws of interarrival and service times, with their tails and exact sampling under a tilt."""

from isframework.models.laws.bounded import Deterministic, Discrete, Uniform
from isframework.models.laws.gamma import Erlang, Exponential, Gamma, Hyperexponential
from isframework.models.laws.law import Law, Phases
from isframework.models.laws.tailed import Lognormal, Pareto
from isframework.models.laws.weibull import Weibull

__all__ = [
    "Deterministic",
    "Discrete",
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
