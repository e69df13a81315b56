"""A question as the engine takes it, and the easier questions that lead up to it."""

import functools
import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from isframework.base.arrays import Array
from isframework.base.errors import NotApplicableError
from isframework.engines.clocks.goals import JUDGEMENTS
from isframework.engines.clocks.layout import Layout
from isframework.engines.clocks.memo import Remembered
from isframework.engines.clocks.structs import Goal, OnCustomer, OnSet
from isframework.models.clocks.form import ClockModel
from isframework.models.clocks.state import CAUSES
from isframework.questions.customers import Delay, Loss
from isframework.questions.event import Event
from isframework.questions.overflow import Overflow

_ON_SET = {"long-run": OnSet.EARN_TIME, "at": OnSet.EARN_AT_HORIZON}


class Rung(NamedTuple):
    """An easier question. A path also scores, and ends, at any of its levels.

    Attributes:
        levels: For each of the target's sums, where it is met, or inf.
        deadline: How long a followed customer must stay, in the model's unit of time, or inf.
        is_top: Whether it is the question itself. The levels then only say how far the event is.
    """

    levels: Array
    deadline: float
    is_top: bool = False


class Target:
    """What an event asks of a clock model.

    Attributes:
        sums: One row for each sum of queue lengths that leads toward the event.
        tops: Where each of those is in the set, or begins to lose customers. It is inf if unknown.
        needs_all: Whether every sum must be met, and not just one.
        is_steady: Whether the answer is a ratio over the long run.
        follows: Whether a guide follows one customer to the event.
        has_deadline: Whether the time that this customer has stayed leads to the event.
        promise: The time that a customer should not exceed, or inf.
        horizon: The time after which nothing counts, or inf.
    """

    def __init__(self, model: ClockModel, event: Event) -> None:
        self.model, self.event = model, event
        self.on_set, self.on_customer = OnSet.NOTHING, OnCustomer.NOTHING
        self.sums, self.tops = np.eye(model.nodes, dtype=np.int64), np.full(model.nodes, np.inf)
        self.needs_all = self.follows = self.has_deadline = self.is_steady = False
        self.ends_when_empty, self.is_loss = False, isinstance(event, Loss)
        self._judge: Callable[..., list[float]] | None = None
        self.promise = self.horizon = math.inf
        self.is_mean_time = isinstance(event, Overflow) and event.ask == "mean-time"
        self._ending: int | None = None
        if isinstance(event, Overflow):
            self._of_a_set(event)
        elif isinstance(event, Loss | Delay):
            self._of_customers(event)
        else:
            self._of_rewards(event)

    @property
    def top(self) -> Rung:
        return Rung(self.tops, self.promise, True)

    def top_with(self, levels: Array, deadline: float) -> Rung:
        """The question itself, with these in place of any level or promise that it leaves open."""
        levels = np.where(np.isfinite(self.tops) & (not self.is_loss), self.tops, levels)
        return Rung(levels, deadline if self.promise == math.inf else self.promise, True)

    def gauges(self, queues: Array) -> Array:
        """The value of each sum, for each row of `queues`."""
        if self._judge and isinstance(self.event, Overflow):
            steps = np.floor(self.event.progress(queues) * self.event.level * (1 + 1e-12))
            return np.asarray(steps)[:, None]
        return np.asarray(queues @ self.sums.T)

    def layout(self, aged: Collection[int] = ()) -> Layout:
        """The compiled model, which can call the event's own code if it has any."""
        layout = Layout(self.model, self.follows, aged)
        if judge := self._judge:
            function = functools.partial(judge, scale=layout.scale)
            layout.remembered["event_memo"] = Remembered(function, self.model.nodes, JUDGEMENTS)
        return layout

    def goal(
        self, layout: Layout, rung: Rung, marks: Array | None = None, prizes: Array | None = None
    ) -> Goal:
        """The question on a `rung`. Each of some `marks` that is exceeded earns one of `prizes`."""
        event, scale, model = self.event, layout.scale, self.model
        queues = np.array([w for name in model.queue_variables for w in layout.words_of(name)])
        used = np.isfinite(rung.levels)
        occupants = [w for name in model.occupants for w in layout.words_of(name)]
        occupants = occupants if self._ending is None else [queues[self._ending]]
        watches = self.ends_when_empty or self.on_set == OnSet.EARN_ONCE_A_CYCLE
        is_kept = self.on_set == OnSet.EARN_AT_HORIZON
        deadline = float(np.rint(rung.deadline * scale))
        # A customer who may yet be lost is not late until it is served.
        is_sure = not model.can_lose_at() or getattr(event, "failed", None) == "late"
        is_sure = is_sure and not self.is_loss and self.is_steady
        if marks is None:
            marks = np.array([deadline if self.on_customer >= OnCustomer.STAY else -1.0])
        elif self.on_customer:
            marks = np.rint(marks * scale)
        node, cause = getattr(event, "node", None), getattr(event, "cause", None)
        return Goal(
            on_set=self.on_set if rung.is_top or is_kept or not used.any() else OnSet.STOP,
            on_customer=self.on_customer,
            sums=used.sum(),
            sum_ends=self.sums[used].sum(axis=1).cumsum(),
            sum_words=queues if self._judge else queues[self.sums[used].nonzero()[1]],
            is_custom=self._judge is not None,
            thresholds=rung.levels[used].astype(np.int64),
            needed=used.sum() if self.needs_all else 1,
            occupants=len(occupants),
            watches_cycles=watches,
            occupant_words=np.array(occupants, dtype=np.int64),
            ends_when_empty=self.ends_when_empty,
            horizon=float(np.rint(self.horizon * scale)),
            queue=-1 if node is None else node,
            cause=-1 if cause is None else CAUSES.index(cause),
            promise=deadline if deadline < math.inf else 0.0,
            deadline=deadline if is_sure or not rung.is_top else math.inf,
            follows=self.follows,
            is_failure_late=getattr(event, "failed", None) == "late",
            is_once=self.on_customer > 0 and not self.is_steady and rung.is_top,
            marks=len(marks),
            mark_values=np.array(marks, dtype=float),
            mark_prizes=np.append(0.0, np.ones(len(marks)) if prizes is None else prizes).cumsum(),
        )

    def _of_a_set(self, event: Overflow) -> None:
        if rule := event.lowered(self.model.nodes):
            self.sums, self.tops = rule.counted, rule.thresholds.astype(float)
            self.needs_all = rule.needed > 1
            self._ending = None if event.until == "empty" else int(rule.home.argmin())
        else:
            self.sums, self.tops = self.sums[:1], np.array([float(event.level)])
            self._judge = lambda queues, scale: [
                self.gauges(queues)[0, 0],
                event.ended(queues)[0],
                0,
                0,
                0,
                0,
            ]
        self.on_set, self.horizon = _ON_SET.get(event.ask, OnSet.STOP), event.time or math.inf
        self.is_steady, self.ends_when_empty = event.ask == "long-run", event.ask == "overflow"
        if event.start == "typical" and event.ask == "overflow":
            self.on_set, self.is_steady, self.ends_when_empty = OnSet.EARN_ONCE_A_CYCLE, True, False

    def _of_rewards(self, event: Event) -> None:
        """A reward is read for a step that takes no time, and for one that takes a unit."""
        paths = event.path_functional(self.model)
        rewards = (paths.reward, None) if paths else event.long_run_rewards(self.model)
        if rewards is None:
            raise NotApplicableError(f"the {event.name} event is not given by rewards on paths")
        self.on_set, self.is_steady, self.ends_when_empty = (
            OnSet.EARN_REWARDS,
            not paths,
            bool(paths),
        )

        def judge(queues: Array, scale: float) -> list[float]:
            states = np.column_stack([queues.repeat(2, axis=0), [0.0, 1.0]])
            reached, stopped = (one[0] for one in paths.outcomes(states)) if paths else (0, 0)
            pairs = [reward(states) if reward else np.zeros(2) for reward in rewards]
            parts = [part for still, timed in pairs for part in (still, (timed - still) / scale)]
            return [reached * paths.prize if paths else 0, stopped, *parts]

        self._judge = judge

    def _of_customers(self, event: Loss | Delay) -> None:
        self.horizon = getattr(event, "horizon", None) or math.inf
        self.is_steady = self.horizon == math.inf
        if isinstance(event, Loss):
            self.on_customer, self.follows = OnCustomer.LOSS, self.model.follows_losses
            self.has_deadline = self.follows and any(
                self.model.can_lose_at(event.node, cause) for cause in ("timeout", "abandoned")
            )
            known = self.model.loss_thresholds(event.node, event.cause).clip(1)
            if np.isfinite(known).any():
                self.sums, self.tops = self.sums[np.isfinite(known)], known[np.isfinite(known)]
        else:
            self.on_customer = OnCustomer.WAIT if event.part else OnCustomer.STAY
            self.follows, self.has_deadline, self.promise = True, True, event.time
            rows = slice(None) if event.node is None else slice(event.node, event.node + 1)
            self.sums, self.tops = self.sums[rows], self.tops[rows]
