"""Paths, weights and the diagnostic figure."""

import json
import math

import numpy as np
import pytest

import isframework as isf
from isframework.verification.findings import find
from isframework.verification.subject import Subject
from isframework_plugins.mollified import Mollified
from isframework_plugins.networks import Tandem
from support import total

PROBLEM = total((0.1, 0.45, 0.45), 12)


def test_paths_are_walks_of_the_model_whose_weights_estimate_the_answer():
    paths = isf.sample_paths(PROBLEM, "mollified", runs=2000, seed=1)
    weights = np.exp(paths.log_weights) / float(isf.exact(PROBLEM))
    assert abs(weights.mean() - 1) < 4 * weights.std() / math.sqrt(len(paths))
    for run in range(50):
        states = paths.states[run]
        assert (PROBLEM.model.targets(states[:-1]) == states[1:, None]).all(2).any(1).all()
        hit = states[-1].sum() == 12
        assert paths.log_weights[run] == (paths.log_ratios[run][-1] if hit else -math.inf)
    assert paths.log_weights[paths.hits[0]] == paths.log_weights.max()


def test_a_path_that_is_cut_short_says_so():
    paths = isf.sample_paths(PROBLEM, "mollified", most_steps=5)
    assert max(map(len, paths.states)) == 6
    assert paths.finished.tolist() == [not states[-1].any() for states in paths.states]


def test_a_sampler_gives_weights_alone():
    paths = isf.sample_paths(PROBLEM, "reversal", runs=50)
    assert (paths.states, len(paths), len(paths.hits) > 0) == ((), 50, True)


def test_the_map_marks_the_boundary_that_has_no_piece():
    class Interior(Mollified):
        def subsolution(self, problem):
            return super().subsolution(problem).pieces[0]

    for scheme, marked in [(Mollified(), set()), (Interior(), {0})]:
        faults = find(Subject(PROBLEM, scheme, 1), 100).faults
        assert set(faults.queues[faults.excess > 1e-6, 1]) == marked


def titles(figure):
    return " ".join(axes.get_title() for axes in figure.axes)


def test_a_stored_result_has_the_same_figure():
    result = isf.estimate(PROBLEM, "state-independent", runs=1000, seed=1)
    stored = isf.Estimate.from_json(json.loads(json.dumps(result.to_json())))
    live, again = (isf.plot(each, runs=1000) for each in (result, stored))
    assert titles(live) == titles(again)
    assert "cycle gains weight in 22 of 77 states" in titles(live)
    (likeliest,) = (line for line in live.axes[0].lines if line.get_label() == "the most likely")
    assert likeliest.get_xydata().sum(axis=1) == pytest.approx([0, 12])


@pytest.mark.parametrize(
    ("problem", "scheme", "panels"),
    [
        (total((1, 4, 3, 5), 8), "mollified", 4),
        (total((1, 3), 40), "crude", 4),
        (PROBLEM, "reversal", 4),
        (isf.load("example:uniform", level=6), "critical-path", 2),
        (isf.Problem(Tandem(1, (4, 3)), isf.CycleLength()), "crude", 4),
    ],
)
def test_any_result_can_be_drawn(problem, scheme, panels, tmp_path):
    figure = isf.plot(isf.estimate(problem, scheme, runs=200, seed=1, exact_check=False), runs=200)
    figure.savefig(tmp_path / "figure.png", dpi=30)
    assert len(figure.axes) == panels


def test_what_cannot_be_drawn_is_refused():
    class Private(Mollified):
        pass

    stored = isf.Estimate.from_json(isf.estimate(PROBLEM, Private(), runs=10).to_json())
    with pytest.raises(isf.InputError, match="Load its plugin first"):
        isf.plot(stored)
    with pytest.raises(isf.InputError, match="not sampled"):
        isf.plot(isf.estimate(total((1, 2), 3, start=(5,))))
    with pytest.raises(isf.InputError, match="result of `estimate`"):
        isf.plot(isf.exact(PROBLEM))
