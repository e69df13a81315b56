"""Each planted fault must be caught by the check that is meant for it."""

import math

import attrs
import numpy as np
import pytest

import isframework as isf
from isframework import laws
from isframework_plugins.mollified import Mollified
from isframework_plugins.networks import GeneralTandem
from support import CUSTOM, rows, second_queue, total

PROBLEM = total((0.1, 0.45, 0.45), 20)
SOUND = Mollified().subsolution(PROBLEM)


def verify(measure=isf.GradientTilt, subsolution=SOUND, problem=PROBLEM):
    class Planted(isf.Scheme):
        def build(self, problem):
            return measure(problem, subsolution)

    return isf.verify(problem, Planted(), paths=200)


def failed(verification):
    return {check.name for check in verification.failures}


def test_the_unplanted_scheme_passes_every_check():
    assert [check.passed for check in verify().checks] == [True] * 13


def test_a_wrong_sign():
    pieces = [isf.Affine(-np.array(piece.slope), piece.offset) for piece in SOUND.pieces]
    assert {"overflow value", "start value"} <= failed(
        verify(subsolution=isf.SoftMin(pieces, 0.05))
    )
    assert "hamiltonian" in failed(verify(subsolution=pieces[0]))


def test_a_tilt_of_the_wrong_sign():
    class Backward(isf.GradientTilt):
        def _tilts(self, states):
            return -super()._tilts(states)

    assert "decomposition" in failed(verify(Backward))


def test_a_wrong_gradient():
    class Miscopied(isf.Subsolution):
        value = staticmethod(SOUND.value)

        def gradient(self, x):
            return SOUND.gradient(x) * [1, 0.9]

    check = verify(subsolution=Miscopied())["gradient"]
    assert check.passed is False
    assert "Coordinate 2" in check.summary


def test_a_missing_normaliser_in_the_ratio():
    class Unnormalised(isf.GradientTilt):
        def draw(self, states, rng):
            step = super().draw(states, rng)
            normaliser = self.problem.model.log_mgf(states, self._tilts(states))
            return attrs.evolve(step, log_ratios=step.log_ratios - normaliser)

    assert "decomposition" in failed(verify(Unnormalised))


def test_a_missing_normaliser_in_the_probabilities():
    class Unnormalised(isf.GradientTilt):
        def probabilities(self, states):
            model = self.problem.model
            return model.probabilities(states) * np.exp(self._tilts(states) @ model.vectors.T)

    assert failed(verify(Unnormalised)) == {"normalisation"}


def test_a_forgotten_self_loop():
    class Forgetful(isf.GradientTilt):
        def draw(self, states, rng):
            step = super().draw(states, rng)
            return attrs.evolve(step, log_ratios=step.log_ratios * (step.states != states).any(1))

    verification = verify(Forgetful)
    assert "decomposition" in failed(verification)
    assert 0 in verification["decomposition"].evidence["state"]


def test_a_jump_with_no_mass():
    def starved(problem, _):
        return isf.Rates(problem, lambda z: [0.45, 0.45, 0.1 * (z[:, 1] != 7)])

    verification = verify(starved)
    assert failed(verification) == {"support"}
    assert ", 7)" in verification["support"].summary


def test_a_missing_boundary_piece():
    check = verify(subsolution=isf.SoftMin(SOUND.pieces[::2], SOUND.eps))["boundaries"]
    assert check.passed is False
    assert "second queue is empty" in check.summary


def test_draws_from_another_law_than_the_one_reported():
    class Liar(isf.GradientTilt):
        def draw(self, states, rng):
            model, stated = self.problem.model, self.probabilities(states)
            step = model.jump(states, 0.85 * stated + 0.05, rng)
            jumps = (step.increments[:, None] == model.vectors).all(axis=2)
            ratios = (model.probabilities(states) / stated)[jumps]
            return attrs.evolve(step, log_ratios=np.log(ratios))

    assert failed(verify(Liar)) == {"draws", "mean ratio"}


@pytest.mark.usefixtures("brief_verifier")
def test_a_law_that_ignores_part_of_its_tilt():
    class Lazy(laws.Uniform):
        def sample(self, tilts, rng):
            return super().sample(tilts / 3, rng)

    model = GeneralTandem(laws.Deterministic(2), (Lazy(0, 3), laws.Uniform(0, 1)))
    assert "draws" in failed(isf.verify(isf.Problem(model, isf.Total(8)), "residual", paths=200))


def test_a_tilt_that_is_too_timid():
    problem = total((0.1, 0.3), 30)
    timid = isf.Affine([-0.5 * math.log(3)], 0.5 * math.log(3))
    assert {"start value", "efficiency"} <= failed(verify(subsolution=timid, problem=problem))


def test_a_nan():
    class Undefined(isf.Subsolution):
        value = staticmethod(SOUND.value)

        def gradient(self, x):
            return np.where(x[:, :1] == 0.25, np.nan, SOUND.gradient(x))

    assert "normalisation" in failed(verify(subsolution=Undefined()))


@pytest.mark.parametrize("problem", [PROBLEM, rows("general", "table 8")[0]["problem"]])
def test_a_sampler_that_is_a_tenth_too_high(problem):
    honest = isf.registered(isf.Scheme)["reversal" if problem is PROBLEM else "critical-path"]()

    class Inflated(isf.Sampler):
        step_cost = 3e-8

        def __init__(self, inner):
            self.inner = inner

        def sample(self, runs, rng, halt):
            batch = self.inner.sample(runs, rng, halt)
            return attrs.evolve(batch, log_weights=batch.log_weights + 0.1)

    class Biased(isf.Scheme):
        def build(self, problem):
            return Inflated(honest.tune(problem, np.random.default_rng(1)).build(problem))

    assert failed(isf.verify(problem, Biased())) == {"agreement"}


def test_a_schedule_that_breaks_the_assumption():
    class Constant(Mollified):
        def defaults(self, problem):
            return 0.1, 0.2

    assert failed(isf.verify(PROBLEM, Constant(), paths=100)) == {"schedule"}


def test_the_swap_is_blamed_on_the_boundary_of_the_second_queue():
    verification = isf.verify(PROBLEM, "state-independent")
    assert failed(verification) == {"variance", "efficiency", "cycles"}
    assert "second queue is empty" in verification["cycles"].summary
    ratio = (0.1 / 0.275) * (0.45 / 0.275) * (0.45 / 0.1)
    assert verification["cycles"].evidence["likelihood_ratio"] == pytest.approx(ratio)
    assert verification["gradient"].passed is None


@pytest.mark.parametrize(
    ("problem", "scheme", "options"),
    [
        (total((0.1, 0.45, 0.45), 100), "mollified", {"eps": 0.02, "form": "gradient"}),
        (second_queue((0.1, 0.55, 0.35), 50), "downstream", {"eps": 0.05, "form": "gradient"}),
        (second_queue((0.1, 0.35, 0.55), 30), "downstream", {"form": "gradient"}),
        (rows("general", "table 8")[1]["problem"], "residual", {"eps": 0.0025}),
        (rows("general", "three nodes")[0]["problem"], "residual", {}),
    ],
)
@pytest.mark.usefixtures("brief_verifier")
def test_the_terms_sum_to_the_samplers_ratio_and_slack_does_not_fail(problem, scheme, options):
    verification = isf.verify(problem, scheme, options, paths=300)
    paths = verification.paths
    assert verification.passed, str(verification)
    assert abs(paths.total - paths.log_ratio).max() < 1e-9
    assert abs(paths.curvature).max() > 0.1
    assert sum(paths.shares().values()) == pytest.approx(1)
    assert len(verification.plot().axes) == 4


@pytest.mark.parametrize(
    "row", [r for r in rows("markov", "downstream") if r["event"]["level"] == 50]
)
@pytest.mark.usefixtures("brief_verifier")
def test_the_papers_downstream_settings_pass(row):
    verification = isf.verify(row["problem"], "downstream", row["options"], paths=100)
    assert verification.passed, str(verification)
    assert (verification.paths.log_ratio <= verification.paths.total + 1e-9).all()


@pytest.mark.parametrize(
    "problem", [row["problem"].at_level(6) for row in rows("markov", "network")] + [CUSTOM[3][0]]
)
def test_every_network_can_be_verified(problem):
    verification = isf.verify(problem, "crude", paths=100)
    assert verification.passed
    assert verification["draws"].passed
    assert verification["agreement"].passed
