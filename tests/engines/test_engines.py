import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import isframework as isf
from isframework.engines.table import TableEngine
from isframework.estimation.tally import KEPT, Tally
from isframework_plugins.mollified import Mollified
from support import assert_agrees, each_row, rows, second_queue, total

PROBLEM = total((0.1, 0.45, 0.45), 20)


def moderate(row):
    return "scheme" in row and float(row["rel_error_per_run"]) < 20


@each_row([row for row in rows("markov") if moderate(row)])
def test_estimates_agree_with_the_reference_rows(row):
    result = isf.estimate(row["problem"], row["scheme"], row["options"], rel_error=0.02, seed=1)
    assert result.status == "ok"
    assert_agrees(result, row["log10_p"])


@each_row([row for row in rows("markov", "tandem") if row["event"]["level"] != 400])
def test_mollified_with_no_options_agrees_with_the_tandem_rows(row):
    result = isf.estimate(row["problem"], "mollified", rel_error=0.03, seed=1, exact_check=False)
    assert_agrees(result, row["log10_p"])


@pytest.mark.parametrize("engine", ["table", "direct", "reference"])
@pytest.mark.parametrize("form", ["mixture", "gradient"])
@pytest.mark.parametrize("problem", [PROBLEM, total((0.1, 0.4, 0.3, 0.2), 12, start=(2, 0, 1))])
def test_each_engine_has_the_exact_mean_and_variance(problem, form, engine):
    scheme = Mollified(form=form)
    solved = isf.exact(problem, scheme)
    result = isf.estimate(problem, scheme, engine=engine, runs=40_000, seed=1, exact_check=False)
    assert result.engine == engine
    assert_agrees(result, solved.log10_p)
    assert result.rel_error * 200 == pytest.approx(solved.rel_error_per_run, 0.15)


@pytest.mark.parametrize(("nodes", "engine"), [(2, "table"), (9, "direct")])
def test_the_fastest_engine_is_chosen(nodes, engine):
    assert isf.estimate(total((0.01, *[0.11] * nodes), 25), "mollified", runs=10).engine == engine


def test_a_path_that_leaves_the_table_is_not_cut_short():
    class Cramped(isf.Scheme):
        def build(self, problem):
            measure = isf.registered(isf.Scheme)["downstream"]().build(problem)
            return TableEngine.build(measure, max_entries=90)

    problem = second_queue((0.1, 0.35, 0.55), 10)
    assert_agrees(isf.estimate(problem, Cramped(), runs=20_000, seed=1), isf.exact(problem).log10_p)


@pytest.mark.parametrize("stop", [{"runs": 300_001}, {"rel_error": 0.003}])
def test_a_seed_fixes_the_result_for_any_number_of_workers(stop):
    results = [isf.estimate(PROBLEM, "mollified", seed=0, workers=n, **stop) for n in (1, 2, 5)]
    assert len({(result.log10_p, result.rel_error, result.steps) for result in results}) == 1


def test_the_seed_that_was_drawn_repeats_the_result():
    first, other = (isf.estimate(PROBLEM, "mollified", runs=2000) for _ in range(2))
    again = isf.estimate(PROBLEM, "mollified", runs=2000, seed=first.seed)
    assert first.log10_p == again.log10_p != other.log10_p


@given(st.lists(st.floats(-30, 0) | st.just(-math.inf), min_size=2, max_size=40), st.data())
def test_tallies_merge_in_log_scale(logs, data):
    logs, cut = np.array([-1.0, *logs]), data.draw(st.integers(1, len(logs)))
    parts = (Tally.of(isf.Batch(part - 5000, 0), len(part)) for part in (logs[:cut], logs[cut:]))
    tally, weights = sum(parts, Tally()), np.exp(logs)
    assert tally.means.mean.log + 5000 == pytest.approx(math.log(weights.mean()), abs=1e-9)
    error = weights.std(ddof=1) / weights.mean() / len(logs) ** 0.5
    assert tally.rel_error == pytest.approx(error, abs=1e-7)


@pytest.mark.parametrize("index", [0.25, 0.5, 0.9])
def test_the_tail_index_of_pareto_weights(index):
    rng, tally = np.random.default_rng(1), Tally()
    for _ in range(10):
        tally += Tally.of(isf.Batch(index * rng.standard_exponential(10**5), 0), 10**5)
    assert len(tally.largest) == KEPT
    assert abs(tally.tail_index() - index) < 4 * (1 + index) / 3000**0.5
