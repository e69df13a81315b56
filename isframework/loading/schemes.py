"""From names to schemes, and which of the registered schemes apply to a problem."""

import contextlib
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from isframework.base.component import parameters
from isframework.base.errors import InputError, NotApplicableError
from isframework.base.registry import find, registered
from isframework.estimation.preparation import objection_to, part_for
from isframework.loading import saved
from isframework.loading.files import Source
from isframework.loading.problems import load
from isframework.questions.problem import Problem
from isframework.schemes.scheme import Claim, Scheme, Strategy


class Candidate(NamedTuple):
    """A registered `scheme` with its default options, and its `claim` on some problem."""

    scheme: Scheme
    claim: Claim


def make_scheme(
    scheme: str | os.PathLike[str] | Scheme,
    options: Mapping[str, Any] | None = None,
    problem: Problem | None = None,
) -> Scheme:
    """A scheme from its name and options, or from the file that it was saved in for a problem."""
    if not isinstance(scheme, Scheme) and saved.is_saved(scheme):
        if options or problem is None:
            raise InputError(f"{scheme} is already tuned, so it takes no options and one problem.")
        return saved.restore(scheme, problem)
    if isinstance(scheme, Scheme):
        if options:
            raise InputError("give options to the scheme's constructor, or give its name.")
        return scheme
    cls: Any = scheme if isinstance(scheme, type) else find(Scheme, scheme)
    if options and issubclass(cls, Strategy) and not parameters(cls):
        raise InputError(f"{cls.name} has no options. Name the scheme that they are for: --scheme.")
    try:
        made: Scheme = cls.from_table(options or {})
    except InputError as error:
        raise InputError(f"in the options of {cls.name}: {error}") from None
    return made


def applicable(problem: Problem | Source) -> list[Candidate]:
    """Return the schemes that can sample a problem, those that claim most first.

    Strategies such as `auto` are left out, and so is a faulty plugin.

    Args:
        problem: A `Problem`, or anything that `load` takes.

    Example:
        >>> scheme, claim = isf.applicable("example:tandem")[0]
        >>> scheme.name, claim.name
        ('reversal', 'BOUNDED')
    """
    problem, found = load(problem), []
    for name, why in objections(problem).items():
        with contextlib.suppress(Exception):
            if not why and not isinstance(scheme := make_scheme(name), Strategy):
                found.append(Candidate(scheme, Claim(scheme.claim(part_for(problem, scheme)))))
    return sorted(found, key=lambda candidate: -candidate.claim)


def objections(problem: Problem | Source) -> dict[str, str | None]:
    """Return, for each registered scheme by name, why it does not apply, or None if it does.

    Args:
        problem: A `Problem`, or anything that `load` takes. Schemes have their default options.

    Example:
        >>> isf.objections("example:tandem")["residual"]
        'it needs the gi-tandem model'
    """
    problem = load(problem)
    found: dict[str, str | None] = {}
    for name in registered(Scheme):
        try:
            found[name] = objection_to(problem, make_scheme(name))
        except InputError as error:
            found[name] = str(error)
        except Exception as error:
            found[name] = f"it failed with {type(error).__name__}: {error}"
    return found


def require_applicable(problem: Problem, scheme: Scheme) -> None:
    """Raise with the scheme's objection, and the schemes to use instead."""
    if why := objection_to(problem, scheme):
        names = [other.name for other, _ in applicable(problem) if other.name != scheme.name]
        raise NotApplicableError(
            f"{scheme.name} does not apply: {why.rstrip('.')}. "
            f"Schemes that apply: {', '.join(names) or 'none'}."
        )
