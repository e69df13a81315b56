"""A change of measure on a model with clocks, stated by the clocks' names."""

import copy
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.errors import InputError, NotApplicableError, SchemeError, unknown
from isframework.base.shortcuts import earned, is_stock
from isframework.engines.clocks import changes
from isframework.engines.clocks.hazards import Known
from isframework.engines.clocks.steered import Event, Rule, Setting
from isframework.engines.reference import ReferenceEngine
from isframework.estimation.clocks.seen import FOLLOW, Seen, View
from isframework.estimation.clocks.stepped import form_for, stepped
from isframework.laws.law import Law, read_law
from isframework.measures.measure import ChangeOfMeasure
from isframework.measures.sampler import Sampler
from isframework.measures.subsolution import Affine, Subsolution
from isframework.models.clocks.form import Clock, ClockModel
from isframework.models.clocks.moments import SteppedState, step_from
from isframework.models.model import Step
from isframework.questions.overflow import Overflow
from isframework.questions.problem import Problem

ByName = Mapping[str, Any] | Callable[[Seen], Mapping[str, Any]]

_FACTORS = 1e-30, 1e30


@attrs.frozen(eq=False, slots=False)
class Twist(ChangeOfMeasure):
    """Changes the clocks and the branches of any model that has a form with clocks.

    Each of `tilts`, `hazards`, `laws` and `branches` is a dict by name, or a function of the `Seen`
    state that returns one. They are asked after every event, and a running clock goes on from its
    age under what they say. They are any Python: the compiled engine remembers each answer. It
    draws the paths and keeps their likelihood ratios.

    Args:
        problem: The problem whose paths it draws.
        tilts: For a clock, θ: its law times exp(θx). A fixed time stays as it is.
        hazards: For a clock, the factor by which its hazard is multiplied.
        laws: For a clock, another law, which must be able to take all of its times.
        branches: For a branch, the factor of each option's chance. For "follow", the odds of
            following a customer who arrives, which `Delay` needs.
        log_importance: A function of the state that gives ln h, the log chance of the event up
            to a constant, or a `Subsolution`. Paths are split as weight × h rises, and thinned as
            it falls. A question in the long run, or of a mean time, needs it or `subsolution`.
        subsolution: W, for the tilts −DW of the clocks and for h = exp(−N W). See `slope`.
        ages: The clocks whose `age` the functions read, each with the step that it is rounded to.

    Example:
        >>> class Rush(isf.Scheme):
        ...     def build(self, problem):
        ...         return isf.Twist(problem, hazards={"arrivals of source 1": 3})
        >>> source = {"to": "a", "gaps": {"dist": "exponential", "rate": 0.5}}
        >>> model = {"kind": "network", "source": [source], "node": [{"name": "a", "service": 1}]}
        >>> problem = {"model": model, "event": {"kind": "total", "level": 20}}
        >>> round(isf.estimate(problem, Rush(), runs=9999, seed=1, exact_check=False).log10_value)
        -10
    """

    tilts: ByName = attrs.field(factory=dict, kw_only=True)
    hazards: ByName = attrs.field(factory=dict, kw_only=True)
    laws: ByName = attrs.field(factory=dict, kw_only=True)
    branches: ByName = attrs.field(factory=dict, kw_only=True)
    log_importance: Callable[[Seen], float] | Subsolution | None = attrs.field(
        default=None, kw_only=True
    )
    subsolution: Subsolution | None = attrs.field(default=None, kw_only=True)
    ages: Mapping[str, float] = attrs.field(factory=dict, kw_only=True)

    def draw(self, states: Array, rng: Rng) -> Step:
        step = step_from(states, None, rng, self._move)
        ratios = [moment.outcome.log_ratio for moment in step.states[:, -1]]
        return attrs.evolve(step, log_ratios=np.array(ratios))

    def on_engine(self, engine: str | None) -> Sampler | None:
        from isframework.estimation.clocks.twist_guide import guided

        if engine in (None, "direct") and earned(self, "on_engine", "draw"):
            return guided(self)
        walked = self.stepped()
        if engine in (None, "reference") and walked and walked.problem.event is self.problem.event:
            return ReferenceEngine(walked)
        raise NotApplicableError(
            f"the {engine or 'reference'} engine cannot run a twist on this question. Leave out "
            "--engine, and do not override `draw`."
        )

    def stepped(self) -> Self | None:
        """Return the twist on the paths that `draw` walks: the question's, or its busy cycles."""
        if (part := stepped(self.problem)) is None:
            return None
        twist = copy.copy(self)
        vars(twist).update(problem=part)
        return twist

    @cached_property
    def model(self) -> ClockModel:
        """The problem's model, in its form with clocks."""
        return form_for(self.problem)

    @cached_property
    def view(self) -> View:
        """What the functions are shown of a state."""
        return View(self.model, self.ages)

    @property
    def is_constant(self) -> bool:
        """Whether the laws are the same in every state."""
        tables = self.tilts, self.hazards, self.laws, self.branches
        is_affine = self.subsolution is None or is_stock(self.subsolution, Affine)
        return is_affine and not any(map(callable, tables))

    def setting(self, state: Seen) -> Setting:
        """Return all that the twist says of a `state`, checked."""
        model, count = self.model, len(self.model.all_clocks)
        tilts, factors, laws = (
            self._of_clocks(one, state) for one in (self.tilts, self.hazards, self.laws)
        )
        if self.subsolution:
            slopes = self.subsolution.gradient(self._scaled(state))[0, model.nodes :]
            tilts = {k: tilts.get(k, 0.0) - slope for k, slope in enumerate(slopes.tolist())}
        try:
            rules = [
                self._rule(k, aged, tilts.get(k, 0.0), factors.get(k), laws.get(k))
                for aged in (False, True)
                for k in range(count)
            ]
            options = dict(self.branches(state) if callable(self.branches) else self.branches)
            follow = _factor("the odds of following", options.pop(FOLLOW, 1.0))
            log_h = self._log_h(state)
            return Setting(rules, dict(self._options(*o) for o in options.items()), follow, log_h)
        except SchemeError as error:
            place = (
                "" if self.is_constant and not self.log_importance else f"in the state {state}, "
            )
            raise SchemeError(f"{place}{error}") from None

    def __getstate__(self) -> dict[str, Any]:
        return {
            key: value for key, value in vars(self).items() if key not in ("_rules", "_settings")
        }

    def _move(self, state: SteppedState) -> Event:
        if (key := self.view.key_of(state)) not in self._settings:
            self._settings[key] = self.setting(self.view.seen(key))
        return Event(state, self._settings[key])

    @cached_property
    def _settings(self) -> dict[tuple[int, ...], Setting]:
        return {}

    @cached_property
    def _rules(self) -> dict[Any, Rule]:
        """They are kept for good, since kernels hold the addresses of their tables."""
        return {}

    @property
    def _fineness(self) -> int:
        """Longer paths need finer tables. Laws that vary need many, so theirs stay small."""
        wanted = math.ceil(math.sqrt((self.problem.level or 40) / 40))
        return wanted if self.is_constant else min(wanted, 3)

    def _of_clocks(self, stated: ByName, state: Seen) -> dict[int, Any]:
        table, numbers = stated(state) if callable(stated) else stated, self.model.clock_numbers
        if not isinstance(table, Mapping) or any(map(callable, table.values())):
            raise SchemeError(
                "a twist takes a dict of values by the clocks' names, or one function of the state "
                f"that returns such a dict, not {table!r}."
            )
        for name in table.keys() - numbers.keys():
            raise unknown("clock", name, numbers)
        return {numbers[name]: value for name, value in table.items()}

    def _rule(self, kind: int, aged: bool, tilt: float, factor: float | None, other: Any) -> Rule:
        clock = self.model.all_clocks[kind]
        law, what = clock.law, f"the clock {clock.name!r}"
        limit = law.tilt_limit if law else math.inf
        if not (math.isfinite(tilt) and (tilt <= 0 or tilt < limit)):
            raise SchemeError(
                f"the twist tilts {what} by {tilt:.6g}, but its moment generating function ends at "
                f"{limit:.6g}. Use a smaller tilt, or change its hazard."
            )
        if tilt and other is not None:
            raise SchemeError(f"the twist gives {what} both a tilt and another law. Keep one.")
        if tilt and law and law.expectation and not self.is_constant:
            tilt = _rounded(tilt * law.expectation, limit * law.expectation) / law.expectation
        other = other if other is None else read_law(clock.name, other)
        key = kind, aged, tilt, other and Known(other)
        if (rule := self._rules.get(key)) is None:
            rule = self._rules.setdefault(key, _changed(clock, aged, tilt, other, self._fineness))
        if rule.table is None and not aged and (other is not None or factor not in (None, 1)):
            raise SchemeError(f"{what} has a fixed time, so no twist can change it.")
        if factor is None:
            return rule
        return rule._replace(factor=rule.factor * _factor(f"the factor of {what}", factor))

    def _options(self, name: str, factors: Any) -> tuple[int, Array]:
        known = self.model.branches
        if name not in known:
            raise unknown("branch", name, [*known, FOLLOW])
        if np.shape(factors) != (known[name],):
            raise SchemeError(f"the branch {name!r} needs {known[name]} factors, not {factors!r}.")
        checked = [_factor(f"a factor of the branch {name!r}", factor) for factor in factors]
        return list(known).index(name), np.array(checked)

    def _log_h(self, state: Seen) -> float:
        """Deep in the set it is that of the edge, or paths would be split ever further in."""
        guess, event = self.log_importance or self.subsolution, self.problem.event
        if guess and isinstance(event, Overflow):
            state = self.view.shrunk(state, float(event.progress(np.array([state.queues]))[0]))
        if isinstance(guess, Subsolution):
            log_h = min(-self.problem.level * float(guess.value(self._scaled(state))[0]), 0.0)
        else:
            log_h = float(guess(state)) if guess else 0.0
        if not math.isfinite(log_h):
            raise SchemeError(f"the log importance is {log_h}. It must be a finite number.")
        return log_h

    def _scaled(self, state: Seen) -> Array:
        """A clock's time is small beside the level, and counts as 0."""
        if self.problem.level is None:
            raise NotApplicableError("a subsolution needs an event with a level to scale by.")
        names = [*self.model.node_names, *self.model.clock_numbers]
        for guess in filter(None, (self.subsolution, self.log_importance)):
            for piece in getattr(guess, "pieces", [guess]):
                if isinstance(piece, Affine) and len(piece.slope) != len(names):
                    raise InputError(
                        f"a slope has {len(piece.slope)} entries, but the coordinates are "
                        f"{', '.join(map(repr, names))}. Give them by name, with `isf.slope`."
                    )
        lengths = np.array(state.queues) / self.problem.level
        return np.append(lengths, np.zeros(len(self.model.all_clocks)))[None]


def slope(problem: Problem, named: Mapping[str, float]) -> list[float]:
    """Return DW for a subsolution on clocks, from its entries by name. The others are 0.

    The coordinates are the queues, and then for each clock the time left on all of that name.

    Args:
        problem: One whose model has a form with clocks.
        named: The slope in a queue or a clock. A clock is tilted by minus its slope.

    Example:
        >>> isf.slope(isf.load("example:lognormal"), {"1": -0.5, "arrivals of source 1": 0.3})
        [-0.5, 0.0, 0.3, 0.0, 0.0]
    """
    model = form_for(problem)
    names = [*model.node_names, *model.clock_numbers]
    for name in named:
        if names.count(name) > 1:
            raise SchemeError(f"a queue and a clock are both called {name!r}. Rename one.")
        if name not in names:
            raise unknown("queue or clock", name, names)
    return [float(named.get(name, 0.0)) for name in names]


def _changed(clock: Clock, aged: bool, tilt: float, other: Law | None, fineness: int) -> Rule:
    table = changes.table_of(law := clock.law, aged)
    if table is None or not (tilt or other):
        return Rule(table, tilt=tilt)
    if table.is_exponential:
        assert law is not None
        if tilt:
            return Rule(table, 1 - tilt * law.expectation, tilt=tilt)
        if other and (new := changes.table_of(other, False)) and new.is_exponential:
            return Rule(table, law.expectation / other.expectation)
    if other is None:
        return Rule(table, change=changes.tilted(table, tilt, fineness), tilt=tilt)
    try:
        return Rule(table, change=changes.replaced(table, other, clock.name, fineness))
    except SchemeError:
        if aged:  # The time left is shorter than any whole one. Such a clock keeps its law.
            return Rule(table)
        raise


def _factor(what: str, value: Any) -> float:
    if value == 0:
        raise SchemeError(
            f"{what} is 0. That leaves out ways to the event, so the estimate would be too low."
        )
    if not (isinstance(value, int | float | np.number) and _FACTORS[0] <= value <= _FACTORS[1]):
        raise SchemeError(f"{what} is {value!r}. It must be a number from 1e-30 to 1e30.")
    return float(value)


def _rounded(size: float, limit: float) -> float:
    """Each tilt takes a table, so one that varies has 7 bits. That costs no bias."""
    step = 2.0 ** (math.frexp(max(abs(size), 0.125))[1] - 8)
    nearest = round(size / step) * step
    return nearest if nearest < limit or nearest <= 0 else nearest - step
