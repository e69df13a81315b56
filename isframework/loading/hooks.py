"""The hooks through which plugins join. Each returns classes, or yields them."""

from collections.abc import Iterable

import pluggy

from isframework.laws import Law
from isframework.loading.paper import Paper
from isframework.loading.suite import Suite
from isframework.models.model import Model
from isframework.questions.event import Event
from isframework.schemes.scheme import Scheme

hookspec = pluggy.HookspecMarker("isframework")
hookimpl = pluggy.HookimplMarker("isframework")


@hookspec
def register_models() -> Iterable[type[Model]] | None:
    """Models, for `kind` in a problem's `[model]` table."""


@hookspec
def register_events() -> Iterable[type[Event]] | None:
    """Events, for `kind` in a problem's `[event]` table."""


@hookspec
def register_laws() -> Iterable[type[Law]] | None:
    """Laws, for `dist` in an inline table."""


@hookspec
def register_schemes() -> Iterable[type[Scheme]] | None:
    """Schemes, for `--scheme`."""


@hookspec
def register_papers() -> Iterable[type[Paper]] | None:
    """Papers, for `isf reproduce`."""


@hookspec
def register_suites() -> Iterable[type[Suite]] | None:
    """Suites of problems with known answers, for `isf benchmark`."""
