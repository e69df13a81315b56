"""Time limits, saved schemes, and the guard that does not rest on the scheme."""

import json
import re
import time

import numpy as np
import pytest

import isframework as isf
from isframework_plugins.mollified import Mollified
from pages import command
from support import CUSTOM, Slowdown, rows, total


class Endless(isf.Scheme):
    """Its pilot never ends, and it keeps to no budget unless it is `polite`."""

    def __init__(self, polite: bool = True):
        self.polite = polite

    def claim(self, problem):
        return isf.Claim.BOUNDED

    def tune(self, problem, rng):
        while True:
            time.sleep(0.01)
            if self.polite:
                isf.checkpoint()


@pytest.mark.parametrize(
    ("limit", "flag"), [("timeout", "--timeout"), ("max_seconds", "--max-seconds")]
)
def test_a_pilot_is_stopped(limit, flag):
    result = isf.estimate("example:tandem", Endless(), **{limit: 0.1})
    assert (result.status, result.value) == ("incomplete", None)
    assert flag in result.warnings[0]


def test_the_command_stops_a_pilot_that_has_no_checkpoint(tmp_path):
    isf.register(Endless)
    words = "example:tandem", "--scheme", "endless", "--set", "polite=false", "--timeout", "100ms"
    status, out, _ = command("estimate", *words, "--json", cwd=tmp_path)
    assert (status, json.loads(out)["status"]) == (0, "incomplete")


def test_sampling_is_stopped_with_what_there_is():
    problem = total((0.1, 0.45, 0.45), 10)
    scheme, told = isf.tune(problem, "mollified"), []
    with isf.budget(watcher=lambda task, share: told.append(task)):
        result = isf.estimate(problem, scheme, runs=10**15, timeout=2, exact_check=False)
    assert (result.status, result.runs > 0) == ("incomplete", True)
    assert "--timeout" in result.warnings[-1]
    assert "Sampling" in told[-1]


def test_a_saved_scheme_needs_no_pilots_and_serves_one_problem(tmp_path):
    problem, file = CUSTOM[0][0], tmp_path / "tuned.json"
    options = {"pilot_steps": 30_000, "rounds": 2}
    first = isf.estimate(problem, "cross-entropy", options, runs=2000, seed=1, save_scheme=file)
    assert isf.estimate(problem, file, runs=2000, seed=1).log10_p == first.log10_p
    with pytest.raises(isf.InputError, match=r"differs in.* event\.level"):
        isf.estimate(problem.at_level(30), file)
    file.write_text("{}")
    with pytest.raises(isf.InputError, match="does not hold a saved scheme"):
        isf.estimate(problem, file)


def test_one_seed_tunes_a_scheme_alike_in_every_command():
    class Drawn(isf.Scheme):
        def __init__(self, tilt: float = 0.0):
            self.tilt = tilt

        def tune(self, problem, rng):
            return self if self.tilt else Drawn(1 + rng.random() / 10)

        def subsolution(self, problem):
            return isf.Affine([-self.tilt])

    problem = total((1, 3), 8)
    results = [call(problem, Drawn(), seed=5) for call in (isf.estimate, isf.exact, isf.verify)]
    assert {result.options["tilt"] for result in results} == {
        isf.tune(problem, Drawn(), seed=5).tilt
    }


class Scaled(isf.Scheme, isf.Sampler):
    """A tidy sample about any value, as from a scheme that misses the way that matters."""

    def __init__(self, log_p):
        self.log_p = log_p

    def build(self, problem):
        return self

    def sample(self, runs, rng, halt):
        return isf.Batch(self.log_p + np.log(rng.uniform(0.5, 1.5, runs)), runs)


@pytest.mark.parametrize(("p", "status"), [(1e-15, "ok"), (1e-17, "unreliable")])
def test_an_independent_pilot_catches_a_missed_way(p, status):
    # Fifteen arrivals must outrun the last server: the truth is 1e-15, too large a chain to solve.
    problem = total((1, 2, 10, 10), 200, start=(0, 0, 185))
    result = isf.estimate(problem, Scaled(np.log(p)), runs=1000, seed=1)
    assert result.status == status
    assert (status == "ok") != any("independent pilot" in line for line in result.warnings)


def test_a_cheap_solve_catches_any_sampler():
    problem = total((0.1, 0.45, 0.45), 20)
    result = isf.estimate(problem, Scaled(np.log(0.9 * float(isf.exact(problem)))), runs=1000)
    assert "times the exact value" in result.warnings[0]


def test_plain_monte_carlo_is_not_advised_for_a_rare_event():
    result = isf.estimate("example:uniform", "state-independent", runs=20, seed=1)
    assert "Try" in result.warnings[-1]
    assert "crude" not in result.warnings[-1]


@pytest.mark.parametrize(
    ("words", "status"),
    [
        (["estimate"], 0),
        (["estimate", "--level", 9], 3),
        (["exact"], 3),
        (["verify", "--scheme", "crude"], 3),
        (["size", "--vary", "event.level", "--target", "1e-6"], 3),
    ],
)
def test_the_timeout_covers_loading(tmp_path, words, status):
    @isf.register
    class Slow(Slowdown):
        def __init__(self):
            Endless().tune(None, None)

    (tmp_path / "slow.toml").write_text('model.kind = "slow"\nevent = {kind = "total", level = 5}')
    found, _, err = command(words[0], "slow.toml", *words[1:], "--timeout", "50ms", cwd=tmp_path)
    assert (found, "Raise --timeout" in err) == (status, True)


def test_verify_prints_the_checks_that_it_had_finished(tmp_path):
    @isf.register
    class Stuck(Mollified):
        def checks(self, problem, paths):
            raise isf.OutOfTimeError

    words = "example:tandem", "--level", 8, "--scheme", "stuck", "--paths", 20, "--json"
    status, out, _ = command("verify", *words, cwd=tmp_path)
    passed = {check["name"]: check["passed"] for check in json.loads(out)["checks"]}
    assert (status, json.loads(out)["passed"]) == (3, False)
    assert (passed["support"], passed["decomposition"], passed["variance"]) == (True, True, None)


def test_an_incomplete_result_says_how_long_the_target_would_take():
    result = isf.estimate(total((1, 2), 5), "crude", rel_error=1e-6, max_work=0.02, seed=1)
    amount, unit = re.search(r"about (\S+) (\w+) of sampling", result.warnings[0]).groups()
    seconds = float(amount) * {"minutes": 60, "hours": 3600, "days": 86400, "years": 3.156e7}[unit]
    assert seconds == pytest.approx(result.seconds * (result.rel_error / 1e-6) ** 2, rel=0.2)


def test_no_two_schemes_advise_each_other():
    problem = isf.Problem(Slowdown(), isf.Queue(6, queue=2))
    names = "cross-entropy", "splitting", "fitted", "crude"
    advice = {name: isf.estimate(problem, name, runs=5, seed=1).warnings[-1] for name in names}
    assert all("--scheme" in line for line in advice.values())
    assert not [(a, b) for a in names for b in names if a in advice[b] and b in advice[a]]


@pytest.mark.parametrize(("factor", "status"), [(1, "ok"), (3, "unreliable")])
def test_an_independent_pilot_catches_a_sampler_that_is_too_high(factor, status):
    row = rows("large")[2]
    scheme = Scaled(np.log(factor) + row["log10_p"] * np.log(10))
    result = isf.estimate(row["problem"], scheme, runs=1000, seed=1)
    assert result.status == status
    assert (status == "ok") != any("independent pilot" in line for line in result.warnings)
