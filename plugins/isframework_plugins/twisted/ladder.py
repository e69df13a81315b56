"""The easier questions by which training climbs to a rare one.

Each queue that leads to the event has a level of its own, and a followed customer has a deadline.
A path scores at any of them. Those that most paths score at are raised, so all stay about as rare
as each other, and no way to the event is left behind.
"""

import math

import numpy as np

from isframework import Array, Rng, guides

_STEP = 3.0  # The logarithm of how much rarer each rung is meant to be.


class Ladder:
    """The present rung.

    Args:
        design: The question.
        stock: States of plain paths, whose usual lengths the levels start from.
        rng: The only source of randomness.
    """

    def __init__(self, design: guides.Design, stock: guides.Stock, rng: Rng) -> None:
        target = self.target = design.target
        sums = stock.sums if len(stock.sums) else np.zeros((1, len(target.tops)))
        self.pace, self.origins = design.settling.pace, np.median(sums, axis=0)
        # A loss begins at its threshold, but may be likeliest far above it.
        self.tops = np.full(len(target.tops), np.inf) if target.is_loss else target.tops
        seldom = np.maximum(np.quantile(sums, 0.97, axis=0), self.origins + 1) // 1 + 1
        self.levels, self.deadline = np.minimum(seldom, self.tops), math.inf
        self.is_open = np.ones(len(self.levels), dtype=bool)
        if target.on_customer and not target.is_loss:
            self.is_open = (sums >= target.tops).mean(axis=0) < 0.03
        if target.has_deadline:
            usual = design.usual_time(rng)
            self.deadline = min(usual, target.promise)
            self.is_open &= usual == 0 or target.is_loss
        self.below, self.leader = (self.levels, self.deadline, self.is_open), 0
        self._before: tuple[float, Array, float] | None = None
        self._settle(np.zeros(len(self.levels) + 2))

    @property
    def rung(self) -> guides.Rung:
        levels = np.where(self.is_open, self.levels, np.inf)
        if self.is_top:
            return self.target.top_with(levels, self.deadline)
        return guides.Rung(levels, self.deadline)

    @property
    def spans(self) -> Array:
        """The distance from the usual states to the levels, and to the deadline, in events."""
        distances = (self.levels - self.origins)[self.is_open]
        length = distances.sum() if self.target.needs_all else distances.min(initial=np.inf)
        spans = np.array([length, self.deadline * self.pace])
        return np.where(np.isfinite(spans), spans, 1).clip(1)

    @property
    def ways(self) -> int:
        """How many levels a path may score at, each of which needs its own paths to be learnt."""
        return 1 if self.target.needs_all else max(int(self.is_open.sum()), 1)

    @property
    def share(self) -> float:
        """Roughly how much of the way is done."""
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = [*((self.levels - self.origins) / (self.target.tops - self.origins))]
        shares.append(
            self.deadline / self.target.promise if 0 < self.target.promise < math.inf else 0
        )
        return 1.0 if self.is_top else float(np.nan_to_num(shares).max().clip(0, 1))

    def climb(self, reached: Array, rarity: float) -> float:
        """Go one rung up, and return by how much the rarity should grow with the distance.

        That is 1 where the two are in proportion, and 0 where a longer way is no rarer.

        Args:
            reached: The weight that scored at each open level, at the deadline, and at the event.
            rarity: Minus the logarithm of the chance on this rung.
        """
        target, shares, spans = self.target, np.zeros(len(self.levels) + 2), self.spans
        shares[np.append(self.is_open, [True, True])] = reached[: self.is_open.sum() + 2]
        shares /= shares.sum()
        self.leader, rarity, slope = int(shares[-2] > shares[:-2].sum()), max(rarity, 1), 1.0
        if self._before and (grown := 1 - (self._before[1] / spans)[self.leader]) > 0:
            # It falls only by degrees, since a way that is newly found looks like a flat slope.
            slope = float(np.clip((1 - self._before[0] / rarity) / grown, self._before[2] / 2, 2))
        longest = min(_STEP / max(slope * rarity, 1e-9), 1.0 if slope < 0.5 else 0.5)
        growth = longest * (shares[:-1] / max(shares[:-1].max(), 1e-9)) ** 0.3
        growth[:-1] = growth[:-1].max() if target.needs_all else growth[:-1]
        self.below, self._before = (
            (self.levels, self.deadline, self.is_open),
            (rarity, spans, slope),
        )
        is_led = (growth[:-1] >= growth.max()) & (growth[:-1] > 0)
        if target.on_customer and not target.is_loss:  # The queues only lead to a first wait.
            self.is_open = (
                self.is_open & ~(is_led & (self.levels >= self.tops)) & (shares[-2] < 0.5)
            )
        raised = np.round(self.origins + (self.levels - self.origins) * (1 + growth[:-1]))
        bounds = np.where(self.levels <= target.tops, target.tops + target.is_loss, self.tops)
        self.levels = np.minimum(np.maximum(raised, self.levels + is_led), bounds)
        if growth[-1] > 0:
            later = self.deadline * (1 + growth[-1]) or 0.5 / self.pace
            self.deadline = min(later, target.promise)
        self._settle(shares)
        return slope

    def step_back(self) -> bool:
        """Halve the last step, and return whether it was long enough for that."""
        levels, deadline, is_open = self.below
        halved = np.ceil((self.levels + levels) / 2)
        if (halved == self.levels).all() and not self.deadline > 1.05 * deadline + 1e-3 / self.pace:
            return False
        self.levels, self.deadline, self.is_open = halved, (self.deadline + deadline) / 2, is_open
        self._settle(np.zeros(len(levels) + 2))
        return True

    def _settle(self, shares: Array) -> None:
        target, at_top = self.target, self.levels >= self.target.tops
        if target.promise < math.inf:
            self.is_top = self.deadline >= target.promise and not self.is_open.any()
        elif target.is_loss:
            self.is_top = bool(shares[-1] > 0.5)
        else:
            self.is_top = bool(at_top.all() if target.needs_all else at_top.any())
