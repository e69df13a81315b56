import subprocess

import pytest

import isframework as isf
from isframework.cli.common import value
from pages import command
from support import ISF, strict_json


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("5%", 0.05),
        ("1m", 1_000_000),
        ("2.5K", 2500),
        ("10:30:10", [10, 20, 30]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("1:3,10", [1, 2, 3, 10]),
        ("5%,10%", [0.05, 0.1]),
        ("linear", "linear"),
    ],
)
def test_values_are_read_as_people_mean_them(text, meant):
    assert value(text) == meant


@pytest.mark.parametrize("text", ["1:5:0", "5:1", "1:1e9"])
def test_a_range_that_is_none_is_refused(text):
    with pytest.raises(isf.InputError, match="FIRST:LAST:STEP"):
        value(text)


def test_a_minute_is_no_million_and_a_huge_error_is_questioned(tmp_path):
    words = "estimate", "example:tandem", "--scheme", "reversal", "--json"
    out = command(*words, "--runs", "2,000", "--timeout", "1m", cwd=tmp_path)[1]
    assert strict_json(out)["runs"] == 2000
    assert "For 5%, write 0.05" in command(*words, "--rel-error", "5", cwd=tmp_path)[2]


def test_a_full_output_gives_a_message_and_loses_no_result():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*ISF, "list"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert "mollified" in done.stderr
    assert done.stderr.endswith("cannot write the output: No space left on device.\n")
