"""A real scheduler and real worker processes, on loopback."""

import os
import signal
import socket

import pytest
from distributed import LocalCluster

import isframework as isf
from support import ROOT, run, strict_json, total

PROBLEM = total((0.1, 0.45, 0.45), 100)


@pytest.fixture(scope="module")
def cluster():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as running:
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
