"""The verdict says no more, and no less, than the checks have shown."""

import math

import attrs
import numpy as np
import pytest

import isframework as isf
from isframework.verification import spread, subject
from isframework_plugins.mollified import Mollified
from isframework_plugins.networks import Tandem
from support import total

PROBLEM = total((0.1, 0.55, 0.35), 15)
SOUND = Mollified().subsolution(PROBLEM)
SPARED = isf.GradientTilt(PROBLEM, SOUND, tilt_blocked=False)


@pytest.fixture(autouse=True)
def _short_samples(monkeypatch):
    monkeypatch.setattr(subject, "_SAMPLE_WORK", 0.02)


def scheme_of(built, subsolution=SOUND):
    members = {"build": lambda *_: built, "subsolution": lambda *_: subsolution}
    return type("Given", (isf.Scheme,), members | {"objection": lambda *_: None})()


class Restated(isf.GradientTilt):
    def probabilities(self, states):
        return SPARED.probabilities(states)


class ByHand(isf.ChangeOfMeasure):
    """It states no law, and gives a blocked jump the increment that it makes."""

    def draw(self, states, rng):
        step = SPARED.draw(states, rng)
        return isf.Step(step.states - states, step.states, step.log_ratios)


@pytest.mark.parametrize(
    ("measure", "identity"),
    [
        (SPARED, True),
        (isf.MixtureTilt(PROBLEM, SOUND, tilt_blocked=False), True),
        (Restated(PROBLEM, SOUND), True),
        (ByHand(PROBLEM), True),
        (isf.HTransform(PROBLEM, SOUND), True),
        (isf.Rates(PROBLEM, [0.35, 0.55, 0.1], keep_blocked=True), None),
    ],
    ids=lambda value: type(value).__name__,
)
@pytest.mark.usefixtures("brief_verifier")
def test_leaving_blocked_jumps_untilted_is_no_fault(measure, identity):
    verification = isf.verify(PROBLEM, scheme_of(measure), paths=50)
    assert str(verification).endswith("passes every check that applies."), str(verification)
    assert verification["decomposition"].passed is identity


def test_with_feedback_the_boundary_piece_holds_only_if_blocked_jumps_are_spared():
    problem = isf.load("example:feedback", level=20)
    interior = isf.Hamiltonian(problem)
    inner = interior.root([-1, -1])
    slopes = inner, interior.boundary(empty=[2]).root([0, -1], inner), (0, 0)
    pieces = [
        interior.piece(s, -inner[0] - k * 0.1) for s, k in zip(slopes, (1, 2, 4), strict=True)
    ]
    for spared, shown, passed in [
        (True, pieces, True),
        (False, pieces, False),
        (True, pieces[::2], False),
    ]:
        measure = isf.MixtureTilt(problem, isf.SoftMin(shown, 0.05), tilt_blocked=not spared)
        verification = isf.verify(problem, scheme_of(measure), paths=50)
        assert verification["boundaries"].passed is verification.passed is passed
        assert "wrong" not in str(verification)


def test_a_slight_error_in_a_hand_written_ratio_is_called_wrong():
    class Slight(isf.ChangeOfMeasure):
        def draw(self, states, rng):
            step = SPARED.draw(states, rng)
            return attrs.evolve(step, log_ratios=step.log_ratios + 1e-4)

    verification = isf.verify(PROBLEM, scheme_of(Slight(PROBLEM), None), paths=50)
    assert str(verification).endswith("fails: normalisation. It is wrong.")


class Coins(isf.Sampler):
    def __init__(self, chance, measure=None):
        self.chance, self.measure = chance, measure

    def sample(self, runs, rng, halt):
        return isf.Batch(np.where(rng.random(runs) < self.chance, 0.0, -np.inf), runs)


@attrs.frozen
class Heads(isf.Event):
    pass


def test_an_event_that_only_its_sampler_knows_is_said_to_be_unchecked():
    verification = isf.verify(isf.Problem(PROBLEM.model, Heads(8)), scheme_of(Coins(2**-8), None))
    assert (verification.passed, verification.bias_checked) == (True, False)
    assert str(verification).endswith("none could test it for bias.")
    assert verification["efficiency"].passed is None


def test_a_disagreement_with_another_scheme_is_not_conclusive():
    problem = isf.Problem(Tandem(1, (2,)), isf.Delay(time=1))
    verification = isf.verify(problem, scheme_of(Coins(1.2 / math.e), None))
    assert str(verification).endswith("fails: agreement. It may be wrong.")


def test_a_sound_measure_does_not_vouch_for_its_sampler():
    problem = total((1, 2), 3)
    sampler = Coins(0.2, isf.OriginalLaw(problem))
    verification = isf.verify(problem, scheme_of(sampler, None), paths=20)
    assert verification["draws"].passed
    assert str(verification).endswith("fails: agreement. It is wrong.")


@pytest.mark.parametrize(
    ("event", "scheme"),
    [(isf.Total(12, ask="mean-time"), "mollified"), (isf.CycleLength(), "crude")],
    ids=["mean-time", "cycle-length"],
)
def test_agreement_is_on_the_whole_answer_though_it_is_no_probability(event, scheme):
    problem = isf.Problem(Tandem(1, (4, 3)), event)
    verification = isf.verify(problem, scheme, paths=50)
    evidence = verification["agreement"].evidence
    assert verification.passed, str(verification)
    assert evidence["p"] is None
    assert float(evidence["reference"]) == pytest.approx(float(isf.exact(problem)), rel=1e-5)


class Timid(isf.Scheme):
    def subsolution(self, problem):
        return isf.Affine([-0.8])


@pytest.mark.parametrize(
    ("problem", "scheme", "passed", "words"),
    [
        (total((0.1, 0.45, 0.45), 60), Mollified(), True, "at most 70"),
        (total((0.1, 0.45, 0.45), 60), Mollified(eps=0.05, delta=0.3), False, "at most 70"),
        (total((1, 3), 60), Timid(), False, "half the level"),
        (total((0.1, 0.45, 0.45), 3), Mollified(), None, "too common"),
        (PROBLEM, scheme_of(Coins(1e-9), None), False, "with 0 hits"),
    ],
)
def test_efficiency(problem, scheme, passed, words):
    check = spread.efficiency(subject.Subject(problem, scheme, 1))
    assert (check.passed, words in check.summary) == (passed, True), check.summary


def test_a_timeout_stops_it():
    class Endless(isf.Sampler):
        def sample(self, runs, rng, halt):
            while not halt[0]:
                rng.random(1000)
            return isf.Batch(np.full(runs, -math.inf), runs)

    with pytest.raises(isf.OutOfTimeError):
        isf.verify(PROBLEM, scheme_of(Endless(), None), timeout=0.2)
    with pytest.raises(isf.OutOfTimeError):
        isf.verify(PROBLEM, "mollified", timeout=1e-6)
