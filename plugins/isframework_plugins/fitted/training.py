"""Learns h level by level, from just above the usual state up to the problem's own."""

import math

import attrs
import numpy as np

import isframework as isf
from isframework import Rng
from isframework_plugins.fitted.basis import Basis
from isframework_plugins.fitted.fit import fitted
from isframework_plugins.fitted.guess import Guess
from isframework_plugins.fitted.knobs import O
from isframework_plugins.fitted.pilot import Pilot
from isframework_plugins.fitted.terrain import Terrain
from isframework_plugins.fitted.walking import Fan


class Training:
    def __init__(self, terrain: Terrain, rng: Rng) -> None:
        self.terrain, self.rng, self.length = terrain, rng, 20.0
        self.history = []

    def run(self) -> Pilot:
        pilot = self.pilot(self.first_guess())
        while True:
            pilot = self.polished(pilot)
            if pilot.guess.stage.is_final:
                return pilot
            pilot = self.lifted(pilot)

    def pilot(self, guess: Guess) -> Pilot:
        more = 2 if guess.stage.is_final else 1
        steps = min(more * max(2 * O["batch"], O["runs"] * self.length), more * O["most"])
        runs = int(np.clip(steps / self.length, 30, 2000))
        pilot = Pilot.of(guess, runs, int(3 * steps), self.rng)
        self.length = pilot.length
        if O["log"]:
            print(
                f"  level {guess.stage.level}: p {math.exp(pilot.log_mean):.3g} h {math.exp(guess.log_start):.3g} err {pilot.error:.2f} len {pilot.length:.0f} runs {pilot.runs} fan {guess.fan.extra:.1f}"
            )
        return pilot

    def fanned(self, guess, pilot):
        plateau = float(np.quantile(guess.readings(pilot.lessons.points[7::8]).logs[abs(pilot.lessons.logs - pilot.plateau) < 0.3], 0.5)) if O["short"] == 8 else pilot.plateau
        extra = min(O["fan"] * pilot.lingering, 8) - 1 if plateau < -3 and O["fan"] * pilot.lingering > 2 else 0.0
        return attrs.evolve(guess, fan=Fan(plateau + O["foot"], float(extra)))

    def first_guess(self) -> Guess:
        terrain, pieces = self.terrain, int(O["pieces"])
        stage = terrain.stage(terrain.first_level(), self.rng)
        basis = Basis.on(stage, terrain.final, terrain.usual)
        lines = np.delete(basis.shapes.offsets[:-1], np.s_[stage.model.nodes : len(terrain.usual)])
        weights = np.zeros((basis.size, pieces))
        weights[lines] = self.rng.normal(0, 0.4, (len(lines), pieces))
        weights[lines[np.arange(pieces) % len(lines)], np.arange(pieces)] += 1.5
        weights *= 5 / max(stage.level - terrain.base, 1)
        weights[-1] = -2.5 - np.log(pieces)
        return Guess(stage, basis, weights)

    def polished(self, pilot: Pilot) -> Pilot:
        guess = pilot.guess
        stage, best, recent = guess.stage, pilot, [pilot]
        for turn in range(1, int(O['turns']) + 1):
            isf.checkpoint("Learning a subsolution", stage.level / stage.problem.level)
            off = self.terrain.scattered(stage, pilot.lessons.points, self.rng)
            guess = self.fanned(fitted(guess, recent, off), pilot)
            pilot = self.pilot(guess)
            recent = [recent[-1], pilot]
            gain = pilot.log_mean - best.log_mean
            if (pilot.cost < best.cost and gain > -1.1) or gain > 1.1:
                best = pilot
            elif pilot.cost > 3 * best.cost:
                guess = best.guess
            if pilot.error < (
                O["best"] if stage.is_final else 3 if turn >= O["rounds"] else O["good"]
            ):
                break
        return best

    def lifted(self, pilot: Pilot) -> Pilot:
        terrain, old = self.terrain, pilot.guess
        self.history.append((old.stage.level, pilot.log_mean))
        base, level, nodes = terrain.base, old.stage.level, old.stage.model.nodes
        seen = old.stage.states(pilot.lessons.points[:: len(pilot.lessons.points) // 500 + 1])
        for power in (1, 0.5, 0.25):
            after = min(math.ceil(base + (level - base) * O["grow"] ** power), terrain.final.level)
            stage = terrain.stage(after, self.rng)
            weights = old.weights.copy()
            guess = Guess(stage, Basis.on(stage, terrain.final, terrain.usual), weights)
            stretch = (stage.level - base) / (level - base)
            states = seen.astype(float)
            queues = terrain.usual[:nodes] + stretch * (seen - terrain.usual)[:, :nodes]
            states[:, :nodes] = queues.clip(0, stage.model.limits[:nodes])
            power_ = stretch
            if O["extrap"] and len(self.history) > 1 and old.log_start < -0.5:
                (l0, p0), (l1, p1) = self.history[-2:]
                slope = (p1 - p0) / (l1 - l0)
                power_ = float(np.clip(1 + slope * (stage.level - level) / p1, stretch, 1 + 4 * (stretch - 1)))
            if O["lift"]:
                before = old.log_pieces(seen)
                shares = before - np.logaddexp.reduce(before, axis=1, keepdims=True)
                shares = np.exp(shares - shares.max(axis=0))
                weights[-1] += (shares * (power_ * before - guess.log_pieces(states))).sum(
                    0
                ) / shares.sum(0)
            else:
                weights[-1] *= stretch
            states = np.vstack([states, stage.open_starts[0][:500]])
            weights[-1] -= guess.log_pieces(states).max(axis=0).clip(0)
            pilot = self.pilot(guess)
            if pilot.error < 6:
                break
        return pilot
