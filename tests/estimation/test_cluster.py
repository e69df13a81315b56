"""A real scheduler and real worker processes, on loopback."""

import os
import signal
import socket
import warnings
from unittest import mock

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

import isframework as isf
import isframework_plugins
from isframework.estimation.cluster import stamp
from support import ROOT, run, strict_json, total

PROBLEM = total((0.1, 0.45, 0.45), 100)
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "threads_per_worker": 1,
}
IMPATIENT = {"distributed.scheduler.no-workers-timeout": "100ms"}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, **LOOPBACK) as running:
        yield running


def numbers(result):
    return result.log10_p, result.rel_error, result.steps


@pytest.mark.parametrize(
    ("problem", "scheme", "stop"),
    [
        (PROBLEM, "mollified", {"runs": 500_000}),
        (PROBLEM, "reversal", {"rel_error": 0.002}),
        ("example:uniform", "auto", {"rel_error": 0.02}),
    ],
)
def test_the_numbers_are_those_of_threads(cluster, problem, scheme, stop):
    remote = isf.estimate(problem, scheme, seed=1, scheduler=cluster.scheduler_address, **stop)
    assert numbers(remote) == numbers(isf.estimate(problem, scheme, seed=1, **stop))


def test_a_comparison(cluster):
    here, there = (
        isf.compare(PROBLEM, ["mollified"], [10, 20], runs=10_000, seed=1, scheduler=address).rows
        for address in (None, cluster.scheduler_address)
    )
    assert [numbers(row.estimate) for row in here] == [numbers(row.estimate) for row in there]


def test_a_benchmark(cluster):
    here, there = (
        isf.benchmark(["reversal"], ["feedback"], seconds=600, seed=1, scheduler=address).rows[0]
        for address in (None, cluster.scheduler_address)
    )
    assert numbers(here.estimate) == numbers(there.estimate)


def test_a_plugin_file_reaches_the_workers(cluster):
    words = ["estimate", "example:tandem", "--scheme", "plain-numpy", "--runs", 3000, "--seed", 1]
    words += [
        "--engine",
        "reference",
        "--json",
        "--plugin",
        ROOT / "tests/benchmarks/numpy_scheme.py",
    ]
    here, there = (
        run(*words, *extra) for extra in ([], ["--scheduler", cluster.scheduler_address])
    )
    assert strict_json(there.stdout)["p"] == strict_json(here.stdout)["p"]


def test_a_killed_worker_loses_nothing(cluster):
    victims = [next(iter(cluster.workers.values())).pid]

    def kill(done):
        if done > 0.2 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    settings = {"runs": 3_000_000, "seed": 1}
    address = cluster.scheduler_address
    remote = isf.estimate(PROBLEM, "mollified", scheduler=address, progress=kill, **settings)
    assert not victims
    assert numbers(remote) == numbers(isf.estimate(PROBLEM, "mollified", **settings))


def test_an_unreachable_scheduler():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        done = run(
            "estimate", "example:tandem", "--scheduler", f"127.0.0.1:{closed.getsockname()[1]}"
        )
    assert done.returncode == 2
    assert "cannot reach a Dask scheduler" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_large_sampler_is_sent_in_pieces(cluster):
    class Heavy(isf.Sampler):
        def __init__(self):
            self.draws = np.random.default_rng(1).random(1_500_000)

        def sample(self, runs, rng, halt):
            return isf.Batch(np.log(rng.choice(self.draws, runs)), runs)

    class Carrier(isf.Scheme):
        def build(self, problem):
            return Heavy()

    settings = {"runs": 1000, "seed": 1, "exact_check": False}
    with warnings.catch_warnings(action="error"):
        remote = isf.estimate(PROBLEM, Carrier(), scheduler=cluster.scheduler_address, **settings)
    assert numbers(remote) == numbers(isf.estimate(PROBLEM, Carrier(), **settings))


def test_workers_with_other_code_are_refused(cluster, monkeypatch):
    monkeypatch.setitem(stamp(), "isframework", "9.9")
    with pytest.raises(isf.InputError, match=r"on the worker .* but here it is 9\.9"):
        isf.estimate(PROBLEM, "mollified", scheduler=cluster.scheduler_address)


def test_a_scheduler_with_no_workers():
    with (
        LocalCluster(n_workers=0, **LOOPBACK) as empty,
        dask.config.set(IMPATIENT),
        pytest.warns(UserWarning, match="no workers yet"),
        pytest.raises(isf.InputError, match=r"has no workers\. Start one"),
    ):
        isf.estimate(PROBLEM, "mollified", scheduler=empty.scheduler_address)


@pytest.mark.parametrize("loss", ["workers", "scheduler"])
@pytest.mark.slow
def test_a_cluster_that_is_lost_costs_no_finished_cell(tmp_path, loss):
    def at_the_last_cell(task, share):
        if task.startswith("Sampling") and len(list(tmp_path.glob("cells/*"))) == 5 and unharmed:
            unharmed.pop()
            doomed.scale(0) if loss == "workers" else doomed.sync(doomed.scheduler.close)

    unharmed, study = [True], {"levels": [5, 100], "runs": 200_000, "out": tmp_path}
    threads = {"n_workers": 1, "processes": False, "protocol": "tcp://"}
    with (
        dask.config.set(IMPATIENT | {"distributed.comm.timeouts.connect": "4s"}),
        LocalCluster(**threads, **LOOPBACK) as doomed,
        isf.budget(watcher=at_the_last_cell),
        pytest.raises(isf.InputError, match=f"lost (all its|the Dask) {loss}"),
    ):
        isf.compare(PROBLEM, ["mollified"], scheduler=doomed.scheduler_address, **study)
    assert len(list(tmp_path.glob("cells/*"))) == 5


def test_a_worker_on_another_python_is_refused_before_any_code_is_sent(cluster):
    versions = {"workers": {"there": {"host": {"python": "3.99.0.final.0"}}}}
    with (
        mock.patch.object(Client, "get_versions", return_value=versions),
        mock.patch.object(Client, "run", side_effect=AssertionError),
        pytest.raises(isf.InputError, match=r"there runs Python 3\.99"),
    ):
        isf.estimate(PROBLEM, "mollified", scheduler=cluster.scheduler_address)


def test_the_digest_covers_the_plugins(tmp_path, monkeypatch):
    before = stamp()
    (tmp_path / "edited.py").write_text("FACTOR = 2")
    spec = isframework_plugins.__spec__
    folders = [*spec.submodule_search_locations, str(tmp_path)]
    monkeypatch.setattr(spec, "submodule_search_locations", folders)
    assert stamp.__wrapped__()["isframework"] != before["isframework"]
