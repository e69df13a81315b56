"""The easier questions by which training climbs to a rare one.

Each queue that leads to the event has a level of its own, and a followed customer has a deadline.
A path scores at any of them. Those that most paths score at are raised, so all stay about as rare
as each other, and no way to the event is left behind.
"""

import math

import numpy as np

from isframework import Array, Rng, guides

_STEP = 3.0  # The logarithm of how much rarer each rung is.


class Ladder:
    """The present rung.

    Args:
        design: The question.
        stock: States of plain paths, whose usual lengths the levels start from.
        rng: The only source of randomness.
    """

    def __init__(self, design: guides.Design, stock: guides.Stock, rng: Rng) -> None:
        self.target, self.pace = design.target, design.settling.pace
        target, sums = (
            self.target,
            stock.sums if len(stock.sums) else np.zeros((1, len(design.target.tops))),
        )
        self.origins = np.median(sums, axis=0)
        self.levels = np.minimum(
            np.maximum(np.quantile(sums, 0.97, axis=0), self.origins + 1) // 1 + 1, target.tops
        )
        self.deadline, self.is_top = math.inf, False
        self.is_open = np.ones(len(self.levels), dtype=bool)
        if target.on_customer:
            # A queue that is often at its threshold is no way up, but those that are not may be.
            self.is_open = (sums >= target.tops).mean(axis=0) < 0.03
        if target.follows:
            usual = design.usual_time(rng)
            self.deadline = min(usual, target.promise)
            self.is_open &= usual == 0 or target.promise == math.inf
        self.last = self.levels, self.deadline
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
    def share(self) -> float:
        """Roughly how much of the way is done."""
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = [*((self.levels - self.origins) / (self.target.tops - self.origins))]
        shares.append(
            self.deadline / self.target.promise if 0 < self.target.promise < math.inf else 0
        )
        return 1.0 if self.is_top else float(np.nan_to_num(shares).max().clip(0, 1))

    def climb(self, reached: Array, rarity: float) -> float:
        """Go one rung up, and return by how much the distance has grown.

        Args:
            reached: The weight that scored at each open level, at the deadline, and at the event.
            rarity: Minus the logarithm of the chance on this rung.
        """
        target, self.last = self.target, (self.levels, self.deadline)
        shares = np.zeros(len(self.levels) + 2)
        shares[np.append(self.is_open, [True, True])] = (
            reached[: self.is_open.sum() + 2] / reached.sum()
        )
        growth = (
            min(_STEP / max(rarity, 1), 0.5) * (shares[:-1] / max(shares[:-1].max(), 1e-9)) ** 0.3
        )
        growth[:-1] = growth[:-1].max() if target.needs_all else growth[:-1]
        was_at_top, before = self.levels >= target.tops, self.spans
        raised = np.round(self.origins + (self.levels - self.origins) * (1 + growth[:-1]))
        is_led = (growth[:-1] >= growth.max()) & (growth[:-1] > 0)
        self.levels = np.minimum(np.maximum(raised, self.levels + is_led), target.tops)
        if growth[-1] > 0:
            later = max(self.deadline * (1 + growth[-1]), self.deadline + 0.5 / self.pace)
            self.deadline = min(later, target.promise)
        if target.on_customer:
            self.is_open &= ~(was_at_top & is_led) & (
                shares[-2] < 0.5 or target.promise == math.inf
            )
        self._settle(shares)
        return float((self.spans / before)[int(shares[-2] > shares[:-2].sum())].clip(1, 2))

    def step_back(self) -> None:
        """Go half of the way back down, where the last step was too long to learn."""
        levels, deadline = self.last
        self.levels = np.ceil((self.levels + levels) / 2)
        self.deadline = (self.deadline + deadline) / 2
        self._settle(np.zeros(len(levels) + 2))

    def _settle(self, shares: Array) -> None:
        target, at_top = self.target, self.levels >= self.target.tops
        if target.promise < math.inf:
            self.is_top = self.deadline >= target.promise and not self.is_open.any()
        elif target.on_customer:
            self.is_top = shares[-1] > 0.5 or not (self.is_open.any() or self.deadline < math.inf)
        else:
            self.is_top = bool(at_top.all() if target.needs_all else at_top.any())
            self.levels = target.tops if self.is_top else self.levels
