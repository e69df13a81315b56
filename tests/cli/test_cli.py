import os
import pty
import re
import signal
import subprocess
import sys

import pytest

from isframework.cli import main
from pages import command
from support import ISF, run, strict_json

ESTIMATE_KEYS = {
    *("format_version", "version", "problem", "log10_p", "p", "rel_error", "interval", "runs"),
    *(
        "hits",
        "steps",
        "seconds",
        "setup_seconds",
        "scheme",
        "options",
        "seed",
        "status",
        "warnings",
    ),
}


@pytest.fixture
def isf(monkeypatch, capsys):
    """Run a command in this process, and give its status, output and errors."""

    def call(line):
        monkeypatch.setattr(sys, "argv", ["isf", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call


def test_the_main_job():
    done = run("estimate", "example:tandem")
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("p = 1.665613e-63")


def test_help_does_not_load_the_compiler():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *ISF[1:], "--help"], capture_output=True
    )
    assert b"reproduce" in done.stdout
    assert not any(name in done.stderr for name in (b"numba", b"scipy", b"matplotlib"))


def test_estimate_json(isf):
    _, out, err = isf(
        "estimate example:tandem --scheme State_Independent --set rates=0.45,0.45,0.1 --level 2e1 "
        "--runs 1e3 --seed 0 --json"
    )
    result = strict_json(out)
    assert result.keys() >= ESTIMATE_KEYS
    assert (result["runs"], result["seed"], result["problem"]["event"]["level"]) == (1000, 0, 20)
    assert "infinite variance" in err


def test_exact_json(isf):
    result = strict_json(
        isf("exact example:tandem --level 20 --scheme state-independent --json")[1]
    )
    assert result["rel_error_per_run"] == "inf"
    assert result.keys() >= {"log10_p", "p", "rel_error", "states", "seconds", "problem"}


def test_classify(isf):
    assert "polynomial growth" in isf("exact example:tandem --scheme mollified --classify")[1]


@pytest.mark.parametrize(("scheme", "status"), [("mollified", 0), ("state-independent", 1)])
def test_verify_sets_the_exit_status(isf, scheme, status):
    code, out, _ = isf(f"verify example:tandem --level 20 --scheme {scheme} --json")
    assert (code, strict_json(out)["passed"]) == (status, not status)


def test_list_says_which_schemes_apply(isf):
    schemes = {s["name"]: s for s in strict_json(isf("list example:tandem --json")[1])["schemes"]}
    assert schemes["mollified"]["applies"]
    assert schemes["mollified"]["options"].keys() == {"eps", "delta", "form"}
    assert "gi-tandem" in schemes["residual"]["reason"]
    assert "Buijsrogge" in isf("list")[1]


def test_compare_takes_options_and_sweeps_from_flags(isf):
    _, out, _ = isf(
        "compare example:tandem --schemes mollified:form=gradient:label=1.50,mollified,"
        "state-independent:rates=4,4,1 --set eps=0.1,0.2 --levels 10 --runs 100 --json"
    )
    assert [row["label"] for row in strict_json(out)["rows"]] == [
        *("1.50 eps=0.1", "1.50 eps=0.2", "mollified eps=0.1", "mollified eps=0.2"),
        "state-independent rates=[4, 4, 1]",
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("estimate missing.toml", "cannot read missing.toml"),
        ("estimate example:tandem --scheme molified", "Did you mean 'mollified'"),
        ("estimate example:tandem --scheme mollified --set epz=1", "Did you mean 'eps'"),
        ("estimate example:tandem --scheme mollified --set eps", "KEY=VALUE"),
        ("estimate example:tandem --scheme mollified --set eps=0,02", "eps must be a number"),
        ("estimate example:tandem --set eps=0.1", "auto has no options"),
        ("estimate example:tandem --engine table", "Name that scheme"),
        ("estimate example:tandem --runs 0", "runs must be at least 1"),
        ("estimate example:tandem --runs many", "runs must be a number"),
        ("estimate example:tandem --runs 10 --rel-error 0.1", "Give one"),
        ("estimate example:tandem --rel-error nan", "finite"),
        ("estimate example:tandem --seed -1", "seed must be at least 0"),
        ("estimate example:tandem --level 1e9", "past the limit"),
        ("estimate example:tandem --plugin missing.py", "does not exist"),
        ("exact example:uniform", "not of phase type"),
        ("exact example:tandem --scheme reversal", "no exact variance"),
        ("exact example:tandem --max-states 100", "5,050 states"),
        ("verify example:tandem --scheme auto", "Name one"),
        ("compare example:tandem", "no schemes"),
        ("compare example:tandem --schemes crude,crude", "twice"),
        ("compare example:tandem --schemes crude --set eps=1", "unknown option"),
        ("reproduce deboer", "Did you mean"),
        ("new-plugin ../up", "cannot name a plugin"),
        ("new-plugin crude", "already registered"),
    ],
)
def test_bad_input_exits_with_2(isf, line, message):
    code, out, err = isf(line)
    assert (code, out) == (2, "")
    assert message in err


def test_a_terminal_gets_a_bar_and_ctrl_c_prints_the_estimate_so_far():
    ours, theirs = pty.openpty()
    words = ["estimate", "example:tandem", "--scheme", "mollified", "--runs", "4e8", "--json"]
    environment = os.environ | {"TERM": "xterm"}
    process = subprocess.Popen(
        [*ISF, *words],
        stdout=subprocess.PIPE,
        stderr=theirs,
        env=environment,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # A background job ignores it.
    )
    os.close(theirs)
    shown = b""
    while not re.search(rb"Sampling.*%", shown):
        shown = shown[-500:] + os.read(ours, 4096)
    process.send_signal(signal.SIGINT)
    result = strict_json(process.communicate(timeout=60)[0])
    os.close(ours)
    assert (process.returncode, result["status"]) == (130, "incomplete")
    assert result["runs"] > 0


def test_a_closed_pipe_is_not_a_failed_check():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*ISF, "list"], stdout=writer, stderr=subprocess.PIPE, timeout=300)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_format_that_needs_a_missing_program_is_bad_input(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    words = "example:tandem", "--vary", "event.level", "--target", "1e-3", "--plot", "a.pgf"
    status, _, err = command("size", *words, cwd=tmp_path)
    assert (status, "cannot write the plot to a.pgf" in err) == (2, True)
