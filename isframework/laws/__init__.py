"""Laws of interarrival and service times, with their tails and exact sampling under a tilt."""

from isframework.laws.bounded import Deterministic, Discrete, Uniform
from isframework.laws.gamma import Erlang, Exponential, Gamma, Hyperexponential
from isframework.laws.law import Doubt, Law, Phases
from isframework.laws.measured.empirical import Empirical
from isframework.laws.measured.histogram import Histogram
from isframework.laws.mixture import Mixture
from isframework.laws.phase_type import PhaseType
from isframework.laws.scaled import Scaled
from isframework.laws.scipy_law import Scipy
from isframework.laws.sum import Sum
from isframework.laws.tailed import Lognormal, Pareto
from isframework.laws.weibull import Weibull

__all__ = [
    "Deterministic",
    "Discrete",
    "Doubt",
    "Empirical",
    "Erlang",
    "Exponential",
    "Gamma",
    "Histogram",
    "Hyperexponential",
    "Law",
    "Lognormal",
    "Mixture",
    "Pareto",
    "PhaseType",
    "Phases",
    "Scaled",
    "Scipy",
    "Sum",
    "Uniform",
    "Weibull",
]
