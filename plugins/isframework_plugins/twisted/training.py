"""Trains the network: rounds of runs and of fitting, on each rung of the ladder."""

import math

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng, guides
from isframework.compiled import new_stream
from isframework_plugins.twisted.exploring import Explorer, Found
from isframework_plugins.twisted.fitting import BATCH, Optimiser, fit
from isframework_plugins.twisted.floors import RARE, Floors
from isframework_plugins.twisted.guide import LearntGuide
from isframework_plugins.twisted.ladder import Ladder
from isframework_plugins.twisted.network import HIDDEN_ROWS, Network, aligned
from isframework_plugins.twisted.rows import WIDTH
from isframework_plugins.twisted.tuning import TUNING

_TRACE_NUMBERS = 2e7


@attrs.frozen
class Round:
    log_value: float
    ratio: float
    hits: int
    length: float
    variance: float
    surprise: float

    @property
    def is_usable(self) -> bool:
        return self.hits >= 10 and abs(math.log(self.ratio)) < 1


class Trainer:
    def __init__(self, design: guides.Design, twists: bool, rng: Rng) -> None:
        self.design, self.rng, layout = design, rng, design.layout
        self.stock = design.stock(rng)
        self.ladder, self.floors = Ladder(design, self.stock, rng), Floors(design)
        self.network = Network.blank(layout.features, len(layout.head_names), rng)
        self.guide = LearntGuide(self.network, twists, self.floors.bases)
        self.steering = self.guide.steering(design)
        self.steering.low, self.steering.high = -math.log(20), math.log(TUNING.window)
        self.steering.rare_chance = RARE
        self.ticks, self.length, self.work = TUNING.round, 20.0, 0.0
        self.room = int(min(_TRACE_NUMBERS / layout.features, 400_000) / TUNING.tasks)
        self.explorers = [
            Explorer(design, self.guide, self.steering, self.stock, self.room)
            for _ in range(TUNING.tasks)
        ]
        rows, blocks = len(self.network.weights), self.network.blocks
        self.optimiser = Optimiser(
            network=self.network,
            lessons=[explorer.lesson for explorer in self.explorers],
            features=layout.features,
            cell_heads=layout.cell_heads,
            mask=self.guide.mask(layout),
            stream=new_stream(rng),
            moments=aligned(rows),
            squares=aligned(rows),
            transposed=aligned(WIDTH * (1 + blocks)),
            inputs=np.zeros(BATCH * layout.features, dtype=np.float32),
            passes=aligned(BATCH * (HIDDEN_ROWS + blocks)),
            pass_rows=HIDDEN_ROWS + blocks,
            multipliers=aligned(blocks),
        )

    def train(self) -> str | None:
        ladder, here, good = self.ladder, 0, 0
        while True:
            isf.checkpoint("Training", (ladder.share**2 + good / TUNING.last) / 2)
            found, reached = self.round()
            here, good = here + 1, good + found.is_usable
            if ladder.is_top and good >= TUNING.last:
                return None
            if self.work > TUNING.cap:
                return "Training did not settle, so a way to the event may have been missed."
            self.fit(found, TUNING.rate * (1 - 0.9 * good / TUNING.last * ladder.is_top))
            self.ticks = int(
                min(
                    max(TUNING.round, 40 * found.length),
                    2 * self.ticks,
                    self.room * TUNING.tasks / 4,
                )
            )
            if not ladder.is_top and found.is_usable and here >= TUNING.least:
                self.stretch(ladder.climb(reached, -self.log_usual))
                here = good = 0
            elif here >= 6 and found.hits == 0:
                ladder.step_back()
                here = 0

    def round(self) -> tuple[Round, Array]:
        design, steering, rung = self.design, self.steering, self.ladder.rung
        goal, chance = design.goal(rung), min(RARE, 0.3 / self.length)
        counts = design.target.is_steady and (rung.is_top or design.target.on_customer > 0)
        self.guide.roof = self.optimiser.roof = math.log(1e5) if counts else 0.0
        steering.floors, steering.least_chance = (
            self.floors.floors(chance, min(3e-4, chance / 10)),
            chance,
        )
        spans = self.ladder.spans
        steering.tick_events = max(
            round(TUNING.events * spans.max()), design.steering().tick_events
        )
        steering.tick_time = TUNING.time * steering.tick_events / steering.pace
        steering.tick_surprise = TUNING.surprise
        for explorer in self.explorers:
            explorer.pilot.roof, explorer.shelf.spans = self.guide.roof, spans
        worths = design.appraise(self.explorers[0].space, goal, self.stock, self.rng)
        steering.log_worth = float(np.logaddexp.reduce(worths))
        self.log_usual = steering.log_worth - float(
            np.logaddexp.reduce(
                self.stock.log_weights
                + np.where(self.stock.is_cut, math.log(max(steering.cut_chance, 1e-9) / 2), 0)
            )
        )
        parts: list[Found] = isf.in_parallel(
            lambda task, halt: task[0].round(
                goal, worths, self.ticks // TUNING.tasks, task[1], halt
            ),
            zip(self.explorers, self.rng.spawn(TUNING.tasks), strict=True),
        )
        scores, ticks = (
            np.concatenate([part.scores for part in parts]),
            sum(part.ticks for part in parts),
        )
        recorded = sum(explorer.lesson.trace.ticks for explorer in self.explorers)
        self.events = sum(part.events for part in parts) / max(recorded, 1)
        self.work += recorded * (5 * self.guide.tick_cost + self.events * 1e-7)
        ratio, self.length = max(float(scores.mean()), 1e-300), ticks / len(scores)
        found = Round(
            steering.log_worth,
            ratio,
            int((scores > 0).sum()),
            self.length,
            float(scores.var()) / ratio / ratio,
            max(part.surprise for part in parts),
        )
        return found, np.sum([part.reached for part in parts], axis=0)

    def fit(self, found: Round, rate: float) -> None:
        network, lessons = self.network, self.optimiser.lessons
        features = np.concatenate(
            [lesson.trace.features[: lesson.trace.ticks : 7] for lesson in lessons]
        )
        units = np.ones(features.shape[1], dtype=np.float32)
        units[self.design.layout.linear] = self.ladder.spans.max()
        network.standardise(features, units, self.rng)
        scale = max(2.0, -self.log_usual / 4)
        network.multiply_value(network.scale / scale)
        network.scale = scale
        for explorer in self.explorers:
            if not explorer.shelf.origins.any():
                explorer.shelf.origins = np.median(
                    features[:, explorer.shelf.features], axis=0
                ).astype(float) * (explorer.shelf.factors == 4)
        fit(self.optimiser.address, TUNING.passes, rate)
        self.floors.learn(lessons)

    def stretch(self, factor: float) -> None:
        linear = self.design.layout.linear
        origins = dict(
            zip(
                self.explorers[0].shelf.features.tolist(),
                self.explorers[0].shelf.origins,
                strict=True,
            )
        )
        self.network.stretch(linear, [origins.get(feature, 0.0) for feature in linear], factor)

    def finished(self, trouble: str | None) -> LearntGuide:
        """The guide for the estimate. `trouble` says why it cannot be trusted, if it cannot."""
        steering, chance = self.steering, min(RARE, 0.05 / self.length)
        settings = {
            "floors": self.floors.floors(chance, min(2e-5, chance / 10)),
            "rare_chance": steering.rare_chance,
            "least_chance": chance,
            "low": -math.log(TUNING.window),
            "high": math.log(TUNING.window),
            "tick_events": steering.tick_events,
            "tick_surprise": steering.tick_surprise,
        }
        rung = self.ladder.rung if self.ladder.is_top else None
        return attrs.evolve(self.guide, settings=settings, rung=rung, trouble=trouble)
