"""Picks the fastest engine that can run a change of measure."""

from isframework.base.errors import NotApplicableError, SchemeError, unknown
from isframework.base.shortcuts import earned
from isframework.engines import table
from isframework.engines.direct import DirectEngine
from isframework.engines.reference import ReferenceEngine
from isframework.measures.measure import ChangeOfMeasure, has_law
from isframework.measures.sampler import Sampler
from isframework.models.capabilities import Lowerable

ENGINES = ("table", "direct", "reference")


def sampler_for(built: ChangeOfMeasure | Sampler, engine: str | None = None) -> Sampler:
    """A sampler of what a scheme built, on the engine named, or else on the fastest."""
    if engine not in (None, *ENGINES):
        raise unknown("engine", engine, ENGINES)
    if not isinstance(built, ChangeOfMeasure | Sampler):
        raise SchemeError(f"build must return a ChangeOfMeasure or a Sampler, not {built!r}.")
    sampler = built.on_engine(engine)
    if sampler is None and isinstance(built, ChangeOfMeasure):
        sampler = _engine(built, engine)
    if sampler is None:
        raise NotApplicableError(f"the {engine} engine cannot run this scheme. Leave out --engine.")
    return sampler


def _engine(measure: ChangeOfMeasure, engine: str | None) -> Sampler | None:
    if engine == "reference":
        return ReferenceEngine(measure)
    functional = measure.problem.functional
    if functional.reward or functional.discount or functional.prize != 1:
        return None if engine else ReferenceEngine(measure)
    model = measure.problem.model
    own: Sampler | None = None
    if isinstance(model, Lowerable) and earned(model, "engine", "draw", "queues", "rates"):
        own = None if engine == "table" else model.engine(measure)
    if own and (measure.problem.course is None or own.can_follow):
        return own
    if not has_law(measure):
        return None if engine else ReferenceEngine(measure)
    if engine == "direct":
        return DirectEngine.build(measure)
    if engine is None and not table.fits(measure) and (direct := DirectEngine.build(measure)):
        return direct
    return table.TableEngine.build(measure)
