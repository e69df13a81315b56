"""The soft minimum of affine pieces in the queue lengths and the residual clocks."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

import isframework as isf
from isframework import Array, fields
from isframework_plugins.mollification import Mollification, curvature_check
from isframework_plugins.networks import GeneralTandem, general_tandem, objection_to_tilting
from isframework_plugins.networks.general import is_as_published
from isframework_plugins.networks.general.origins import tilts_needlessly

_TILTS = fields.each(fields.non_negative)


@attrs.frozen
class Residual(Mollification):
    """Tilts arrivals and services of a GI/GI/1 tandem, by weights that depend on its clocks.

    Args:
        eps: ε, how smoothly the pieces (27) are joined.
        delta: δ, the width of the boundary layers.
        tilts: For each node, the tilt of its services in its own piece, from θ* to θ̃ (Theorem 3).
        counter_tilts: For each node, how far its piece shortens the other nodes' services.

    Example:
        >>> isf.estimate("example:uniform", "residual", runs=1000, seed=1).engine
        'direct'
    """

    citation = (
        'Buijsrogge, de Boer and Scheinhardt (2019), "Importance sampling for non-Markovian tandem '
        'queues using subsolutions", Queueing Systems'
    )

    tilts: tuple[float, ...] | None = fields.field(
        _TILTS, None, "Theorem 3: each node's service tilt in its own piece, from θ* to θ̃"
    )
    counter_tilts: tuple[float, ...] | None = fields.field(
        _TILTS, None, "Theorem 3: how far that piece shortens the other services, up to tilt − θ*"
    )

    def objection(self, problem: isf.Problem) -> str | None:
        return objection_to_tilting(problem)

    def claim(self, problem: isf.Problem) -> isf.Claim:
        """In a tandem the proof rests on a conjecture, and the weights are often heavy-tailed."""
        if not (is_as_published(problem) and isf.is_stock(self, Residual)):
            return isf.Claim.NONE
        if problem.model.nodes == 1:
            return isf.Claim.BOUNDED
        return isf.Claim.MISLEADING if tilts_needlessly(problem) else isf.Claim.NONE

    def notes(self, problem: isf.Problem) -> list[str]:
        model, notes = general_tandem(problem), []
        outside = "unbounded, which is outside Assumption 2 of Buijsrogge et al. (2019)."
        if model.nodes > 1 and _longest_service(problem) == math.inf:
            notes.append(
                f"A service time is {outside} The scheme is unbiased, but can be very inefficient. "
                "Use critical-path."
            )
        elif model.nodes > 1 and model.arrival.support[1] == math.inf:
            notes.append(
                f"The arrival gaps are {outside} Its proof does not cover them, though its Tables "
                "7 to 9 did well with them."
            )
        if is_as_published(problem) and tilts_needlessly(problem):
            notes.append(
                "The scheme is made for an empty start. From this one it tilts for customers who "
                "are unlikely to stay, or misses the likeliest way. Use critical-path."
            )
        return notes

    def defaults(self, problem: isf.Problem) -> tuple[float, float]:
        """ε = c / N and δ = kε, fitted to simulations of the paper's models, and kept within (32).

        Both c and k grow with N, as Assumption 3 asks. `tests/benchmarks/general.py defaults`
        compares them with their neighbours.
        """
        log_level = math.log(problem.level)
        eps = (0.8 + 0.02 * log_level) / problem.level
        reach = general_tandem(problem).theta_star * _longest_service(problem) / problem.level
        return eps, max(eps * (0.4 + 0.52 * log_level), 1.05 * reach if reach < math.inf else 0.0)

    def delta_rule(self, problem: isf.Problem, eps: float) -> float:
        """−ε log ε, unless that breaks (32)."""
        delta = super().delta_rule(problem, eps)
        reach = general_tandem(problem).theta_star * _longest_service(problem)
        return reach / problem.level**0.95 if delta * problem.level <= reach < math.inf else delta

    def subsolution(self, problem: isf.Problem) -> isf.Subsolution:
        """Equations (27) and (28). A single queue needs only its one piece."""
        model, (eps, delta) = general_tandem(problem), self.parameters(problem)
        tilts, counter_tilts = self._tilts(model)
        slopes = [
            model.slope(node, tilts[node], counter_tilts[node])
            for node in reversed(range(model.nodes))
        ]
        if model.nodes == 1:
            return isf.Affine(slopes[0], model.decay_rate)
        slopes.append([0.0] * len(slopes[0]))
        pieces = [isf.Affine(a, model.decay_rate - k * delta) for k, a in enumerate(slopes, 1)]
        return isf.SoftMin(pieces, eps)

    def checks(self, problem: isf.Problem, paths: isf.Decomposition) -> Iterator[isf.Check]:
        """Lemmas 1 to 3, as Lemmas 4 to 6 extend them to any number of nodes."""
        model, (eps, delta) = general_tandem(problem), self.parameters(problem)
        if model.nodes == 1:
            return
        yield from super().checks(problem, paths)
        if self.tilts or any(problem.overflow.start_state or ()) or not is_as_published(problem):
            yield isf.Check("lemmas", None, "They are for the default tilts and start.")
            return
        level, rate, pieces = problem.level, model.decay_rate, model.nodes + 1
        high = rate - pieces * delta
        low = high - rate / level - eps * math.log(pieces)
        start = float(paths.start_value[0])
        end = float(paths.end_value[paths.overflowed].max(initial=-math.inf))
        most = rate / level - delta
        yield isf.Check(
            "lemma 1",
            low - 1e-12 <= start <= high + 1e-12 and end <= most,
            f"W is {start:.4g} at the start, against {low:.4g} to {high:.4g}, and at most "
            f"{end:.4g} at overflow, against {most:.4g}.",
            {"start": start, "low": low, "high": high, "end": end, "most": most},
        )
        if _longest_service(problem) == math.inf:
            for name in ("lemma 2", "lemma 3"):
                yield isf.Check(name, None, "It needs bounded service times.")
            return
        # Some service is always running, so unbounded arrival gaps do not lengthen a step.
        longest = max(law.support[1] for law in model.laws if law.support[1] < math.inf)
        least = float(paths.least_hamiltonian.min())
        bound = -(model.theta_star * longest + rate) * math.exp(-delta / eps)
        summary = f"H is at least {least:.3g} on the paths, against the bound {bound:.3g}."
        yield isf.Check("lemma 2", least >= bound - 1e-9, summary, {"least": least, "bound": bound})
        constant = (
            math.sqrt(2) * (rate + model.theta_star) * (math.sqrt(2) + math.sqrt(3) * longest)
        )
        yield curvature_check("lemma 3", paths, 2 * constant**2 / (eps * level))

    def _tilts(self, model: GeneralTandem) -> tuple[Array, Array]:
        """The options of Theorem 3, within the intervals of Table 1."""
        fields.one_each("tilts", self.tilts, model.nodes, "nodes")
        fields.one_each("counter_tilts", self.counter_tilts, model.nodes, "nodes")
        least = model.theta_star
        tilts = np.array(self.tilts or [least] * model.nodes)
        counter_tilts = np.array(self.counter_tilts or [0.0] * model.nodes)
        for node in range(model.nodes if self.tilts or self.counter_tilts else 0):
            most = max(model.largest_tilt(node), least)
            tilts[node] = _within("tilts", node, tilts[node], least, most)
            spare = tilts[node] - least
            counter_tilts[node] = _within("counter_tilts", node, counter_tilts[node], 0.0, spare)
        return tilts, counter_tilts


def _within(name: str, node: int, value: float, least: float, most: float) -> float:
    """A value in its interval. An end that was typed to four digits counts as that end."""
    if not least * (1 - 1e-3) <= value <= most * (1 + 1e-3):
        raise isf.InputError(
            f"{name} (entry {node + 1}) is {value:g}, but Theorem 3 needs it from {least:.6g} to "
            f"{most:.6g}."
        )
    return min(max(value, least), most)


def _longest_service(problem: isf.Problem) -> float:
    return max(law.support[1] for law in general_tandem(problem).service)
