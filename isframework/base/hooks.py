"""The hooks through which plugins join. Each returns classes, or yields them."""

from collections.abc import Iterable

import pluggy

hookspec = pluggy.HookspecMarker("isframework")
hookimpl = pluggy.HookimplMarker("isframework")


@hookspec
def register_models() -> Iterable[type] | None:
    """Models, for `kind` in a problem's `[model]` table."""


@hookspec
def register_events() -> Iterable[type] | None:
    """Events, for `kind` in a problem's `[event]` table."""


@hookspec
def register_laws() -> Iterable[type] | None:
    """Laws, for `dist` in an inline table."""


@hookspec
def register_schemes() -> Iterable[type] | None:
    """Schemes, for `--scheme`."""


@hookspec
def register_papers() -> Iterable[type] | None:
    """Papers, for `isf reproduce`."""


@hookspec
def register_suites() -> Iterable[type] | None:
    """Suites of problems with known answers, for `isf benchmark`."""
