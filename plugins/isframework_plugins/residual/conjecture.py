"""Evidence for Conjecture 1: that the steps τ to overflow have no tail on the scale of N."""

import math

import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework_plugins.networks import GeneralTandem, general_tandem
from isframework_plugins.residual.scheme import Residual

CAPTION = (
    "Conjecture 1, from the steps τ of the runs that overflow. It says that the exponent "
    "(1/N) log E exp(στ) goes to 0 whenever σ does. Here σ = 1/√N. The exponent's floor is σ times "
    "the mean of τ/N, and the fluid value is the limit of τ/N under the bottleneck's constant tilt."
)
CAVEAT = (
    "A row supports the conjecture if its exponent is below that of the row before. That is no "
    "proof: a sample shows only the paths that it holds, and rarer, longer ones could make the "
    "true exponent far larger, or infinite."
)


def evidence(problem: isf.Problem, eps: float, hits: int, rng: Rng) -> dict[str, float]:
    """Return the cells of one row of the table.

    Args:
        problem: One of the paper's tandems, at one level.
        eps: The scheme's ε.
        hits: The least number of overflows to see.
        rng: The only source of randomness.
    """
    model, level = general_tandem(problem), problem.level
    engine = model.engine(isf.GradientTilt(problem, Residual(eps).subsolution(problem)))
    assert engine is not None
    steps: Array = np.zeros(0)
    while len(steps) < hits:
        isf.checkpoint()
        log_weights, lengths = engine.walk(1000, rng, np.zeros(1, dtype=np.uint8))
        steps = np.append(steps, lengths[log_weights > -np.inf])
    log_mean = np.logaddexp.reduce(steps / math.sqrt(level)) - math.log(len(steps))
    return {
        "Overflows": len(steps),
        "Mean τ/N": round(steps.mean() / level, 2),
        "Fluid τ/N": round(fluid_steps(model), 2),
        "Spread of τ/N": round(steps.std() / level, 2),
        "Largest τ/N": round(steps.max() / level, 1),
        "Exponent": round(log_mean / level, 3),
        "Floor": round(steps.mean() / level**1.5, 3),
    }


def fluid_steps(model: GeneralTandem) -> float:
    """Return the steps for each customer gained, when the `model`'s bottleneck is tilted by θ*."""
    tilts = model.theta_star * (np.arange(model.nodes + 1) == model.bottleneck + 1)
    tilts[0] = -model.theta_star
    means = [
        np.diff(law.log_mgf(tilt + np.array([-1e-6, 1e-6])))[0] / 2e-6
        for law, tilt in zip(model.laws, tilts, strict=True)
    ]
    flows = np.minimum.accumulate(1 / np.array(means))
    return float(flows.sum() / (flows[0] - flows[-1]))
