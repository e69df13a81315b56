"""The scheme that sums the product form of a Jackson network."""

import attrs
import numpy as np

import isframework as isf
from isframework import Array
from isframework_plugins.formula import Formula
from isframework_plugins.networks import Network, QueueNetwork
from isframework_plugins.networks.product_form import (
    SETS,
    convolve,
    is_markovian,
    log_tails,
    log_terms,
    thresholds_of,
)

_ROUNDING = 1e-12  # A bound on the relative error, for each unit of the answer's logarithm.


@attrs.frozen
class ProductForm(isf.Scheme):
    """Gives the long-run fraction of time in a set at once, on a Jackson network of any size.

    Example:
        >>> model = {"kind": "tandem", "arrival": 1, "service": [2]}
        >>> event = {"kind": "total", "level": 10, "ask": "long-run"}
        >>> round(1 / float(isf.estimate({"model": model, "event": event}, "product-form")))
        1024
    """

    citation = 'Jackson (1957), "Networks of waiting lines", Operations Research 5(4)'

    def answers_whole(self, problem: isf.Problem) -> bool:
        return True

    def objection(self, problem: isf.Problem) -> str | None:
        stock = any(isf.is_stock(problem.event, kind) for kind in SETS)
        if not stock or problem.overflow.ask != "long-run":
            return 'it needs the total, queue, any or all event, with ask = "long-run"'
        if (model := _jackson(problem.model)) is None:
            return "it needs Poisson arrivals, exponential services and unlimited room and patience"
        if not ((model.loads > 0) & (model.loads < 1)).all():
            return "it needs a load between 0 and 1 at every node"
        return None

    def claim(self, problem: isf.Problem) -> isf.Claim:
        return isf.Claim.BOUNDED if isf.is_stock(self, ProductForm) else isf.Claim.NONE

    def build(self, problem: isf.Problem) -> isf.Sampler:
        model, event = _jackson(problem.model), problem.overflow
        assert model is not None
        if isinstance(event, isf.Total):
            log_value = _log_total(model, event.level)
        else:
            log_value = _log_thresholds(model, thresholds_of(event, model.nodes), event)
        return Formula(log_value, _ROUNDING * (1000 + abs(log_value)))


def _jackson(model: isf.Model) -> Network | QueueNetwork | None:
    """The model, in a form that gives its loads, if it is a Jackson network."""
    if isinstance(model, Network):
        return model if model.is_as_built and np.isinf(model.limits).all() else None
    form = isf.form_of(model, QueueNetwork)
    if not (form and isf.is_stock(form, QueueNetwork) and form.is_plain):
        return None
    return form if is_markovian(form) and np.isinf(form.capacities).all() else None


def _log_total(model: Network | QueueNetwork, level: int) -> float:
    """Adds one node at a time, with no subtraction. tails[n] is the chance of more than n."""
    tails = np.full(level, -np.inf)
    for node in range(model.nodes):
        isf.checkpoint("Summing the product form", node / model.nodes)
        own, terms = log_tails(model, node, level), log_terms(model, node, level)
        helped = convolve(tails, terms, int(model.server_counts[node])) if node else tails
        tails = np.logaddexp(own[1:], helped) - own[0]
    return min(float(tails[-1]), 0.0)


def _log_thresholds(model: Network | QueueNetwork, thresholds: Array, event: isf.Overflow) -> float:
    """The chance that every watched node is at its threshold, or else that some first one is."""
    watched = np.flatnonzero(np.isfinite(thresholds)).tolist()
    logs = np.array([_log_at_least(model, node, int(thresholds[node])) for node in watched])
    if isinstance(event, isf.AllQueues):
        return float(logs.sum())
    with np.errstate(divide="ignore"):
        none_before = np.append(0.0, np.log1p(-np.exp(logs[:-1])).cumsum())
    return min(float(np.logaddexp.reduce(logs + none_before)), 0.0)


def _log_at_least(model: Network | QueueNetwork, node: int, length: int) -> float:
    served = min(length, int(model.server_counts[node]))
    tails = log_tails(model, node, served)
    return float(tails[-1] - tails[0] + (length - served) * np.log(model.loads[node]))


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [ProductForm]
