"""From a question about a network to the stages that answer it."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

import isframework as isf
from isframework import Rng
from isframework_plugins.clocks.curves import is_known
from isframework_plugins.clocks.forms import forgets_when_empty
from isframework_plugins.clocks.starts import EMPTY, LOADED, STEADY, Start, goal_of, start_of
from isframework_plugins.clocks.tables import SOURCE, compile_network
from isframework_plugins.windows import samplers
from isframework_plugins.windows.cells import cells_toward, ladders_of
from isframework_plugins.windows.learning import Lesson, learn
from isframework_plugins.windows.samplers import ClockWindows, LongHorizon
from isframework_plugins.windows.stage import Stage, default_rules, running_clocks, with_rules
from isframework_plugins.windows.survey import Survey, survey
from isframework_plugins.windows.trees import Walk

_ROUND, _PILOTS = 400_000, 40_000_000
_MOMENTS = 32
_BURN = 10
"""A main path launches nothing until this many times the memory has passed."""
_RARE = 300
"""A hit comes at a steady rate, to within one part in this, if it takes this many times the memory."""


class Workshop:
    """The parts from which a question's sampler is put together.

    Args:
        network: A `QueueNetwork`.
        event: What is asked of it.
        notebook: What pilots have found, as plain data. What is missing is found, and added.
        rng: The only source of randomness.
    """

    def __init__(self, network: Any, event: Any, notebook: dict[str, Any], rng: Rng) -> None:
        self.network, self.event, self.notebook, self.rng = network, event, notebook, rng
        self.net = compile_network(network, event)
        self.rule, self.troubles = _rule_toward(network, event), _unknown_tails(network)
        self.gap = 1 / network.source_rates.sum()
        self.is_steady, self.is_regenerative = not network.overload(), forgets_when_empty(network)

    @cached_property
    def survey(self) -> Survey:
        """The usual states."""
        sources = self.net.kinds[self.net.kinds["role"] == SOURCE]
        shares = np.concatenate([source.mode_shares for source in self.network.source])
        walk, rate = (
            self._walk(self.rule, np.zeros(self.network.nodes)),
            float(shares @ (1 / sources["mean"])),
        )
        look = self.recall(
            "survey", lambda: survey(walk, rate, self.is_regenerative, self.rng).to_table()
        )
        return Survey(**look)

    @property
    def has_cycles(self) -> bool:
        """Whether trees can be independent busy cycles."""
        return self.is_regenerative and self.survey.empties

    def walk(self, **rules: Any) -> Walk:
        """Return the walk from the event's start toward its set, with some `rules`."""
        is_race = self.rule.needed < len(self.rule.counted) and self.is_steady
        usual = np.array(self.survey.usual) if is_race else np.zeros(self.network.nodes)
        return with_rules(self._walk(self.rule, usual), **rules)

    def steady(self, walk: Walk, two_sided: bool = False) -> Walk:
        """Return a `walk` whose trees begin at the cuts of the long run, as `Survey.cuts` has it."""
        walk = self.survey.cuts(walk, two_sided)
        if self.has_cycles and not two_sided:
            return with_rules(walk._replace(start=Start(EMPTY, 0 * walk.box)), launches=1)
        self.require_mixing()
        burn = _BURN * self.survey.memory
        until = burn + max(burn, 100 / self.survey.rings)
        return with_rules(walk._replace(start=Start(STEADY, 0 * walk.box)), burn=burn, until=until)

    def require_mixing(self) -> None:
        """Note a doubt if the survey was too short to measure the memory."""
        if not self.survey.is_mixed:
            self.troubles.append(
                "The system forgets its past too slowly for the windows to find its long run."
            )

    def recall(self, name: str, find: Callable[[], Any]) -> Any:
        """Return the notebook's entry of this `name`, after calling `find` if it has none."""
        if name not in self.notebook:
            self.notebook[name] = find()
        return self.notebook[name]

    def learnt(self, name: str, walk: Walk) -> tuple[Stage, Lesson]:
        """Return the stage of a `walk` with its windows, and the lesson, kept under a `name`."""
        burn = float(walk.rules["burn"][0])
        steps = int(max(_ROUND, 4 * burn * self.survey.steps if burn else 0))
        pilot = Stage(walk).pilot
        lesson = Lesson.from_table(
            self.recall(name, lambda: learn(pilot, steps, _PILOTS, self.rng).to_table())
        )
        self.troubles += [lesson.trouble] if lesson.trouble else []
        return Stage(walk).steered(lesson.windows), lesson

    def timed(self, name: str, walk: Walk) -> tuple[Stage, Lesson]:
        """Return `learnt` of a `walk` and `name`, with as many moments as the rarity calls for."""
        stage, lesson = self.learnt(name, with_rules(walk, moments=_MOMENTS))
        if lesson.score and (depth := -math.log(lesson.score)) > 1.5 * _MOMENTS:
            return self.learnt(f"{name}, finer", with_rules(walk, moments=int(depth)))
        return stage, lesson

    def shortened(self, stage: Stage, lesson: Lesson) -> Stage:
        """Return a `stage` whose main paths launch just enough trees, of a `lesson`, to be worth it."""
        burn, until = stage.walk.rules[["burn", "until"]][0]
        if not burn:
            return stage
        launches = self.survey.rings * stage.walk.rules["chance"][0] * self.survey.in_box
        stretch = 8 * burn * self.survey.steps / max(launches * lesson.steps, 1e-300)
        return attrs.evolve(stage, walk=with_rules(stage.walk, until=min(until, burn + stretch)))

    def plain(self, name: str, walk: Walk, runs: int) -> tuple[float, float]:
        """Return the mean score and divisor of some plain `runs` of a `walk`, kept under a `name`."""

        def means(rng: Rng, halt: isf.Array) -> list[float]:
            return [float(part.mean()) for part in Stage(walk).run(runs, rng, halt)[:2]]

        score, divisor = self.recall(name, lambda: isf.in_parallel(means, [self.rng])[0])
        return score, divisor

    def sampler(
        self, stages: list[Stage], join: samplers.Join, expected: float, slack: float = 0.0
    ) -> ClockWindows:
        """Return the sampler of some `stages`, with its `join`, `expected` mean and `slack`."""
        cost = 1e-9 * (45 + 5 * self.network.nodes + 3 * running_clocks(self.net))
        return ClockWindows(
            tuple(stages), join, expected, cost, next(iter(self.troubles), None), slack
        )

    def _walk(self, rule: isf.StopRule, usual: isf.Array) -> Walk:
        event, nodes = self.event, self.network.nodes
        zeros, rules = np.zeros(nodes, dtype=np.int64), default_rules()
        start = start_of(event, nodes) if isinstance(event, isf.Overflow) else Start(EMPTY, zeros)
        longest = event.time if isinstance(event, isf.Delay) else rule.thresholds.sum() * self.gap
        patience = [node.patience.expectation for node in self.network.node if node.has_impatience]
        ladders = ladders_of(self.network, self.net, 10 * max([longest, *patience]))
        rules["has_modes"] = ladders["code"].any() or ladders["rare"].any()
        cells = cells_toward(self.network, rule, ladders, usual)
        return Walk(self.net, start, goal_of(rule), zeros, rules, cells)


def design(network: Any, event: Any, notebook: dict[str, Any], rng: Rng) -> ClockWindows:
    """Return the sampler of an `event` on a `network`. `Workshop` explains `notebook` and `rng`."""
    shop = Workshop(network, event, notebook, rng)
    if isinstance(event, isf.Overflow) and event.ask != "long-run":
        return {"overflow": _overflow, "mean-time": _mean_time, "within": _within}[event.ask](shop)
    if isinstance(event, isf.Delay):
        walk = shop.walk(span=event.time, watched=event.node if event.part else -1)
        stage, lesson = shop.timed("cycles", shop.steady(walk))
    else:
        in_time = isinstance(event, isf.Overflow)
        stage, lesson = shop.learnt(
            "cycles", shop.steady(shop.walk(time_inside=in_time, per_time=in_time))
        )
    return shop.sampler([shop.shortened(stage, lesson)], samplers.ratio, _quotient(lesson))


def _overflow(shop: Workshop) -> ClockWindows:
    walk = shop.walk(stops=1, set_prize=1, has_home=1)
    if shop.event.start == "typical" and not shop.is_regenerative:
        walk = with_rules(shop.steady(walk), stops=1, per_opening=1, chance=1, least=0, greatest=0)
        stage, lesson = shop.learnt("cycles", walk)
        return shop.sampler([stage], samplers.ratio, _quotient(lesson))
    if (
        shop.is_steady
        and shop.survey.cycle > _RARE
        and shop.survey.least
        and (race := _race(shop, walk))
    ):
        return race
    stage, lesson = shop.learnt("cycle", with_rules(walk, at_start=1))
    return shop.sampler([stage], samplers.total, lesson.score)


def _race(shop: Workshop, walk: Walk) -> ClockWindows | None:
    """Overflow where a busy cycle is too long to walk, and so a race between two rare events."""
    if (np.array(shop.survey.usual) <= shop.rule.home).all():
        return None
    steady = with_rules(shop.steady(walk, two_sided=True), per_time=1)
    no_rungs = steady.cells.ladders.copy()
    axes = np.zeros_like(steady.cells.axes[:1])
    axes["cap"] = (shop.rule.home == 0) * 2**40
    downward = steady.cells._replace(axes=axes, rivals=steady.cells.rivals[:1], ladders=no_rungs)
    hits, up = shop.learnt("up", steady)
    if _quotient(up) * shop.survey.memory * _RARE > 1:
        return None
    homes, down = shop.learnt(
        "down", with_rules(steady._replace(cells=downward), set_prize=0, home_prize=1)
    )
    if (slack := (_quotient(up) + _quotient(down)) * shop.survey.memory) * _RARE > 1:
        return None
    way = with_rules(shop.survey.cuts(walk, two_sided=True), at_start=1)
    early, first = shop.learnt("way", way)
    ended = Stage(with_rules(way, home_prize=1), repeats=4)
    until = max(
        (shop.shortened(*pair).walk.rules["until"][0]) for pair in ((hits, up), (homes, down))
    )
    both = [attrs.evolve(s, walk=with_rules(s.walk, until=until)) for s in (hits, homes)]
    lasting = 1 - shop.plain("ended", ended.walk, 1000)[0]
    expected = first.score + lasting * up.score / (up.score + down.score or 1)
    return shop.sampler([early, ended, *both], samplers.race, expected, slack)


def _mean_time(shop: Workshop) -> ClockWindows:
    walk = shop.walk(stops=1, set_prize=1, per_time=1)
    if shop.is_steady:
        stage, lesson = shop.learnt("cycles", shop.steady(walk))
        slack = 0.0 if shop.has_cycles else _quotient(lesson) * shop.survey.memory
        if slack * _RARE < 1:
            way = with_rules(shop.survey.cuts(walk), at_start=1)
            early, time = shop.plain("way", way, 1000)
            if early > 0.99 and _quotient(lesson) * time < 1:
                shop.troubles.append(
                    "From this start a path nearly always reaches the set at once, and the few "
                    "that escape, too few to sample, may make most of the mean time."
                )
            stages = [Stage(way), shop.shortened(stage, lesson)]
            expected = lesson.score / (time * lesson.score + (1 - early) * lesson.spent or 1)
            return shop.sampler(stages, samplers.hit_rate, expected, slack)
        shop.troubles.clear()
    return shop.sampler([Stage(with_rules(walk, at_start=1))], samplers.time_taken, 0.0)


def _within(shop: Workshop) -> ClockWindows:
    time = shop.event.time
    walk = shop.walk(stops=1, set_prize=1, horizon=time, until=time, span=time)
    climb = (
        8 * (_longest_memory(shop) + shop.rule.thresholds.max() * shop.gap)
        if shop.is_steady
        else math.inf
    )
    if time <= climb:
        stage, lesson = shop.timed("whole", with_rules(walk, at_start=1))
        return shop.sampler([stage], samplers.total, lesson.score)
    first_cut = 0 if shop.survey.empties else 4 * shop.survey.memory
    walk = with_rules(shop.survey.cuts(walk), first_cut=first_cut, span=0)
    if time <= 8 * climb:
        return _by_cuts(shop, walk, "")
    stretches = time / (2 * climb)
    short = with_rules(
        walk, horizon=4 * climb, until=4 * climb, late=2 * climb, late_prize=stretches - 1
    )
    sampler = _by_cuts(shop, short, "shorter ")
    way = with_rules(short, at_start=1, late_prize=1)
    early = shop.plain("early", way, 10_000)[0] if sampler.expected > 1e-4 else 0.0
    slack = 2 * max(sampler.expected - early, 0) / stretches / max(1 - early, 1e-4)
    if slack > 0.01:
        return shop.sampler([Stage(with_rules(walk, at_start=1, greatest=-1))], samplers.total, 0.0)
    error = math.sqrt(early * (1 - early) / 10_000)
    return LongHorizon(
        **attrs.asdict(sampler, recurse=False) | {"slack": slack}, early=early, early_error=error
    )


def _by_cuts(shop: Workshop, walk: Walk, name: str) -> ClockWindows:
    """A hit comes before the first cut, or else in the tree of some later one."""
    later, lesson = shop.learnt(f"{name}cuts", walk)
    stages, expected = [later], lesson.score * lesson.launches
    if walk.start.way == LOADED or not shop.survey.empties or not shop.is_regenerative:
        way, first = shop.learnt(f"{name}way", with_rules(walk, at_start=1))
        share = first.score / (first.score + expected or 1)
        repeats = share * lesson.steps * lesson.launches / first.steps
        stages.append(attrs.evolve(way, repeats=int(np.clip(repeats, 1, 10_000))))
        expected += first.score
    return shop.sampler(stages, samplers.total, expected)


def _longest_memory(shop: Workshop) -> float:
    switching = np.concatenate([s.switching_matrix.sum(axis=1) for s in shop.network.source])
    return float(max([shop.survey.memory, *(1 / switching[switching > 0])]))


def _quotient(lesson: Lesson) -> float:
    return lesson.score / lesson.spent if lesson.spent else 0.0


def _rule_toward(network: Any, event: Any) -> isf.StopRule:
    """The event's own rule, or for customers the queues that must grow."""
    nodes = network.nodes
    unit, home = np.eye(nodes, dtype=np.int64), np.zeros(nodes, dtype=np.int64)
    if isinstance(event, isf.Overflow):
        rule: isf.StopRule = event.stop_rule(nodes)
        return rule
    if isinstance(event, isf.Delay):
        counted = unit[[event.node]] if event.part else unit.sum(axis=0, keepdims=True)
        return isf.StopRule(counted, np.ones(1, dtype=np.int64), 1, home)
    thresholds = network.loss_thresholds(event.node, event.cause)
    lossy = np.isfinite(thresholds)
    sizes = np.where(
        np.isfinite(network.capacities) & (event.cause == "full"), network.capacities, thresholds
    )
    return isf.StopRule(unit[lossy], sizes[lossy].clip(1).astype(np.int64), 1, home)


def _unknown_tails(network: Any) -> list[str]:
    return [
        f"The {law.name} law gives neither its tail nor a tilt, so a sample of it stood in, which "
        "has no long values. Define its `hazard`."
        for law in (node.service for node in network.node)
        if not is_known(law) and not law.tilt_limit
    ]
