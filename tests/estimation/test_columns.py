"""Runs that carry further columns, and runs that are sums of many paths."""

import math

import numpy as np
import pytest

import isframework as isf
from isframework.estimation.tally import Tally


class Drawn(isf.Scheme, isf.Sampler):
    def build(self, problem):
        return self

    def answer(self, **keywords):
        return isf.estimate("example:tandem", self, exact_check=False, **keywords)


def test_chunks_on_their_own_scales_merge_to_the_moments_of_the_whole():
    rng = np.random.default_rng(1)
    table = rng.standard_normal((300, 201)) @ rng.standard_normal((201, 201))
    table[:, 0], table[:100, :2] = table[:, 0].clip(0), 0.0
    tally = Tally()
    for rows, shift in zip(np.split(table, [100, 101, 250]), (0, 30, -30, 5), strict=True):
        with np.errstate(divide="ignore"):
            logs = np.log(rows[:, 0]) - 5000
        batch = isf.Batch(logs, 1, columns=rows[:, 1:] * math.exp(shift), log_scales=-5000 - shift)
        tally += Tally.of(batch, len(rows))
    units = np.exp(tally.means.log_scales + 5000)
    assert np.allclose(tally.means.values * units, table.mean(axis=0))
    assert np.allclose(tally.means.covariance * np.outer(units, units), np.cov(table.T) / 300)
    differences, errors = tally.means.delta(lambda means: np.diff(means.values * units))
    assert np.allclose(differences, np.diff(table).mean(axis=0))
    assert np.allclose(errors, np.diff(table).std(axis=0, ddof=1) / 300**0.5, rtol=1e-4)


def test_the_answer_can_be_any_smooth_function_of_the_means():
    class Variance(Drawn):
        def sample(self, runs, rng, halt):
            draws = rng.normal(-3, 0.5, runs)
            return isf.Batch(np.log(draws**2), runs, columns=draws[:, None])

        def conclude(self, means):
            return means.value(lambda m: math.log(np.exp(m.logs[0]) - np.exp(2 * m.logs[1])))

    result = Variance().answer(runs=20_000, seed=1)
    assert result.rel_error == pytest.approx(math.sqrt(2 / 20_000), rel=0.05)
    assert abs(float(result) / 0.25 - 1) < 4 * result.rel_error


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"columns": np.ones(4)}, "4 rows"),
        ({"columns": np.full((4, 1), np.nan)}, "finite"),
        ({"columns": np.ones((4, 2)), "log_scales": np.zeros(3)}, "one log scale a column"),
    ],
)
def test_columns_that_make_no_sense_are_named(keys, cause):
    with pytest.raises(isf.SchemeError, match=cause):
        Tally.of(isf.Batch(np.zeros(4), 4, **keys), 4)


class Sums(Drawn):
    runs_are_sums = True

    def __init__(self, spike=0.0):
        self.spike, self.sizes = spike, []

    def sample(self, runs, rng, halt):
        self.sizes.append(runs)
        sums = rng.gamma(400, 1 / 400, runs) + self.spike * (len(self.sizes) == 1)
        return isf.Batch(np.log(sums / 2), 10**7 * runs)


def test_thirty_sums_are_enough_and_their_intervals_hold():
    results = [Sums().answer(rel_error=0.02, seed=seed, workers=1) for seed in range(100)]
    assert 30 <= np.median([result.runs for result in results]) <= 35
    assert {result.status for result in results} == {"ok"}
    misses = sum(abs(float(r) / 0.5 - 1) > 1.96 * r.rel_error for r in results)
    assert misses <= 5 + 3.3 * (100 * 0.05 * 0.95) ** 0.5


def test_a_sum_that_stands_out_is_a_heavy_tail():
    result = (sampler := Sums(spike=1.0)).answer(runs=40, seed=1, workers=1)
    assert (result.status, set(sampler.sizes)) == ("unreliable", {1})
    assert "of the variance" in result.warnings[0]
