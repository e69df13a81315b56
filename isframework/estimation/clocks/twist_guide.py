"""Runs a `Twist` on the compiled engine. Its functions are asked once for each state."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from isframework.base.arrays import Array
from isframework.base.compiled import kernel
from isframework.base.errors import NotApplicableError
from isframework.base.structs.layout import WORD, Fixed, Floats, Ints, fields_of
from isframework.base.structs.lowering import address_of, floats_at, view, words_at
from isframework.base.structs.routines import Entry
from isframework.engines.clocks.memo import Remembered
from isframework.engines.clocks.steered import Setting
from isframework.engines.clocks.structs import OnSet, Steering, Work
from isframework.estimation.clocks.design import Design
from isframework.estimation.clocks.guided import Guide, GuidedClocks
from isframework.estimation.clocks.target import Target
from isframework.models.clocks.moments import SteppedState

if TYPE_CHECKING:
    from isframework.estimation.clocks.twist import Twist

_LONG_TICK, _WINDOW_TICK = 1024, 32  # The events between looks, under laws that never change.
_NEVER = 1e100


class _Lookout(Fixed):
    """Where a state's key lies. A row is ln h, the head of each option, and `Work.changes`."""

    is_constant: bool
    first_row: Floats
    plain_row: Floats
    variables: int
    places: Ints
    ages: int
    aged_clocks: Ints
    age_steps: Floats
    first_head: int
    heads: int


@kernel
def _guide(work: Work) -> float:
    lookout, path, memo = view(_Lookout, work.own), work.path, work.guide_memo
    assert path is not None
    assert memo is not None
    address = address_of(lookout.first_row)
    if path.has_begun and not lookout.is_constant:
        key, words, tables = memo.asked, words_at(address_of(path)), work.tables
        for place in range(lookout.variables):
            key[place] = words[lookout.places[place]]
        for clock in range(tables.aged):
            key[lookout.variables + clock] = int(work.counts[tables.counts + clock])
        key[lookout.variables + tables.aged] = path.followed is not None
        for place in range(lookout.ages):
            clock, oldest, timer = lookout.aged_clocks[place], 0.0, path.timers
            if clock == tables.aged and path.followed is not None:
                oldest = path.epoch - path.followed_since
            while timer is not None:
                if timer.kind >= 0 and tables.kinds[timer.kind].origin == clock:
                    oldest = max(oldest, -timer.start)
                timer = timer.next_made
            key[memo.size - lookout.ages + place] = int(oldest / lookout.age_steps[place])
        address = address_of(memo.values) + WORD * memo.row()
    log_h = floats_at(address)[0]
    if work.is_inside and work.goal.on_set != OnSet.NOTHING:
        address = address_of(lookout.plain_row)
    for head in range(lookout.heads):
        work.multipliers[lookout.first_head + head] = floats_at(address)[1 + head]
    work.changes = address + WORD * (1 + lookout.heads)
    return float(log_h)


class TwistGuide(Guide):
    """In the set the twist rests, so that a path which earns there comes out again."""

    tick_cost = 100e-9

    def __init__(self, twist: "Twist", splits: bool) -> None:
        self.twist, self.splits = twist, splits
        self._rows: tuple[Remembered, _Lookout] | None = None

    def __reduce__(self) -> Any:
        return TwistGuide, (self.twist, self.splits)

    def steering(self, design: Design) -> Steering:
        twist = self.twist
        is_twisted = any(
            [twist.tilts, twist.hazards, twist.laws, twist.branches, twist.subsolution]
        )
        # The importance does not see all that ages do to a twisted path's weight.
        window = math.log(6 if is_twisted else 2) if self.splits else math.inf
        events = (_WINDOW_TICK if self.splits else _LONG_TICK) if twist.is_constant else 1
        events = 1 if self.splits and not is_twisted else events
        return design.steering(
            guide=Entry(_guide, fields_of(Steering)["guide"].shape),
            tick_events=events,
            ticks_adapt=False,  # A stated law follows the state, however long the path.
            tick_time=min([*twist.view.ages.values(), _NEVER]) * design.layout.scale,
            tick_surprise=math.inf,
            low=-window,
            high=window,
        )

    def own(self, design: Design) -> _Lookout:
        self._rows = self._rows or self._laid_out(design)
        design.layout.remembered["guide_memo"] = self._rows[0]
        return self._rows[1]

    def _laid_out(self, design: Design) -> tuple[Remembered, _Lookout]:
        twist, layout, seen = self.twist, design.layout, self.twist.view
        branches, follow = layout.tables.branches, layout.tables.follow_head
        first = branches[0].head if branches else follow

        def row_of(setting: Setting) -> Array:
            heads = np.append(np.ones(follow - first), setting.follow)
            for number, factors in setting.options.items():
                branch = branches[number]
                heads[branch.head - first :][: branch.options] = factors[: branch.options]
            laws = [(r.factor, r.change.address if r.change else 0) for r in setting.rules]
            return np.concatenate([[setting.log_h], heads, np.ravel(laws)])

        begun = SteppedState(twist.model, np.random.default_rng(0))
        begun.step()
        setting = twist.setting(seen.seen(seen.key_of(begun)))
        plain = [rule._replace(factor=1.0, change=None) for rule in setting.rules]
        words = [word for name in seen.variables for word in layout.words_of(name)]
        lookout = _Lookout(
            is_constant=twist.is_constant and not self.splits,
            first_row=row_of(setting),
            plain_row=row_of(Setting(plain, {}, 1.0, 0.0)),
            variables=len(words),
            places=np.array(words, dtype=np.int64),
            ages=len(seen.ages),
            aged_clocks=np.array([seen.clocks[name] for name in seen.ages], dtype=np.int64),
            age_steps=np.array(list(seen.ages.values()), dtype=float) * layout.scale,
            first_head=first,
            heads=follow + 1 - first,
        )
        return Remembered(
            lambda keys: row_of(twist.setting(seen.seen(keys[0].tolist()))),
            seen.size,
            len(lookout.first_row),
        ), lookout


def guided(twist: "Twist") -> GuidedClocks:
    """The compiled sampler of a twist. Its plain pilots only share out the work."""
    problem, rng = twist.problem, np.random.default_rng(0)
    if problem.course is not None:
        raise NotApplicableError(
            "a twist takes the whole question, not its rare part. Let the scheme's "
            "`answers_whole` return True."
        )
    target = Target(twist.model, problem.event)
    if target.on_set == OnSet.EARN_REWARDS:
        raise NotApplicableError("a twist needs a set to reach, a loss or a delay.")
    is_endless = target.is_steady or target.is_mean_time
    if is_endless and not (twist.log_importance or twist.subsolution):
        raise NotApplicableError(
            f"for the {problem.event.answer_quantity.words}, a twist needs `log_importance` or "
            "`subsolution`, by which its paths are ended. A rough one will do."
        )
    splits = twist.log_importance is not None or (
        twist.subsolution is not None and not target.ends_when_empty
    )
    design = Design(problem, rng, is_plain=target.ends_when_empty or not splits)
    if target.is_mean_time and not design.by_rate:
        raise NotApplicableError("the set is reached before paths settle. Use --scheme crude.")
    sampler = GuidedClocks(design, TwistGuide(twist, splits), design.stock(rng), rng)
    sampler.forces_rare_jumps = False
    return sampler
