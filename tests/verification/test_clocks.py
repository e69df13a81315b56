"""The verifier and `estimate` catch faults that are planted on models with clocks."""

import math

import attrs
import numpy as np
import pytest

import isframework as isf
from isframework.estimation import mean_ratio
from isframework.laws import Exponential, Uniform
from isframework.verification import agreement, findings, subject
from isframework_plugins.networks import GeneralTandem, Node, QueueNetwork, Source
from isframework_plugins.residual import Residual
from isframework_plugins.sadowsky import Sadowsky
from support import assert_near, lone, sampled

GAPS, SERVICE = "arrivals of source 1", "service at a"
SINGLE = isf.Problem(lone(Uniform(0, 2), Uniform(0, 1.5)), isf.Total(30))
TANDEM = isf.Problem(GeneralTandem(Uniform(0, 2), [Uniform(0, 1.5)]), isf.Total(30))


pytestmark = pytest.mark.usefixtures("brief_verifier")


@pytest.fixture(autouse=True)
def _fewer_steps(monkeypatch):
    monkeypatch.setattr(mean_ratio, "_STEPS", 120_000)


@attrs.frozen(eq=False, slots=False)
class Planted(isf.ChangeOfMeasure):
    sound: isf.ChangeOfMeasure
    error: float

    def draw(self, states, rng):
        step = self.sound.draw(states, rng)
        is_high = self.problem.model.queues(states)[:, 0] > 12
        return attrs.evolve(step, log_ratios=step.log_ratios + self.error * is_high)


class Builds(isf.Scheme):
    def claim(self, problem):
        return isf.Claim.MEASURED

    def __init__(self, build, subsolution=None):
        self.build, self.subsolution = build, subsolution or (lambda problem: None)


def on_the_tandem(error):
    return Builds(lambda problem: Planted(problem, Residual().build(problem), error))


@pytest.mark.parametrize("error", [0.02, -0.02])
def test_a_planted_error_is_found_in_its_band(error):
    check = isf.verify(TANDEM, on_the_tandem(error), paths=20)["mean ratio"]
    assert check.passed is False
    assert check.evidence["low"] >= 11
    assert check.evidence["mean"] == pytest.approx(math.exp(error), abs=0.01)


def test_estimate_tests_the_ratios_too():
    found = isf.estimate(TANDEM, on_the_tandem(0.02), runs=1000, seed=1)
    assert found.status == "unreliable"
    assert "where it must be 1" in found.warnings[0]


def test_ratios_with_a_heavy_tail_are_not_accused():
    problem = isf.Problem(GeneralTandem(Exponential(0.05), [Exponential(1)]), isf.Total(20))
    measure = Planted(problem, Residual().build(problem), 0.0)
    assert mean_ratio.mean_ratio(measure, np.random.default_rng(1)).passed


def test_a_planted_error_is_found_on_a_network(monkeypatch):
    monkeypatch.setattr(mean_ratio, "_STEPS_IN_PYTHON", 200)
    monkeypatch.setattr(subject, "_PYTHON_PATIENCE", 1)
    sound = Sadowsky()
    scheme = Builds(lambda problem: Planted(problem, sound.build(problem), 0.02), sound.subsolution)
    check = isf.verify(SINGLE.at_level(16), scheme)["decomposition"]
    assert (check.passed, check.about_bias) == (False, True)
    assert check.evidence["largest_step_gap"] == pytest.approx(0.02)


def test_a_sampler_that_is_too_high_is_unreliable():
    class Thrice(isf.Sampler):
        sound = Sadowsky().build(SINGLE).on_engine(None)

        def sample(self, runs, rng, halt):
            batch = self.sound.sample(runs, rng, halt)
            return isf.Batch(batch.log_weights + math.log(3), batch.steps)

    scheme = Builds(lambda problem: Thrice())
    found = isf.estimate(SINGLE, scheme, runs=3000, seed=1)
    assert found.status == "unreliable"
    assert "too far off" in found.warnings[0]
    check = isf.verify(SINGLE, scheme)["agreement"]
    assert (check.passed, check.evidence["level"]) == (False, 30)


def test_a_sound_subsolution_passes_every_check():
    verification = isf.verify(TANDEM, "sadowsky")
    assert verification.passed
    for name in ("support", "decomposition", "hamiltonian", "start value", "variance"):
        assert verification[name].passed
    assert abs(verification.paths.hamiltonian[verification.paths.overflowed]).max() < 1e-6


def test_the_pieces_of_residual_are_a_subsolution_on_clocks():
    tandem = isf.Problem(
        GeneralTandem(Uniform(0, 4), [Uniform(0, 3), Uniform(0, 2)]), isf.Total(15)
    )
    printed = Residual().subsolution(tandem)
    pieces = [isf.Affine(piece.slope[:-1], piece.offset) for piece in printed.pieces]
    scheme = Builds(
        lambda problem: isf.Twist(problem, subsolution=isf.SoftMin(pieces, printed.eps))
    )
    known = sampled(tandem, "critical-path", 0.02)
    assert_near(sampled(tandem, scheme, 0.05), float(known), known.rel_error)


def test_a_slope_that_is_too_steep_fails_the_hamiltonian_and_the_tail(monkeypatch):
    monkeypatch.setattr(agreement, "_levels", lambda problem: [problem])

    def steep(problem):
        slope = Sadowsky().subsolution(problem).slope
        return isf.Affine([slope[0], 2 * slope[1], 2 * slope[2]], -slope[0])

    scheme = Builds(lambda problem: isf.Twist(problem, subsolution=steep(problem)))
    failed = {check.name for check in isf.verify(SINGLE, scheme, paths=4).failures}
    assert failed >= {"hamiltonian", "variance"}


def test_a_way_with_no_mass_fails_the_support():
    scheme = Builds(lambda problem: isf.Twist(problem, laws={SERVICE: Uniform(0.5, 1.5)}))
    assert isf.verify(SINGLE, scheme)["support"].passed is False


def test_a_way_that_is_never_drawn_fails_the_agreement():
    """A rare batch fills the node, and the tilt of the ordinary stream never waits for it."""
    sources = [Source("a", Exponential(0.5)), Source("a", Exponential(1e-9), batch=40)]
    problem = isf.Problem(QueueNetwork(sources, Node("a", Uniform(0, 2))), isf.Total(30))
    tilts = {GAPS: -0.7428, SERVICE: 0.7428}
    scheme = Builds(lambda problem: isf.Twist(problem, tilts=tilts))
    assert isf.verify(problem, scheme)["agreement"].passed is False


def test_the_figure_shows_paths_and_states(monkeypatch):
    monkeypatch.setattr(findings, "_PATHS", 64)
    result = isf.estimate(SINGLE.at_level(5), "sadowsky", runs=500, seed=1)
    titles = [axes.get_title() for axes in isf.plot(result, runs=500).axes]
    assert titles[0] == "Paths"
    assert "fails in 0 of" in titles[1]


def test_the_steering_of_a_stated_twist_is_read_back():
    def twist(problem):
        return isf.Twist(
            problem,
            hazards=lambda state: {GAPS: 1 + state.queue("a"), SERVICE: 0.5},
            log_importance=lambda state: state.queue("a") - 4,
        )

    found = isf.steering(SINGLE.at_level(4), Builds(twist))
    assert [row["tasks at a"] for row in found.records()] == [1, 2, 3]
    for length, row in enumerate(found.records(), 1):
        assert row["ln h"] == length - 4
        assert row[GAPS] == pytest.approx(1 + length, rel=0.05)
        assert row[SERVICE] == pytest.approx(0.5, rel=0.1)
    assert [axes.get_title() for axes in found.plot().figure.axes] == ["ln h", GAPS, SERVICE]
    with pytest.raises(isf.InputError, match="Did you mean 'tasks at a'"):
        isf.steering(SINGLE, "sadowsky", by="task at a")
