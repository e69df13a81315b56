"""Mixes twisted ticks with defensive ones, in which the clocks keep their own laws.

Each tick is weighed against the mixture (Hesterberg, 1995), so no multiplier, however great, can
hide what it rushes past. A right twist lowers the weight just as far as it raises h. Where a path's
last ticks show that it does not, most ticks are defensive, and the window does the work.
"""

import math

from isframework.base.compiled import inline
from isframework.engines.clocks.structs import Path, Work
from isframework.engines.clocks.twisting import random

_FADING, _MOST_EVIDENCE, _ALLOWED = 0.75, 3.0, 2.0


@inline
def begin_tick(work: Work, path: Path) -> None:
    """Choose the sort of a new tick, and start its likelihood ratio."""
    work.log_twist, work.product, work.log_ratio, work.surprise = 0.0, 1.0, 0.0, 0.0
    least, most = work.steering.least_defence, work.steering.most_defence
    work.defence = max(min((path.doubt - _ALLOWED) / _MOST_EVIDENCE, most), least)
    work.is_defensive = work.defence > 0 and random(work) < work.defence


@inline
def end_tick(work: Work) -> None:
    """Add the clocks' part to the `log_ratio` of the tick's choices."""
    work.log_twist -= math.log(work.product)
    if work.defence:
        bounded = min(work.log_twist, 600.0)
        work.log_ratio += bounded - math.log1p(work.defence * math.expm1(bounded))
    else:
        work.log_ratio += work.log_twist


@inline
def judge_twist(work: Work, path: Path, rise: float) -> None:
    """Note how much the twist added to the square of the last tick's `rise` in ln h."""
    harm = work.log_twist * (work.log_twist + 2 * rise)
    path.doubt = _FADING * path.doubt + min(max(harm, -_MOST_EVIDENCE), _MOST_EVIDENCE)
