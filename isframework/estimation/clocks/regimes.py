"""The regimes of clocks that are too slow for a plain path, and that no queue has a say in.

Modes of a source and breakdowns are such clocks. Their own small chain is found by firing them by
force. Runs then start from its long-run law, and only the queues need time to settle.
"""

from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from isframework.base.arrays import Array, steady_shares
from isframework.base.budget import checkpoint

Recipe = tuple[tuple[int, ...], tuple[int, ...]]
"""The choices that handlers make, and the kinds of clock to fire after `begin`."""

Probe = Callable[[Recipe], tuple[Array, list[int], float]]
"""Gives the counts that a recipe leads to, the options of each of its choices, and its chance."""

_MOST = 96
_NEGLIGIBLE = 1e-5


@attrs.frozen(eq=False)
class Regimes:
    """A chain on regimes. With a single one, nothing is slow.

    Attributes:
        kinds: The clocks that move between regimes.
        recipes: How to reach each.
        counts: What a guide sees there, one row each.
        telling: Which of those counts tell them apart.
        rates: From each to each other, in the model's unit of time.
        first: The chance of starting in each.
    """

    kinds: tuple[int, ...] = ()
    recipes: tuple[Recipe, ...] = ()
    counts: Array = attrs.Factory(lambda: np.zeros((1, 0)))
    telling: Array = attrs.Factory(lambda: np.zeros(0, dtype=bool))
    rates: Array = attrs.Factory(lambda: np.zeros((1, 1)))
    first: Array = attrs.Factory(lambda: np.ones(1))

    def __len__(self) -> int:
        return len(self.first)

    @property
    def shares(self) -> Array:
        """The long-run share of each. It is by mean times, which is exact for any laws of them."""
        return steady_shares(self.rates)

    def cookbook(self) -> tuple[Array, Array]:
        """The recipes as the kernel reads them, and where each begins, or −1 if there are none."""
        pages = [[len(script), *script, len(fired), *fired] for script, fired in self.recipes]
        places = np.cumsum([0, *map(len, pages)])[:-1] if pages else np.array([-1])
        return np.array([word for page in pages for word in page] or [0]), places

    def index(self, counts: Array) -> Array:
        """The regime of each row of `counts`, or their number if it is none of them."""
        if len(self) == 1:
            return np.zeros(counts.shape[:-1], dtype=np.int64)
        same = (counts[..., None, self.telling] == self.counts[:, self.telling]).all(axis=-1)
        return np.where(same.any(axis=-1), same.argmax(axis=-1), len(self))


def discover(
    probe: Probe, slow: Sequence[int], is_free: Callable[[int], bool], steady: Array, means: Array
) -> Regimes | None:
    """The regimes that some clocks move between, or None if they are many or have no long run.

    Args:
        probe: Runs a recipe.
        slow: The slow clocks that are known to run.
        is_free: Whether a clock that one of them starts belongs with them.
        steady: Which counts no other clock was seen to change. Those of the clocks come last.
        means: The mean time of each clock.
    """
    offset, kinds = len(steady) - len(means), set(slow)
    recipes: list[Recipe] = []
    found: list[Array] = []
    moves: list[tuple[int, int, float]] = []

    def number(recipe: Recipe, counts: Array) -> int:
        telling = steady.copy()
        telling[offset:] = np.isin(np.arange(len(means)), list(kinds))
        same = [n for n, known in enumerate(found) if (known == counts)[telling].all()]
        if not same and len(found) < _MOST:
            recipes.append(recipe)
            found.append(counts)
            return len(found) - 1
        return same[0] if same else -1

    first = np.zeros(_MOST + 1)
    for count, (recipe, counts, chance) in enumerate(_outcomes(probe, ((), ()))):
        first[number(recipe, counts)] += chance
        if count > 20 * _MOST:
            return None
    for regime, (script, fired) in enumerate(recipes):
        checkpoint("Finding the regimes of the slow clocks")
        running = found[regime][offset:]
        for kind in (kind for kind in np.flatnonzero(running).tolist() if kind in kinds):
            for recipe, counts, chance in _outcomes(probe, (script, (*fired, kind))):
                kinds.update(filter(is_free, np.flatnonzero(counts[offset:] > running).tolist()))
                rate = running[kind] / means[kind] * chance / probe((script, fired))[2]
                moves.append((regime, number(recipe, counts), rate))
    rates = np.zeros((len(found), len(found) + 1))
    for origin, target, rate in moves:
        rates[origin, target] += rate * (origin != target)
    telling = np.ptp(found, axis=0) > 0
    telling &= np.append(steady[:offset], np.isin(np.arange(len(means)), list(kinds)))
    regimes = Regimes(
        tuple(sorted(kinds)),
        tuple(recipes),
        np.array(found),
        telling,
        rates[:, :-1],
        first[: len(found)],
    )
    with np.errstate(all="ignore"):
        shares = regimes.shares
    is_whole = (shares > 0).all() and shares[rates[:, -1] > 0].sum() < _NEGLIGIBLE
    return regimes if is_whole and first[-1] < _NEGLIGIBLE else None


def _outcomes(probe: Probe, recipe: Recipe) -> Iterator[tuple[Recipe, Array, float]]:
    """Every way in which the choices after those of a recipe can fall."""
    script, fixed = list(recipe[0]), len(recipe[0])
    while True:
        counts, options, chance = probe((tuple(script), recipe[1]))
        script += [0] * (len(options) - len(script))
        yield (tuple(script), recipe[1]), counts, chance
        while len(script) > fixed and script[-1] + 1 == options[len(script) - 1]:
            script.pop()
        if len(script) == fixed:
            return
        script[-1] += 1
