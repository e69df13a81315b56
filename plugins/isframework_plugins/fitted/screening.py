"""Checks before training: that the set can be reached, and that rates depend on the state alone."""

import numpy as np

import isframework as isf
from isframework import Array
from isframework_plugins.fitted.stage import Stage, keys
from isframework_plugins.fitted.successors import GOES_ON, REACHES

_MOST_STATES = 4000
_MOST_LAYERS = 1000


def screen(stage: Stage) -> None:
    """Search outward from the starts of a `stage`, for as long as that is cheap.

    Raises:
        InputError: If the model's rates are not rates, or not a function of the state.
        NotApplicableError: If the search ends without finding the set.
    """
    model, frontier = stage.model, stage.open_starts[0]
    if (stage.fates(stage.starts[0]) == REACHES).any():
        return
    known, highest = set(keys(frontier).tolist()), stage.starts[0][0]
    most = min(_MOST_STATES, 400_000 // model.vectors.size)
    for layer in range(_MOST_LAYERS):
        isf.checkpoint()
        if not len(frontier):
            raise isf.NotApplicableError(
                "no path leads from the start to the set, so the probability is 0. The furthest "
                f"that any path gets is the state {highest.tolist()}. Lower the level, or check "
                "the model's rates."
            )
        if len(known) > most:
            return
        if layer < 8:
            require_function(model, frontier)
        targets = model.targets(frontier)[model.probabilities(frontier) > 0]
        fates = stage.fates(targets)
        if (fates == REACHES).any():
            return
        candidates = np.vstack([highest, frontier])
        highest = candidates[stage.height(candidates).argmax()]
        targets = targets[fates == GOES_ON]
        found, rows = np.unique(keys(targets), return_index=True)
        frontier = targets[rows[[key not in known for key in found.tolist()]]]
        known.update(found.tolist())


def require_function(model: isf.JumpModel, states: Array) -> None:
    """Raise `InputError` if the `model` gives one of these `states` other rates a second time."""
    first = model.rate_table(states.copy())
    for rows in np.arange(len(states))[::-1], np.array([len(states) // 2]):
        again = model.rate_table(states[rows])
        if (differs := (abs(again - first[rows]) > 1e-9 * again).any(axis=1)).any():
            row = differs.argmax()
            raise isf.InputError(
                f"the {model.name} model gave the rates {first[rows[row]].tolist()} and then "
                f"{again[row].tolist()} in state {states[rows[row]].tolist()}. Rates must be a "
                "function of that state alone: `rates` may not draw random numbers, remember "
                "earlier calls or look at other rows."
            )
