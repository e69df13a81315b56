"""Trains the network: rounds of runs and of fitting, on each rung of the ladder."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng, guides
from isframework.compiled import Stopwatch
from isframework_plugins.twisted.exploring import Explorer, Found
from isframework_plugins.twisted.fitting import Optimiser, fit
from isframework_plugins.twisted.floors import RARE, Floors
from isframework_plugins.twisted.guide import LearntGuide
from isframework_plugins.twisted.ladder import Ladder
from isframework_plugins.twisted.network import Network

TICKS = 5000
"""The least that a round records from the start."""
LAST_ROUNDS = 12
"""Good rounds on the top rung, in which exploring may yet find another way."""
MOST_WORK = 60.0
"""In nominal seconds."""

_RATE, _PASSES, _TASKS = 3e-3, 1.5, 2
_LOW_IN_TRAINING, _LOW, _HIGH = -math.log(20), -math.log(6), math.log(2)  # The weight window.
_TRACE_NUMBERS = 2e7
_PATIENCE = 0.1
_LEAST_DEFENCE, _MOST_DEFENCE = 0.01, 0.9
_RISE = 3.0  # A tick ends once ln h should have risen by about this.
_STUCK = 1.0  # Nominal seconds with few hits, unless it took longer than that to come so far.
_LAPSE = 1.5
_UNSETTLED = "Training did not settle, so a way to the event may have been missed."
_HURRIED = "Training ran out of time, so a way to the event may have been missed. Give it longer."


@attrs.frozen
class Round:
    """What the runs from the start showed.

    Attributes:
        log_value: What the network expected of them.
        ratio: Their mean score, over that.
        hits: How many scored.
        length: The mean ticks of one.
        variance: Of one's score, over the square of the mean.
        cost: The nominal seconds of a tick.
    """

    log_value: float
    ratio: float
    hits: int
    length: float
    variance: float
    cost: float

    def is_within(self, bound: float) -> bool:
        """Whether the logarithm of the ratio is known, and less than this far from 0."""
        return self.hits >= 10 and abs(math.log(self.ratio)) < bound

    @property
    def is_barren(self) -> bool:
        return self.hits < 5 and self.ratio < 0.05

    @property
    def log_estimate(self) -> float:
        return self.log_value + math.log(self.ratio)

    @property
    def work_to_one_percent(self) -> float:
        return 1e4 * self.variance * self.length * self.cost


class Trainer:
    """Learns a guide for one question.

    Args:
        design: The question.
        twists: Whether the guide changes hazards, or only splits.
        rng: The only source of randomness.
    """

    def __init__(self, design: guides.Design, twists: bool, rng: Rng) -> None:
        self.design, self.rng = design, rng
        self.twists, self.stock, self.work = twists, design.stock(rng), 0.0
        self.room = int(min(_TRACE_NUMBERS / design.layout.features, 400_000) / _TASKS)
        self.begin()

    def begin(self) -> None:
        """Start from the lowest rung, with nothing learnt."""
        design, rng, layout = self.design, self.rng, self.design.layout
        self.ladder, self.floors = Ladder(design, self.stock, rng), Floors(design)
        self.network = Network.blank(layout, self.twists, rng)
        self.guide = LearntGuide(self.network, self.floors.bases)
        self.steering = self.guide.steering(design)
        self.steering.low, self.steering.high = _LOW_IN_TRAINING, _HIGH
        self.steering.rare_chance, self.steering.least_defence = RARE, _LEAST_DEFENCE
        self.ticks, self.length, self.rarity, self.began = TICKS, 20.0, 0.0, self.work
        self.explorers = [
            Explorer(design, self.guide, self.steering, self.stock, self.room)
            for _ in range(_TASKS)
        ]
        lessons = [explorer.lesson for explorer in self.explorers]
        self.optimiser = Optimiser.of(self.network, lessons, layout, rng)

    def train(self) -> LearntGuide:
        """Return the guide, which says so if it cannot be trusted.

        Most trainings are quick and a few never end, so one that is stuck is begun again, each time
        with twice the patience (Luby, Sinclair and Zuckerman, 1993).
        """
        patience, clock = 1.0, Stopwatch()
        while not (guide := self.attempt(patience, clock)):
            patience *= 2
            self.begin()
        return guide

    def attempt(self, patience: float, clock: Stopwatch) -> LearntGuide | None:
        """Climb the ladder and stay at its top for a while, or give up."""
        ladder = self.ladder
        good: list[Round] = []
        sound: list[tuple[float, Mapping[str, Any]]] = []  # This rung's estimates and networks.
        below, here, failures, lapses, gained = None, 0, 0, 0, self.work
        while self.work < MOST_WORK:
            is_stuck = self.work - gained > patience * max(gained - self.began, _STUCK)
            if (is_stuck or lapses > 3 * patience) and isf.time_left() > clock.seconds:
                return None
            isf.checkpoint("Training", (ladder.share**2 + min(len(good) / LAST_ROUNDS, 1)) / 2)
            found, reached = self.round()
            if below and not here and found.is_barren and (ladder.step_back() or not failures):
                self.adapt(*below)  # The step was too long, or the last fit did harm.
                failures += 1
                continue
            if sound and found.log_estimate < np.median([one for one, _ in sound]) - _LAPSE:
                self.network.restore(sound[-1][1])  # It has forgotten a way that it knew.
                lapses += 1
                continue
            here, tried = here + 1, self.network.to_table()
            if found.is_within(1.5):
                sound.append((found.log_estimate, tried))
            if ladder.is_top and found.is_within(1):
                good.append(found)
            gained = self.work if found.hits >= 10 else gained
            done = self.share_done(good)
            self.steering.most_defence = _MOST_DEFENCE * (len(good) > 2)  # Now h can judge it.
            if done >= 1:
                return self.finished(None)
            if ladder.is_top and found.hits and isf.time_left() < clock.seconds / 4:
                return self.finished(None if len(good) >= LAST_ROUNDS else _HURRIED)
            self.fit(_RATE * (1 - 0.9 * done))
            most = min(2 * self.ticks, self.room * _TASKS / 4)
            wanted = self.ticks * 25 / max(found.hits, 1) if here > 2 else 30 * found.length
            self.ticks = int(min(max(TICKS, wanted * min(ladder.ways, 4)), most))
            if not ladder.is_top and found.is_within(min(0.5 * here, 1) if below else here - 1):
                spans, here, failures, sound = ladder.spans, 0, 0, []
                slope = ladder.climb(reached, self.rarity - math.log(found.ratio))
                below = tried, spans, slope
                self.adapt(self.network.to_table(), spans, slope)
        return self.finished(None if len(good) >= LAST_ROUNDS else _UNSETTLED)

    def share_done(self, good: list[Round]) -> float:
        """Of the top rung. It goes on for as long as that is small beside the sampling to come."""
        if len(good) < 4:
            return len(good) / LAST_ROUNDS
        sampling = float(np.median([found.work_to_one_percent for found in good[-4:]]))
        each = self.ticks * 8 * good[-1].cost
        return len(good) / float(np.clip(_PATIENCE * sampling / each, LAST_ROUNDS, 4 * LAST_ROUNDS))

    def round(self) -> tuple[Round, Array]:
        """Run on the present rung. Also return the weight that scored in each way."""
        design, steering, rung = self.design, self.steering, self.ladder.rung
        goal, chance = design.goal(rung), min(RARE, 0.3 / self.length)
        counts = design.target.is_steady and (rung.is_top or design.target.on_customer > 0)
        self.guide.roof = self.optimiser.roof = math.log(1e5) if counts else 0.0
        steering.floors = self.floors.floors(chance, min(3e-4, chance / 10), self.rarity)
        steering.least_chance = chance
        steering.tick_levels = max(int(_RISE * self.ladder.spans[0] / max(self.rarity, 1)), 1)
        for explorer in self.explorers:
            explorer.pilot.roof, explorer.shelf.spans = self.guide.roof, self.ladder.spans
        worths = design.appraise(self.explorers[0].space, goal, self.stock, self.rng)
        steering.log_worth = float(np.logaddexp.reduce(worths))
        cuts = self.stock.is_cut * math.log(max(steering.cut_chance, 1e-9) / 2)
        self.rarity = np.logaddexp.reduce(self.stock.log_weights + cuts) - steering.log_worth
        parts: list[Found] = isf.in_parallel(
            lambda task, halt: task[0].round(goal, worths, self.ticks // _TASKS, task[1], halt),
            zip(self.explorers, self.rng.spawn(_TASKS), strict=True),
        )
        scores = np.concatenate([part.scores for part in parts])
        ticks = max(sum(part.ticks for part in parts), 1)
        cost = self.guide.tick_cost + 1e-7 * sum(part.events for part in parts) / ticks
        recorded = sum(explorer.lesson.trace.ticks for explorer in self.explorers)
        self.work += recorded * (4 * self.guide.tick_cost + cost)
        ratio, self.length = max(float(scores.mean()), 1e-300), ticks / len(scores)
        hits, variance = int((scores > 0).sum()), float(np.var(scores / ratio))
        found = Round(steering.log_worth, ratio, hits, self.length, variance, cost)
        return found, np.sum([part.reached for part in parts], axis=0)

    def fit(self, rate: float) -> None:
        """Learn from the last round, at this `rate`."""
        network, lessons = self.network, self.optimiser.lessons
        features = np.concatenate(
            [lesson.trace.features[: lesson.trace.ticks : 7] for lesson in lessons]
        )
        units = np.ones(features.shape[1], dtype=np.float32)
        units[self.design.layout.linear] = self.ladder.spans.max()
        network.standardise(features, units, self.rng)
        scale = max(2.0, self.rarity / 4)
        network.multiply_value(network.scale / scale)
        network.scale = scale
        for explorer in self.explorers:
            if not explorer.shelf.origins.any():
                explorer.shelf.origins = np.median(
                    features[:, explorer.shelf.features], axis=0
                ).astype(float) * (explorer.shelf.factors == 4)
        fit(self.optimiser.address, _PASSES, rate)
        self.floors.learn(lessons)

    def adapt(self, network: Mapping[str, Any], spans: Array, slope: float) -> None:
        """Stretch the `network` of the rung below, which had these `spans`, to the present one."""
        factor = float((self.ladder.spans / spans)[self.ladder.leader].clip(1, 2))
        shelf, origins = self.explorers[0].shelf, dict.fromkeys(self.design.layout.linear, 0.0)
        usual = zip(shelf.features.tolist(), shelf.origins, strict=True)
        self.network.restore(network)
        self.network.stretch(origins | {key: one for key, one in usual if key in origins}, factor)
        self.network.multiply_value(1 + slope * (factor - 1))

    def finished(self, trouble: str | None) -> LearntGuide:
        """The guide for the estimate. `trouble` says why it cannot be trusted, if it cannot."""
        chance = min(RARE, 0.05 / self.length)
        settings = {
            "floors": self.floors.floors(chance, min(2e-5, chance / 10), 2 * self.rarity),
            "rare_chance": RARE,
            "least_chance": chance,
            "least_defence": _LEAST_DEFENCE,
            "most_defence": _MOST_DEFENCE,
            "tick_levels": self.steering.tick_levels,
            "low": _LOW,
            "high": _HIGH,
        }
        rung = self.ladder.rung if self.ladder.is_top else None
        return attrs.evolve(
            self.guide, settings=settings, rung=rung, trouble=trouble, work=self.work - self.began
        )
