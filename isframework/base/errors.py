"""The errors that a user can act on. Each message names the cause and the remedy."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A problem, an option or a file cannot be used as given."""


class NotApplicableError(InputError):
    """The scheme, or the exact solver, does not cover this problem."""


class SchemeError(InputError):
    """A scheme broke a rule without which its estimate would be biased."""


class SolverError(RuntimeError):
    """The exact solver could not bound its error."""


class OutOfTimeError(SolverError):
    """The `budget` was spent before there was an answer."""


class PluginWarning(UserWarning):
    """A plugin, or part of one, was left out."""


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest as a hint."""
    known = sorted(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    choices = f"Choose from: {', '.join(known)}." if known else "There are none to choose from."
    return InputError(f"unknown {what} {name!r}.{hint} {choices}")
