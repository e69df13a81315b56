import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import isframework as isf
from isframework_plugins.networks import Tandem
from support import CUSTOM, each_row, rows, second_queue, total

RATES = st.floats(0.05, 1.0)


@each_row(rows("markov"))
def test_reference_rows(row):
    solved = isf.exact(row["problem"], row.get("scheme"), row.get("options"))
    assert abs(solved.log10_p - row["log10_p"]) * math.log(10) <= solved.rel_error + 3e-8
    assert solved.rel_error <= 1e-6
    if "scheme" in row:
        assert solved.rel_error_per_run == pytest.approx(float(row["rel_error_per_run"]), 1e-4)


@pytest.mark.parametrize(("problem", "p"), CUSTOM)
def test_networks_written_in_python(problem, p):
    assert float(isf.exact(problem).p) == pytest.approx(p, 5e-5, 0)


@pytest.mark.parametrize(("arrival", "level"), [(0.1, 3000), (0.299, 200), (0.45, 60)])
def test_the_bound_holds_at_the_finest_tolerance(arrival, level):
    ratio = 0.3 / arrival  # The gambler's ruin: p = (ratio − 1) / (ratio ** level − 1).
    log_p = math.log((ratio - 1) / -math.expm1(-level * math.log(ratio))) - level * math.log(ratio)
    solved = isf.exact(total((arrival, 0.3), level), tolerance=1e-10)
    assert abs(solved.log10_p * math.log(10) - log_p) <= solved.rel_error + 1e-12
    assert solved.rel_error <= 1e-10


def test_values_that_start_far_apart_are_not_taken_for_divergence():
    errors = [
        isf.exact(total((0.001, 0.2, 0.78), level), "mollified").rel_error_per_run
        for level in (200, 300)
    ]
    assert errors[1] == pytest.approx(errors[0] * 1.5**0.5, 0.1)


@pytest.mark.parametrize(("rates", "level"), [((0.2, 0.3, 0.3, 0.3), 40), ((0.1, *[0.3] * 4), 25)])
def test_infinite_variance_is_proved_on_thick_state_spaces(rates, level):
    solved = isf.exact(total(rates, level), "state-independent", max_work=5)
    assert solved.rel_error_per_run == math.inf


def test_heavy_traffic_on_a_thick_state_space_converges_in_any_order_of_the_nodes():
    one, other = (
        isf.exact(total((0.3, *service), 60), max_work=2).log10_p
        for service in [(0.31, 0.33, 0.35), (0.35, 0.31, 0.33)]
    )
    assert one == pytest.approx(other, abs=1e-6)


def test_a_tolerance_that_rounding_forbids_is_a_failure():
    with pytest.raises(isf.SolverError, match="larger --tolerance"):
        isf.exact(total((0.3, 0.3), 5000), tolerance=1e-12)


@given(st.tuples(RATES, RATES, RATES), st.tuples(RATES, RATES, RATES), st.integers(2, 7))
def test_both_moments_agree_with_a_dense_solve(rates, tilted, level):
    old, new = np.array(rates) / sum(rates), np.array(tilted) / sum(tilted)
    states = [z for z in itertools.product(range(level), repeat=2) if 0 < sum(z) < level]

    def moment(weights):
        matrix, exits = np.zeros((len(states), len(states))), np.zeros(len(states))
        for (row, z), (jump, weight) in itertools.product(
            enumerate(states), zip([(1, 0), (-1, 1), (0, -1)], weights, strict=True)
        ):
            after = (z[0] + jump[0], z[1] + jump[1])
            after = z if min(after) < 0 else after
            if sum(after) == level:
                exits[row] += weight
            elif sum(after):
                matrix[row, states.index(after)] += weight
        if abs(np.linalg.eigvals(matrix)).max() >= 1:
            return math.inf
        return np.linalg.solve(np.eye(len(states)) - matrix, exits)[states.index((1, 0))]

    class Constant(isf.Scheme):
        def build(self, problem):
            return isf.Rates(problem, new)

    solved = isf.exact(total(rates, level), Constant())
    assert 10**solved.log10_p == pytest.approx(moment(old), 1e-6)
    assert 10**solved.log10_second_moment == pytest.approx(moment(old**2 / new), 1e-5)


@given(st.tuples(RATES, RATES, RATES), st.integers(2, 12), st.floats(1e-3, 1e3))
def test_the_order_of_the_nodes_and_the_scale_of_the_rates_do_not_matter(rates, level, scale):
    swapped = scale * rates[0], scale * rates[2], scale * rates[1]
    one, other = (isf.exact(total(r, level)).log10_p for r in (rates, swapped))
    assert one == pytest.approx(other, abs=1e-6)


@pytest.mark.parametrize("engine", ["table", "reference"])
@pytest.mark.parametrize(
    "problem", [total((0.1, 0.45, 0.45), 30), rows("markov", "network")[2]["problem"].at_level(8)]
)
def test_the_zero_variance_measure_gives_every_run_the_weight_p(problem, engine):
    class Ideal(isf.Scheme):
        def build(self, problem):
            return isf.zero_variance(problem)

    result = isf.estimate(problem, Ideal(), engine=engine, runs=300, seed=1)
    assert result.hits == 300
    assert result.sample_rel_error < 1e-8
    assert result.log10_p == pytest.approx(isf.exact(problem, tolerance=1e-10).log10_p, abs=1e-8)


@pytest.mark.parametrize(
    ("rates", "scheme", "verdict"),
    [
        ((0.1, 0.6, 0.3), "state-independent", "bounded error"),
        ((0.1, 0.5, 0.4), "state-independent", "exponential growth"),
        ((0.1, 0.45, 0.45), "state-independent", "infinite variance"),
        ((0.1, 0.45, 0.45), "mollified", "polynomial growth"),
    ],
)
def test_classification(rates, scheme, verdict):
    assert isf.classify(total(rates, 80), scheme, max_level=160).verdict == verdict


def test_an_error_that_lies_flat_at_first_is_not_called_bounded():
    growth = isf.classify(total((0.1, 0.6, 0.3), 8), "mollified", {"eps": 0.02})
    assert growth.errors[2] < 1.1 * growth.errors[1]
    assert growth.verdict == "exponential growth"


def test_classify_takes_the_limits_of_exact_and_needs_an_error_to_classify():
    with pytest.raises(isf.NotApplicableError, match="limit of 50"):
        isf.classify(total((0.1, 0.6, 0.3), 20), "crude", max_states=50)
    with pytest.raises(isf.OutOfTimeError):
        isf.classify(total((0.1, 0.6, 0.3), 20), "crude", timeout=1e-9)
    with pytest.raises(isf.InputError, match="at level 40 there is no error"):
        isf.classify(isf.Problem(Tandem(1, (2,), capacity=(15,)), isf.Total(40)), "crude")


def test_a_sampler_that_has_a_measure_gives_the_variance_of_that():
    class Wrapped(isf.Sampler):
        def __init__(self, problem):
            self.measure = isf.OriginalLaw(problem)

        def sample(self, runs, rng, halt):
            raise NotImplementedError

    class Splits(isf.Scheme):
        def build(self, problem):
            return Wrapped(problem)

    solved = isf.exact(total((1, 2), 10), Splits())
    assert solved.rel_error_per_run == pytest.approx(math.sqrt(1022), 1e-6)
    assert "change of measure that splits samples by" in solved.warnings[0]


def test_the_cut_is_reported_and_harmless():
    solved = isf.exact(second_queue((0.3, 0.33, 0.6), 10))
    capped = isf.Problem(Tandem(0.3, (0.33, 0.6), capacity=(900, math.inf)), isf.Queue(10, queue=2))
    assert solved.depth > 100
    assert solved.log10_p == pytest.approx(isf.exact(capped).log10_p, abs=1e-6)


def test_too_many_states_are_refused_with_their_number():
    with pytest.raises(isf.NotApplicableError, match=r"38,567,100 states.*isf estimate"):
        isf.exact("example:nine-nodes")


@pytest.mark.parametrize(("rates", "level"), [((0.5, 0.1, 0.9), 12), ((1, 0.9, 3), 20)])
def test_behind_an_unstable_queue_overflow_is_as_likely_as_never_emptying(rates, level):
    """That is the chance of reaching a total so large that the system never comes back from it."""
    solved = isf.exact(second_queue(rates, level))
    assert float(solved) == pytest.approx(float(isf.exact(total(rates, 200))), 3e-6)
