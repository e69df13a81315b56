"""The parts from which the sampler of a question is put together, and their pilots."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

import isframework as isf
from isframework import Rng
from isframework_plugins.clocks.curves import is_known
from isframework_plugins.clocks.forms import forgets_when_empty, is_exponential
from isframework_plugins.clocks.starts import EMPTY, STEADY, Start, goal_of, start_of
from isframework_plugins.clocks.tables import SOURCE, compile_network
from isframework_plugins.windows import samplers
from isframework_plugins.windows.cells import cells_toward, ladders_of, watching
from isframework_plugins.windows.learning import Lesson, learn
from isframework_plugins.windows.samplers import ClockWindows
from isframework_plugins.windows.stage import Stage, default_rules, running_clocks, with_rules
from isframework_plugins.windows.survey import Survey, survey
from isframework_plugins.windows.trees import Walk

_ROUND, _PILOTS = 250_000, 40_000_000
_MOMENTS = 32
_COMMON = 0.01
"""An event this likely in a tree does not rest on the far tail of a law."""
_BURN = 10
"""A main path launches nothing until this many times the memory has passed."""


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
        self.rule, self.troubles = _rule_toward(network, event), list[str]()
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
        ask = getattr(self.event, "ask", None)
        is_brief = self.is_regenerative or (ask == "overflow" and self.event.start != "typical")
        look = self.recall("survey", lambda: survey(walk, rate, is_brief, self.rng).to_table())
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
        """Return a `walk` whose trees begin at the long run's cuts, which may be `two_sided`."""
        walk = self.survey.cuts(walk, two_sided)
        if self.has_cycles and not two_sided:
            return with_rules(walk._replace(start=Start(EMPTY, 0 * walk.box)), launches=1)
        self.require_mixing()
        burn = _BURN * self.survey.memory + 2 * self.survey.warmup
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
        self.troubles += _unknown_tails(self.network) if lesson.score < _COMMON else []
        return Stage(walk).steered(lesson.windows), lesson

    def timed(self, name: str, walk: Walk) -> tuple[Stage, Lesson]:
        """Return `learnt` of a `walk` and `name`, with as many moments as the rarity calls for."""
        stage, lesson = self.learnt(name, with_rules(walk, moments=_MOMENTS))
        if (
            walk.rules["span"][0]
            and lesson.score
            and (depth := -math.log(lesson.score)) > 1.5 * _MOMENTS
        ):
            return self.learnt(f"{name}, finer", with_rules(walk, moments=int(depth)))
        return stage, lesson

    def shortened(self, stage: Stage, lesson: Lesson) -> Stage:
        """Return a `stage` whose main paths launch just enough trees, given their `lesson`."""
        burn, until = stage.walk.rules[["burn", "until"]][0]
        if not burn:
            return stage
        launches = self.survey.rings * stage.walk.rules["chance"][0] * self.survey.in_box
        stretch = 8 * burn * self.survey.steps / max(launches * lesson.steps, 1e-300)
        return attrs.evolve(stage, walk=with_rules(stage.walk, until=min(until, burn + stretch)))

    def plain(self, name: str, walk: Walk, runs: int) -> tuple[float, float]:
        """Return the mean score and divisor of plain `runs` of a `walk`, kept under a `name`."""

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
        ladders = ladders_of(self.network, self.net, max([longest, *patience]))
        rules["has_modes"] = ladders["code"].any() or ladders["rare"].any()
        spans = _spans(self.network, event)
        cells = watching(cells_toward(self.network, rule, ladders, usual), spans)
        rules["span"] = (
            event.time if isinstance(event, isf.Delay) else min(spans.values(), default=0)
        )
        return Walk(self.net, start, goal_of(rule), zeros, rules, cells)


def _rule_toward(network: Any, event: Any) -> isf.StopRule:
    """The event's own rule, or for customers the queues that must grow."""
    nodes = network.nodes
    unit, home = np.eye(nodes, dtype=np.int64), np.zeros(nodes, dtype=np.int64)
    if isinstance(event, isf.Overflow):
        rule = event.stop_rule(nodes)
        assert rule is not None
        return rule
    if isinstance(event, isf.Delay):
        counted = unit.sum(axis=0, keepdims=True) if event.node is None else unit[[event.node]]
        return isf.StopRule(counted, np.ones(1, dtype=np.int64), 1, home)
    thresholds = network.loss_thresholds(event.node, event.cause)
    lossy = np.isfinite(thresholds)
    sizes = np.where(
        np.isfinite(network.capacities) & (event.cause == "full"), network.capacities, thresholds
    )
    return isf.StopRule(unit[lossy], sizes[lossy].clip(1).astype(np.int64), 1, home)


def _spans(network: Any, event: Any) -> dict[int, float]:
    """For each node at which the event takes a long wait, about how long."""
    if isinstance(event, isf.Delay):
        return {event.node: event.time} if event.node is not None and event.time else {}
    if not isinstance(event, isf.Loss) or event.cause == "full":
        return {}
    return {
        index: min(node.patience.support[1], 2 * node.patience.expectation)
        for index, node in enumerate(network.node)
        if event.node in (None, index) and node.has_impatience and not is_exponential(node.patience)
    }


def _unknown_tails(network: Any) -> list[str]:
    laws = [law for node in network.node for law in (node.service, node.patience)]
    return [
        f"The {law.name} law gives neither its tail nor a tilt, so a sample of it stood in, which "
        "has no long values. Define its `hazard`."
        for law in laws + [source.gaps for source in network.source]
        if law and not is_known(law) and not law.tilt_limit
    ]
