import numpy as np
import pytest

import isframework as isf
from isframework.study.folder import dumps
from support import assert_agrees, strict_json, total

BAD = [
    ((0.1, 0.45, 0.45), 40, "state-independent", {}),
    ((0.1, 0.5, 0.4), 80, "state-independent", {}),
    ((0.1, 0.35, 0.55), 40, "state-independent", {}),
    ((0.1, 0.45, 0.45), 20, "mollified", {"eps": 0.02}),
]


@pytest.mark.parametrize("stop", [{"runs": 50_000}, {"rel_error": 0.05, "max_seconds": 5}])
@pytest.mark.parametrize(("rates", "level", "scheme", "options"), BAD)
def test_a_bad_scheme_is_unreliable_and_a_better_one_is_named(rates, level, scheme, options, stop):
    result = isf.estimate(total(rates, level), scheme, options, seed=1, **stop)
    assert result.status == "unreliable"
    assert "--scheme reversal" in result.warnings[-1]
    assert strict_json(dumps(result.to_json()))["status"] == "unreliable"


def test_heavy_tails_are_seen_with_no_exact_variance():
    problem, options = total((0.1, 0.45, 0.45), 100), {"eps": 0.002}
    result = isf.estimate(problem, "mollified", options, runs=10**5, seed=1, exact_check=False)
    assert result.status == "unreliable"
    assert result.tail_index > 0.5


@pytest.mark.parametrize(
    ("rates", "status"), [((0.1, 0.35, 0.55), "unreliable"), ((0.1, 0.2, 0.7), "ok")]
)
def test_constant_rates_are_judged_by_lower_levels_where_no_theorem_applies(rates, status):
    result = isf.estimate(total(rates, 700), "state-independent", runs=2000, seed=1)
    assert (result.status, result.exact_rel_error_per_run) == (status, None)


def test_no_hit_is_no_estimate():
    result = isf.estimate(total((0.1, 0.45, 0.45), 60), "crude", runs=1000, seed=1)
    assert (result.log10_p, result.interval, result.status) == (None, None, "unreliable")
    assert "no overflow in 1,000 runs" in str(result)


def test_a_missed_target_is_incomplete():
    result = isf.estimate(
        total((0.1, 0.45, 0.45), 40), "mollified", rel_error=1e-6, max_seconds=0.2
    )
    assert result.status == "incomplete"
    assert "--max-seconds" in result.warnings[0]


def test_a_lucky_stretch_does_not_stop_the_run():
    class RareLarge(isf.Sampler):
        """Nearly every weight is 1, so a short sample shows no error at all. The mean is 1.99."""

        def sample(self, runs, rng, halt):
            return isf.Batch(np.log(np.where(rng.random(runs) < 0.01, 100.0, 1.0)) - 9, runs)

    class Lucky(isf.Scheme):
        def build(self, problem):
            return RareLarge()

    for seed in range(20):
        result = isf.estimate(total((0.1, 0.3), 5), Lucky(), rel_error=0.05, seed=seed)
        assert_agrees(result, np.log10(1.99 * np.exp(-9)))


def test_a_scheme_that_needs_stability_names_the_node():
    with pytest.raises(isf.NotApplicableError, match=r"node 2 is unstable.*load 2.*not means"):
        isf.estimate(total((10, 20, 5), 20), "mollified")


def test_good_intervals_cover_the_truth_and_are_rarely_flagged():
    problem = total((0.1, 0.45, 0.45), 20)
    truth, settings = float(isf.exact(problem).p), {"runs": 5000, "exact_check": False}
    results = [isf.estimate(problem, "mollified", seed=seed, **settings) for seed in range(200)]
    misses = sum(not float(r.interval[0]) <= truth <= float(r.interval[1]) for r in results)
    assert misses <= 10 + 3.3 * (200 * 0.05 * 0.95) ** 0.5
    assert sum(result.status != "ok" for result in results) <= 10


@pytest.mark.parametrize(("index", "status"), [(0.6, "ok"), (0.9, "unreliable")])
def test_a_mild_tail_in_a_large_sample_widens_the_error_bar(index, status):
    class Pareto(isf.Scheme, isf.Sampler):
        def claim(self, problem):
            return isf.Claim.MEASURED

        def build(self, problem):
            return self

        def sample(self, runs, rng, halt):
            return isf.Batch(np.log(1 + 0.05 * rng.pareto(1 / index, runs)) - 9, runs)

    result = isf.estimate("example:tandem", Pareto(), seed=1, exact_check=False)
    assert result.status == status
    if status == "ok":
        assert result.rel_error >= 4 * result.sample_rel_error
        truth = np.exp(-9) * (1 + 0.05 * index / (1 - index))
        assert abs(float(result) / truth - 1) < 4 * result.rel_error
