"""From a question about a network to the stages that answer it."""

import math
from typing import Any

import attrs
import numpy as np

import isframework as isf
from isframework import Rng
from isframework_plugins.clocks.starts import LOADED, STEADY, Start
from isframework_plugins.windows import samplers
from isframework_plugins.windows.learning import Lesson
from isframework_plugins.windows.samplers import ClockWindows, LongHorizon
from isframework_plugins.windows.stage import Stage, with_rules
from isframework_plugins.windows.trees import Walk
from isframework_plugins.windows.workshop import Workshop

_RARE = 300
"""Hits come at a steady rate, to one part in this, if they are this many memories apart."""


def design(network: Any, event: Any, notebook: dict[str, Any], rng: Rng) -> ClockWindows:
    """Return the sampler of an `event` on a `network`. `Workshop` explains `notebook` and `rng`."""
    shop = Workshop(network, event, notebook, rng)
    if isinstance(event, isf.Overflow) and event.ask != "long-run":
        return {"overflow": _overflow, "mean-time": _mean_time, "within": _within}[event.ask](shop)
    in_time = isinstance(event, isf.Overflow)
    walk = shop.steady(shop.walk(time_inside=in_time, per_time=in_time))
    stage, lesson = shop.timed("cycles", walk)
    if walk.cells.ladders["short"].any():
        shop.troubles.append(
            "A service law has so heavy a tail that services too long to simulate may hold a part "
            "of the answer, which is then too low by a few percent or more."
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
    if (np.array(shop.survey.usual) <= shop.rule.home).all() or _is_common(shop, walk):
        return None
    steady = with_rules(shop.steady(walk, two_sided=True), per_time=1)
    axes = np.zeros_like(steady.cells.axes[:1])
    axes["cap"] = (shop.rule.home == 0) * 2**40
    downward = steady.cells._replace(axes=axes, rivals=steady.cells.rivals[:1])
    hits, up = shop.learnt("up", steady)
    if not up.spent or _quotient(up) * shop.survey.memory * _RARE > 1:
        return None
    homes, down = shop.learnt(
        "down", with_rules(steady._replace(cells=downward), set_prize=0, home_prize=1)
    )
    if (slack := (_quotient(up) + _quotient(down)) * shop.survey.memory) * _RARE > 1:
        return None
    way = with_rules(shop.survey.cuts(walk, two_sided=True), at_start=1)
    early, first = Stage(way), 0.0
    if walk.start.way == LOADED:  # Only from there can a quick overflow be the likelier kind.
        early, lesson = shop.learnt("way", way)
        first = lesson.score
    ended = Stage(with_rules(way, home_prize=1), repeats=4)
    until = max(
        (shop.shortened(*pair).walk.rules["until"][0]) for pair in ((hits, up), (homes, down))
    )
    both = [attrs.evolve(s, walk=with_rules(s.walk, until=until)) for s in (hits, homes)]
    lasting = 1 - shop.plain("ended", ended.walk, 1000)[0]
    expected = first + lasting * up.score / (up.score + down.score or 1)
    return shop.sampler([early, ended, *both], samplers.race, expected, slack)


def _mean_time(shop: Workshop) -> ClockWindows:
    walk = shop.walk(stops=1, set_prize=1, per_time=1)
    if shop.is_steady and (shop.has_cycles or not _is_common(shop, walk)):
        stage, lesson = shop.learnt("cycles", shop.steady(walk))
        slack = 0.0 if shop.has_cycles else _quotient(lesson) * shop.survey.settling
        if lesson.spent and slack * _RARE < 1:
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
    first_cut = 0 if shop.survey.empties else 4 * shop.survey.memory + shop.survey.warmup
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


def _is_common(shop: Workshop, walk: Walk) -> bool:
    """Whether plain paths reach the set so soon that no main path would last until its cuts."""
    brief = with_rules(walk, at_start=1, has_home=0, horizon=_RARE / 10 * shop.survey.settling)
    return shop.plain("common", brief._replace(start=Start(STEADY, 0 * walk.box)), 20)[0] > 0.1


def _longest_memory(shop: Workshop) -> float:
    switching = np.concatenate([s.switching_matrix.sum(axis=1) for s in shop.network.source])
    return float(max([shop.survey.memory, shop.survey.warmup / 2, *(1 / switching[switching > 0])]))


def _quotient(lesson: Lesson) -> float:
    return lesson.score / lesson.spent if lesson.spent else 0.0
