"""Rare overflow probabilities in queueing networks, by importance sampling.

The public API is the names below, and the modules `compiled`, `fields`, `laws` and `testing`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from isframework import fields, laws
from isframework.arrays import Array, Rng
from isframework.check import Check
from isframework.errors import (
    InputError,
    NotApplicableError,
    PluginWarning,
    SchemeError,
    SolverError,
)
from isframework.event import AllQueues, AnyQueue, Event, Overflow, Queue, Total
from isframework.files import load, make, objections
from isframework.hooks import hookimpl
from isframework.laws import Law
from isframework.measure import (
    ChangeOfMeasure,
    GradientTilt,
    HTransform,
    JumpMeasure,
    MixtureTilt,
    OriginalLaw,
    Rates,
    Tilt,
)
from isframework.model import JumpModel, Model, Step
from isframework.paper import Paper, Plot, Table
from isframework.problem import Problem
from isframework.registry import load_plugin, register, registered
from isframework.results import Estimate, Exact
from isframework.sampler import Batch, Sampler
from isframework.scheme import Claim, Scheme, Strategy
from isframework.subsolution import Affine, SoftMin, Subsolution

if TYPE_CHECKING:
    from isframework.simulation.api import estimate
    from isframework.simulation.settings import Settings
    from isframework.solver.api import Growth, classify, exact, exact_work, zero_variance
    from isframework.study.api import compare, load_results
    from isframework.study.catalogue import catalogue
    from isframework.study.comparison import Comparison
    from isframework.study.lab import Lab
    from isframework.study.reproduction import Reproduction, reproduce
    from isframework.study.scaffold import new_plugin
    from isframework.verification.api import Verification, verify
    from isframework.verification.decomposition import Decomposition

# These modules import numba, which takes longer than `isf --help` may. They load on first use.
_LATE = {
    "simulation.api": ["estimate"],
    "simulation.settings": ["Settings"],
    "solver.api": ["Growth", "classify", "exact", "exact_work", "zero_variance"],
    "study.api": ["compare", "load_results"],
    "study.catalogue": ["catalogue"],
    "study.comparison": ["Comparison"],
    "study.lab": ["Lab"],
    "study.reproduction": ["Reproduction", "reproduce"],
    "study.scaffold": ["new_plugin"],
    "verification.api": ["Verification", "verify"],
    "verification.decomposition": ["Decomposition"],
}

__all__ = [
    "Affine",
    "AllQueues",
    "AnyQueue",
    "Array",
    "Batch",
    "ChangeOfMeasure",
    "Check",
    "Claim",
    "Comparison",
    "Decomposition",
    "Estimate",
    "Event",
    "Exact",
    "GradientTilt",
    "Growth",
    "HTransform",
    "InputError",
    "JumpMeasure",
    "JumpModel",
    "Lab",
    "Law",
    "MixtureTilt",
    "Model",
    "NotApplicableError",
    "OriginalLaw",
    "Overflow",
    "Paper",
    "Plot",
    "PluginWarning",
    "Problem",
    "Queue",
    "Rates",
    "Reproduction",
    "Rng",
    "Sampler",
    "Scheme",
    "SchemeError",
    "Settings",
    "SoftMin",
    "SolverError",
    "Step",
    "Strategy",
    "Subsolution",
    "Table",
    "Tilt",
    "Total",
    "Verification",
    "catalogue",
    "classify",
    "compare",
    "estimate",
    "exact",
    "exact_work",
    "fields",
    "hookimpl",
    "laws",
    "load",
    "load_plugin",
    "load_results",
    "make",
    "new_plugin",
    "objections",
    "register",
    "registered",
    "reproduce",
    "verify",
    "zero_variance",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _LATE.items():
            if name in names:
                return getattr(import_module(f"isframework.{module}"), name)
        raise AttributeError(f"module 'isframework' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
