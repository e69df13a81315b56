"""The errors that a user can act on. Each message names the cause and the remedy."""

import difflib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A problem, an option or a file cannot be used as given.

    The message names the cause and the remedy. On the command line the exit status is 2.
    """


class NotApplicableError(InputError):
    """The scheme, or the exact solver, does not cover this problem.

    The message says why, and what to use instead. `objections` tells beforehand.
    """


class SchemeError(InputError):
    """A scheme broke a rule without which its estimate would be biased.

    It gave a NaN, say, or no mass to a jump that matters. The message names the state.
    """


class SolverError(RuntimeError):
    """The exact solver could not bound its error.

    `estimate` may still answer. On the command line the exit status is 3.
    """


class OutOfTimeError(SolverError):
    """The `budget` was spent before there was an answer.

    `estimate` does not raise it, but returns an `incomplete` result.

    Attributes:
        partial: From `verify`, the `Verification` with the checks that it had finished.
    """

    partial: Any = None


class PluginWarning(UserWarning):
    """A plugin, or part of one, was left out. The message says why, and the others keep working."""


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """Return the `InputError` for a `name` that is not `known`, with the nearest as a hint.

    `what` is the kind of thing, such as "node".
    """
    known = sorted(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    choices = f"Choose from: {', '.join(known)}." if known else "There are none to choose from."
    return InputError(f"unknown {what} {name!r}.{hint} {choices}")
