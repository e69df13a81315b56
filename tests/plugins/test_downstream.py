import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import isframework as isf
from isframework_plugins.downstream import Cost, Downstream, plot_regions
from support import assert_agrees, each_row, rows, second_queue, total

SECOND_SLOWER, EQUAL, FIRST_SLOWER = (0.1, 0.55, 0.35), (0.1, 0.45, 0.45), (0.1, 0.35, 0.55)
COSTS = st.builds(Cost, st.floats(0.01, 0.9), st.floats(1, 5), st.floats(1, 5))
STATES = st.tuples(st.floats(0, 4), st.floats(0, 0.99))


@given(COSTS, STATES)
def test_straight_rates_solve_system_11(cost, x):
    arrival, first, second = rates = cost.straight_rates(x)
    assert arrival == pytest.approx(first - x[0] / (1 - x[1]) * (first - second), abs=1e-9)
    assert (rates.sum(), rates.prod()) == pytest.approx((1, cost.original.prod()))
    assert 0 < arrival <= first + 1e-12
    assert 0 < second < first


@given(COSTS, STATES)
def test_the_path_follows_the_drift_and_its_legs_add_up_to_the_cost(cost, x):
    path, (arrival, first, second) = cost.path(x), cost.rates(x)
    leg = path[1] - path[0]
    assert leg[0] * (first - second) == pytest.approx(leg[1] * (arrival - first), abs=1e-6)
    assert path[-1, 1] == 1
    assert (path[:, 0] >= -1e-9).all()
    spent = -cost.slopes(cost.rates(x)) @ leg
    assert cost(x) == pytest.approx(spent + cost(path[1]), abs=1e-6)
    assert -1e-9 <= cost(x) <= cost.decay_rate + 1e-9


@pytest.mark.parametrize(
    ("rates", "x", "region"),
    [
        (SECOND_SLOWER, (0.1, 0.2), "A1"),
        (SECOND_SLOWER, (1.0, 0.0), "A2"),
        (SECOND_SLOWER, (2.5, 0.5), "A3"),
        (FIRST_SLOWER, (0.1, 0.0), "B1"),
        (FIRST_SLOWER, (1.0, 0.0), "B2"),
        (FIRST_SLOWER, (2.0, 0.0), "B2"),
        (FIRST_SLOWER, (2.5, 0.5), "B3"),
        (EQUAL, (0.6, 0.2), "B2"),
    ],
)
def test_the_cost_is_the_slope_of_exact_solves(rates, x, region):
    problems = [second_queue(rates, b, [round(b * part) for part in x]) for b in (60, 120)]
    low, high = (isf.exact(problem, tolerance=1e-3).log10_p for problem in problems)
    assert Cost(*rates).region(x) == region
    # A factor of √B in p adds up to log 2 / 120 to the slope.
    assert Cost(*rates)(x) == pytest.approx((low - high) * math.log(10) / 60, abs=0.008)


@each_row(rows("markov", "downstream"))
def test_defaults_are_no_worse_than_the_papers_eps(row):
    solved = isf.exact(row["problem"], "downstream", tolerance=1e-2)
    assert solved.rel_error_per_run <= 1.1 * row["rel_error_per_run"]


@pytest.mark.parametrize("rates", [SECOND_SLOWER, EQUAL, FIRST_SLOWER, (0.1, 0.2, 0.7)])
def test_defaults_have_finite_variance_from_the_origin(rates):
    levels = (10, 14, 20, 50, 200) if rates[1] > 0.2 else (10, 40)
    for level in levels:
        solved = isf.exact(second_queue(rates, level), "downstream", tolerance=1e-2)
        assert solved.rel_error_per_run < math.inf


@pytest.mark.usefixtures("brief_verifier")
def test_the_papers_floor_breaks_the_hamiltonian_and_the_smooth_one_does_not():
    problem = second_queue((0.1, 0.2, 0.7), 40, (40, 0))
    for floor, passed in [("kinked", False), ("smooth", True)]:
        assert (
            isf.verify(problem, Downstream(floor=floor), paths=50)["hamiltonian"].passed is passed
        )


@pytest.mark.parametrize("rates", [SECOND_SLOWER, EQUAL, FIRST_SLOWER])
@pytest.mark.parametrize("domains", [2, 6, "linear"])
def test_the_simplified_variants_are_unbiased(rates, domains):
    problem = second_queue(rates, 12, (8, 0))
    result = isf.estimate(problem, Downstream(domains=domains), runs=10**5, seed=1)
    assert_agrees(result, isf.exact(problem).log10_p)


@pytest.mark.parametrize("rates", [SECOND_SLOWER, FIRST_SLOWER])
@pytest.mark.parametrize("domains", [None, 6, "linear"])
def test_without_strips_they_are_unbiased_too(rates, domains):
    problem = second_queue(rates, 12, (8, 0))
    result = isf.estimate(problem, Downstream(domains=domains, strips=False), runs=30_000, seed=1)
    assert_agrees(result, isf.exact(problem).log10_p)


@pytest.mark.parametrize(("level", "printed"), [(20, 1.87), (50, 2.73)])
def test_table_3_was_run_without_strips(level, printed):
    problem = second_queue(SECOND_SLOWER, level, (round(0.6 * level), 0))
    bare, stripped = (
        isf.exact(problem, Downstream(domains=2, **options), tolerance=1e-2).rel_error_per_run
        for options in ({"strips": False}, {"eps": 0.05})
    )
    assert bare == pytest.approx(printed, rel=0.15)
    assert stripped > 1.25 * printed


def test_options_for_the_strips_are_refused_without_them():
    with pytest.raises(isf.InputError, match="shape the strips"):
        Downstream(strips=False, eps=0.05)
    with pytest.raises(isf.InputError, match="true or false"):
        Downstream(strips="no")


def test_the_kinked_floor_is_v2():
    cost, delta = Cost(0.1, 0.2, 0.7), 0.15
    scheme = Downstream(eps=0.05, delta=delta, floor="kinked")
    floor = scheme.soft_min(second_queue((0.1, 0.2, 0.7), 40)).pieces[1]
    x = np.column_stack([np.linspace(0, 2, 50), np.linspace(0, 0.9, 50)])
    lifted = x * [1, 0] + [0, delta / 2 / cost.decay_rate]
    assert 2 * floor.value(x) == pytest.approx(2 * cost(lifted) - delta)


def test_more_domains_are_nearer_the_full_scheme():
    problem = second_queue(SECOND_SLOWER, 30, (30, 0))
    two, six, many, full = (
        isf.exact(problem, Downstream(eps=0.05, domains=domains)).rel_error_per_run
        for domains in (2, 6, 1000, None)
    )
    assert two > 5 * six > 5 * many
    assert many == pytest.approx(full, 0.01)


@pytest.mark.parametrize(
    ("problem", "reason"),
    [(total(EQUAL, 9), "queue event"), (second_queue((0.1, 0.3, 0.3, 0.3), 9), "two nodes, not 3")],
)
def test_other_problems_are_declined_with_the_schemes_that_apply(problem, reason):
    with pytest.raises(isf.NotApplicableError, match=f"{reason}.*Schemes that apply: reversal"):
        isf.estimate(problem, "downstream")


def test_the_picture_draws_the_paths_that_are_asked_for():
    cost = Cost(*FIRST_SLOWER)
    (line,) = plot_regions(cost, [(0.1, 0.01)]).axes[0].lines
    assert np.array_equal(line.get_xydata(), cost.path((0.1, 0.01)))
