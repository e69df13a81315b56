"""A question with many thresholds, which one guide learns and one run scores."""

import attrs
import numpy as np

from isframework.base.arrays import Array
from isframework.estimation.clocks.target import Rung
from isframework.questions.customers import Delay
from isframework.questions.problem import Problem


@attrs.frozen(slots=False, eq=False, kw_only=True)
class Marked(Problem):
    """A delay or one sum of queues, with a prize at each of some settings up to the event's own.

    A prize is inverse to the chance of its setting. So the score has the same share from each, and
    a guide that learns the score spreads its paths over them all. The prizes only steer.

    Attributes:
        settings: Times or levels, rising. The last is the event's.
        log_guesses: Roughly the logarithm of the answer at each.
        efforts: The share of the score that each should make, on any scale.
    """

    settings: Array
    log_guesses: Array
    efforts: Array

    def on(self, rung: Rung) -> tuple[Array | None, Array | None]:
        """The marks and the prizes of a `Goal` on a `rung`. They end where the rung does."""
        is_time = isinstance(self.event, Delay)
        end = self.settings[-1] if rung.is_top else rung.deadline if is_time else rung.levels[0]
        settings = np.append(self.settings[self.settings < end], end)
        if len(settings) < 2 or (is_time and not rung.is_top and np.isfinite(rung.levels).any()):
            return None, None
        guesses = np.interp(settings, self.settings, self.log_guesses)
        efforts = np.interp(settings, self.settings, self.efforts)
        efforts[-1] += not efforts.any()
        prizes = efforts / efforts.sum() * np.exp(guesses[-1] - guesses)
        return settings - (not is_time), prizes
