"""Which problems the compiled clocks can take, and in what form."""

from typing import TYPE_CHECKING

import isframework as isf
from isframework import laws

if TYPE_CHECKING:
    from isframework_plugins.networks import QueueNetwork

_EVENTS = isf.Total, isf.Queue, isf.AnyQueue, isf.AllQueues, isf.Loss, isf.Delay


def network_of(problem: isf.Problem) -> "QueueNetwork | None":
    """Return the model of a `problem` as a stock network, if the clocks know its event too."""
    from isframework_plugins.networks import QueueNetwork

    model, event = problem.model, problem.event
    if problem.course is not None or not isf.is_stock(event, *_EVENTS):
        return None
    if isinstance(event, isf.Overflow) and len(event.start_state or ()) > model.nodes:
        return None
    form = isf.form_of(model, QueueNetwork)
    return form if isf.is_stock(form, QueueNetwork) else None


def is_exponential(law: isf.Law) -> bool:
    """Return whether a `law` is the built-in exponential, which has no memory."""
    is_gamma = isf.is_stock(law, laws.Exponential, laws.Erlang, laws.Gamma)
    return is_gamma and getattr(law, "shape", None) == 1


def forgets_when_empty(network: "QueueNetwork") -> bool:
    """Return whether all busy cycles of a `network` are independent and alike."""
    gaps = [source.gaps for source in network.source]
    return all(law and (len(gaps) == 1 or is_exponential(law)) for law in gaps)
