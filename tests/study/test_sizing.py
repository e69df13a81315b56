"""`size` and `isf size`, against settings that a formula or a scan gives."""

import itertools
import json
import math

import attrs
import numpy as np
import pytest

import isframework as isf
from isframework_plugins.networks import Tandem
from pages import command

LOSS = {"kind": "loss"}
FILE = '[model]\nkind = "tandem"\narrival = 0.8\nservice = [1]\n[event]\nkind = "loss"\n'


def problem(event, arrival=0.8, service=(1,), **keys):
    return {
        "model": {"kind": "tandem", "arrival": arrival, "service": service, **keys},
        "event": event,
    }


def tail(level, **keys):
    return {"kind": "total", "level": level, "ask": "long-run"} | keys


def least_buffer(load, target):
    loss = (load**room * (1 - load) / (1 - load ** (room + 1)) for room in itertools.count(1))
    return next(room for room, lost in enumerate(loss, 1) if lost <= target)


@pytest.mark.parametrize("keys", [{}, {"capacity": [1]}, {"capacity": [5000]}])
def test_the_least_buffer_from_any_start(keys):
    sized = isf.size(problem(LOSS, **keys), "model.capacity", 1e-9)
    assert (sized.setting, sized.bound, sized.status) == (least_buffer(0.8, 1e-9), "least", "ok")
    verdicts = {trial.setting: trial.verdict for trial in sized.trials}
    assert (verdicts[sized.setting - 1], verdicts[sized.setting]) == ("misses", "meets")
    assert len(verdicts) <= 12
    assert sized.problem["model"]["capacity"] == [sized.setting]


def test_the_least_servers_of_a_system_that_is_unstable_as_written():
    """The time with 80 or more present, by the birth-death formula."""

    def share(servers):
        law = np.cumprod(50 / np.arange(1, 3000).clip(max=servers))
        return law[79:].sum() / (1 + law.sum())

    sized = isf.size(problem(tail(80), 50), "model.servers", 1e-3)
    assert sized.setting == next(count for count in range(51, 99) if share(count) <= 1e-3)
    assert sized.status == "ok"


@pytest.mark.parametrize(
    ("path", "truth", "bound"),
    [
        ("model.arrival", 1e-6 ** (1 / 30), "greatest"),
        ("model.service.1", 0.8 * 1e6 ** (1 / 30), "least"),
    ],
)
def test_a_rate_is_found_to_one_percent_on_the_safe_side(path, truth, bound):
    sized = isf.size(problem(tail(30)), path, 1e-6)
    assert (sized.bound, sized.status) == (bound, "ok")
    assert 1 <= (sized.setting / truth) ** (1 if bound == "least" else -1) <= 1.01


def test_a_mean_time_is_met_from_above():
    """With rates 1 and 2, reaching n takes 2 ** (n + 1) − n − 2."""
    sized = isf.size(problem(tail(5, ask="mean-time"), 1, (2,)), "event.level", 1e12)
    assert sized.setting == 39
    assert float(sized.estimate) == pytest.approx(2**40 - 41)


def test_an_answer_that_equals_the_target_meets_it():
    sized = isf.size(problem(tail(30), 0.1), "event.level", 1e-9)
    assert (sized.setting, sized.status) == (9, "ok")
    assert "equals the target" in sized.warnings[0]


def test_a_target_that_another_node_forbids():
    sized = isf.size(problem(LOSS, 1, (2, 1.5), capacity=[5, 5]), "model.capacity.2", 1e-9)
    assert (sized.setting, sized.status) == (None, "ok")
    assert "levelled off" in sized.warnings[0]


def test_the_range_is_kept_to():
    for between, setting, words in [((5, 40), None, "as far as 40"), ((90, 200), 90, "Even 90")]:
        sized = isf.size(problem(LOSS), "model.capacity", 1e-9, between=between)
        assert sized.setting == setting
        assert words in sized.warnings[0]
        assert all(between[0] <= trial.setting <= between[1] for trial in sized.trials)


@attrs.frozen
class Split(isf.JumpModel):
    """Two servers that share the arrivals, best evenly."""

    share: float
    jumps, offers = ((1, 0), (0, 1), (-1, 0), (0, -1)), (1, 1, 0, 0)
    capacity = (9, 9)

    def rates(self, states):
        return [self.share, 1 - self.share, 1, 1]


def test_an_answer_that_is_not_monotone_is_said_not_to_be():
    sized = isf.size(isf.Problem(Split(0.3), isf.Loss()), "model.share", 3e-3, between=(0.1, 0.9))
    assert sized.status == "unreliable"
    assert "not monotone" in sized.warnings[0]


def test_sampled_trials_are_precise_only_at_the_crossing_and_a_seed_repeats_them():
    tandem = isf.Problem(Tandem(1, (2, 3)), isf.Total(30))
    target = 1.03 * float(isf.exact(tandem.at_level(42)))
    sized, again = (
        isf.size(tandem, "event.level", target, scheme="mollified", seed=1) for _ in "ab"
    )
    assert (sized.setting, sized.status) == (42, "ok")
    others = [trial.estimate.runs for trial in sized.trials if trial.setting != 42]
    assert sized.estimate.runs > 2 * max(others)
    assert again.estimate.log10_p == sized.estimate.log10_p


def test_a_target_that_sampling_cannot_resolve():
    tandem = isf.Problem(Tandem(1, (2, 3)), isf.Total(30))
    target = float(isf.exact(tandem.at_level(20)))
    sized = isf.size(tandem, "event.level", target, scheme="mollified", rel_error=0.01, seed=1)
    assert (sized.setting, sized.status) == (21, "incomplete")
    assert "20 and 21 can't be told apart" in sized.warnings[0]


def test_a_scheme_that_is_unreliable_makes_the_result_so():
    tandem = isf.Problem(Tandem(0.1, (0.45, 0.45)), isf.Total(12))
    sized = isf.size(tandem, "event.level", 1e-8, scheme="state-independent", seed=1)
    assert sized.status == "unreliable"
    assert "infinite variance" in sized.warnings[0]


@pytest.mark.parametrize("stop", [KeyboardInterrupt, isf.OutOfTimeError])
def test_a_search_that_is_stopped_keeps_its_trials(stop):
    def watch(task, share):
        if task.endswith("= 40"):
            raise stop

    with isf.budget(watcher=watch):
        sized = isf.size(problem(LOSS), "model.capacity", 1e-9)
    assert (sized.setting, sized.status) == (None, "incomplete")
    assert sized.interrupted == (stop is KeyboardInterrupt)
    assert "20 misses the target" in sized.warnings[0]


def test_resampling_gives_the_range_of_settings():
    @attrs.frozen
    class Measured(isf.JumpModel):
        """One exponential server, whose mean is that of the data."""

        service: isf.Law
        jumps = ((1,), (-1,))

        def rates(self, states):
            return [0.5, 1 / self.service.expectation]

    times = np.random.default_rng(1).exponential(size=400)
    model = Measured(isf.laws.Empirical(values=times / times.mean()))
    system = isf.Problem(model, isf.Total(9, ask="long-run"))
    sized = isf.size(system, "event.level", 1e-9, resample=19, seed=1)
    assert sized.setting == 30
    spread = np.std(sized.resampled["values"])  # By the delta method it is 30 × 0.05 / ln 2.
    assert spread == pytest.approx(2.2, abs=4 * 2.2 / math.sqrt(2 * 19))
    assert sized.resampled["low"] < 30 < sized.resampled["high"]
    assert sized.resampled["summary"] in str(sized)


@pytest.mark.parametrize(
    ("path", "target", "keys", "words"),
    [
        ("model.capacity", 5, {}, "below 1.*write 0.05"),
        ("model.capacity", 0, {}, "above 0"),
        ("model.capacity", math.nan, {}, "target"),
        ("capacity", 0.1, {}, "Did you mean 'model.capacity'"),
        ("model.capacity", 0.1, {"between": (9, 3)}, "lower first"),
        ("model.capacity", 0.1, {"between": (3.2, 3.7)}, "no whole number"),
        ("model.capacity", 0.1, {"resample": 5}, "Leave out --resample"),
        ("model.capacity", 0.1, {"scheme": "residual"}, "residual does not apply"),
        ("model.arrival", 0.1, {}, "no customer can be lost"),
    ],
)
def test_bad_input(path, target, keys, words):
    with pytest.raises(isf.InputError, match=words):
        isf.size(problem(LOSS), path, target, **keys)


def test_the_command_prints_draws_and_is_read_back(tmp_path):
    (tmp_path / "queue.toml").write_text(FILE)
    words = "size", "queue.toml", "--vary", "model.capacity", "--target", "0.1%"
    status, text, _ = command(*words, "--between", "2,90", "--plot", "curve.png", cwd=tmp_path)
    assert status == 0
    assert f"model.capacity = {least_buffer(0.8, 1e-3)}, the least that meets" in text
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")

    (tmp_path / "size.json").write_text(text := command(*words, "--json", cwd=tmp_path)[1])
    stored = json.loads(text)
    assert {"path", "target", "setting", "status", "warnings", "trials"} <= set(stored)
    assert all(trial["estimate"]["value"] for trial in stored["trials"])
    assert isf.load_results(tmp_path / "size.json").to_json() == stored

    status, text, _ = command(*words, "--timeout", "1e-9", cwd=tmp_path)
    assert (status, "status: incomplete" in text) == (0, True)


def test_a_search_with_no_trial_claims_nothing():
    result = isf.size("example:tandem", "event.level", 1e-9, timeout=1e-9)
    assert (result.status, result.trials) == ("incomplete", ())
    assert str(result).startswith("it is not known which event.level")
    assert "Raise --timeout" in result.warnings[0]


def test_an_overload_is_told_from_a_lack_of_time():
    class Late(isf.Strategy):
        def run(self, problem, settings):
            if problem.model.service[0] > 2.2:
                raise isf.OutOfTimeError
            return isf.estimate(problem)

    problem = isf.Problem(Tandem(1, (1.2,)), isf.Total(10, ask="long-run"))
    result = isf.size(problem, "model.service.1", 1e-9, scheme=Late())
    causes = {row["Target"] for row in result.table().rows}
    assert (causes, result.status) == ({"overloaded", "misses", "out of time"}, "unreliable")
