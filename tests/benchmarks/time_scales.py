"""Random jump models with slow or rare modes, sampled blind and held to their exact answers.

python tests/benchmarks/time_scales.py [PROBLEMS]
"""

import collections
import math
import sys

import attrs
import numpy as np

import isframework as isf


@attrs.frozen
class Modulated(isf.JumpModel):
    """Two nodes in series. While a mode is on, arrivals quicken or the second node stalls."""

    load: float
    extra: float
    stalls: bool
    wakes: float
    sleeps: float
    nodes, capacity, offers = 2, (14, 10, 1), (1, 1, 0, 0, 0, 0)
    jumps = ((1, 0, 0), (1, 0, 0), (-1, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1))

    def rates(self, states):
        base, axis, shift, low, high = self.rate_form()
        return base * (states[:, axis] - shift).clip(low, high)

    def rate_form(self):
        """A node that stalls works in mode 1, so that its rate has this form."""
        switches = (self.wakes, self.sleeps)[:: -1 if self.stalls else 1]
        base = np.array([self.load, self.extra * (not self.stalls), 1.3, 1, *switches])
        low, ones = np.array([1, 0, 1, not self.stalls, 1, 1]), np.ones(6, dtype=int)
        return isf.RateForm(base, 2 * ones, 0 * ones, low, ones)


def draw(rng):
    sleeps = 10 ** rng.uniform(-5, -0.5)
    wakes, stalls = sleeps * 10 ** -rng.uniform(0, 6 * rng.random()), bool(rng.random() < 0.3)
    model = Modulated(rng.uniform(0.15, 0.5), rng.uniform(0.1, 1.2), stalls, wakes, sleeps)
    ask = rng.choice(["overflow", "long-run", "mean-time", "within", "loss"])
    if ask == "loss":
        return isf.Problem(model, isf.Loss())
    time = 10 ** rng.uniform(1, 6) if ask == "within" else None
    keys = {"ask": str(ask), "time": time, "start": (0, 0, int(stalls))}
    return isf.Problem(model, isf.Total(int(rng.integers(8, 22)), **keys))


if __name__ == "__main__":
    rng, counts, errors = np.random.default_rng(1), collections.Counter(), []
    for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 100):
        problem, scheme = draw(rng), ["fitted", "crude", "fitted", "splitting"][seed % 4]
        scheme = "fitted" if getattr(problem.event, "ask", "") == "within" else scheme
        result = isf.estimate(
            problem, scheme, rel_error=0.05, timeout=15, seed=seed, workers=1, exact_check=False
        )
        counts[result.status] += 1
        if result.status == "ok":
            errors.append(math.log(float(result) / float(isf.exact(problem))) / result.rel_error)
            if abs(errors[-1]) > 3:
                print(f"{errors[-1]:.1f} standard errors out: {scheme}, {problem}", flush=True)
    outside = sum(abs(error) > 1.96 for error in errors)
    print(f"{dict(counts)}; {outside} ok and outside; worst z {max(map(abs, errors)):.1f}")
