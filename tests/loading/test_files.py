import codecs

import pytest

import isframework as isf
from support import TANDEM_TOML, total

TANDEM = {"kind": "tandem", "arrival": 0.1, "service": [0.55, 0.35]}
TOTAL = {"kind": "total", "level": 20}
JACKSON = {"kind": "jackson", "arrival": [1, 0], "service": [4, 4], "routing": [[0, 1], [0.1, 0]]}
UNIFORM = {"dist": "uniform", "low": 0, "high": 2}


def general(law, arrival=None):
    arrival = arrival or {"dist": "exponential", "mean": 2}
    return {"kind": "gi-tandem", "arrival": arrival, "service": [UNIFORM, law]}


@pytest.mark.parametrize(
    "content",
    [
        TANDEM_TOML.encode(),
        codecs.BOM_UTF8 + TANDEM_TOML.encode(),
        TANDEM_TOML.encode("utf-16"),
        TANDEM_TOML.replace("\n", "\r\n").encode(),
        TANDEM_TOML.upper().encode(),
        TANDEM_TOML.replace("20", "2e1").encode(),
        TANDEM_TOML.replace("20", "20.0").encode(),
        TANDEM_TOML.replace(" = ", "\N{NO-BREAK SPACE}= ").encode(),
        ("# café\n" + TANDEM_TOML).encode("latin-1"),
    ],
)
def test_a_file_as_people_save_it_is_the_clean_problem(tmp_path, content):
    (tmp_path / "problem.toml").write_bytes(content)
    assert isf.load(tmp_path / "problem.toml") == total((0.1, 0.55, 0.35), 20)


@pytest.mark.parametrize(
    ("model", "event", "message"),
    [
        (TANDEM | {"arrival": -1}, TOTAL, "arrival must be positive"),
        (TANDEM | {"arrival": 0}, TOTAL, "arrival must be positive"),
        (TANDEM | {"arrival": float("nan")}, TOTAL, "arrival must be a finite number"),
        (TANDEM | {"arrival": True}, TOTAL, "arrival must be a number"),
        (TANDEM | {"service": [1, "fast"]}, TOTAL, r"service \(entry 2\) must be a number"),
        (TANDEM | {"servise": [1]}, TOTAL, "Did you mean 'service'"),
        (TANDEM | {"kind": "tandm"}, TOTAL, "Did you mean 'tandem'"),
        (TANDEM | {"ARRIVAL": 0.2}, TOTAL, "twice"),
        (TANDEM | {"service": [1] * 101}, TOTAL, "limit of 100"),
        (TANDEM | {"servers": [1]}, TOTAL, "length 1.*is 2"),
        (TANDEM, TOTAL | {"level": 100_001}, "at most 100,000"),
        (TANDEM, TOTAL | {"level": 2.5}, "level must be a whole number"),
        (TANDEM, TOTAL | {"start": [1, 0, 0]}, "length 3.*is 2"),
        (TANDEM, TOTAL | {"start": [1, -1]}, r"start \(entry 2\) must be at least 0"),
        (TANDEM, TOTAL | {"start": [1.5, 0]}, r"start \(entry 1\) must be a whole"),
        (TANDEM, {"kind": "queue", "level": 5, "queue": 3}, "from 1 to 2"),
        (TANDEM, {"kind": "total"}, "'level' is missing"),
        (JACKSON | {"routing": [[0, 1], [0.6, 0.5]]}, TOTAL, "routing row 2 sums to 1.1"),
        (JACKSON | {"routing": [[0, 1], [1, 0]]}, TOTAL, "cannot leave"),
        (JACKSON | {"arrival": [1, 0, 0]}, TOTAL, "length 3.*is 2"),
        (general({"dist": "deterministic", "value": 3}), TOTAL, "node 2 is unstable.*load 1.5"),
        (general(UNIFORM | {"low": 3}), TOTAL, "low .* is above high"),
        (general(UNIFORM | {"low": -1}), TOTAL, "low must not be negative"),
        (general({"dist": "exponential", "rate": 1, "mean": 1}), TOTAL, "both"),
        (general({"dist": "gama"}), TOTAL, "Did you mean 'gamma'"),
    ],
)
def test_bad_input_names_the_cause(model, event, message):
    with pytest.raises(isf.InputError, match=message):
        isf.load({"model": model, "event": event})


def test_broken_toml_gives_the_line(tmp_path):
    (tmp_path / "problem.toml").write_text(TANDEM_TOML.replace('"total"', "total"))
    with pytest.raises(isf.InputError, match="line 7: kind = total"):
        isf.load(tmp_path / "problem.toml")


def test_a_file_past_the_limit_is_refused(tmp_path):
    (tmp_path / "problem.toml").write_text(TANDEM_TOML + "#" * 10**6)
    with pytest.raises(isf.InputError, match="1 MB"):
        isf.load(tmp_path / "problem.toml")


def test_a_routing_row_that_sums_to_one_but_for_rounding_is_fine():
    routing = [[0, 0.33, 0.56, 0.11], *[[0] * 4] * 3]
    model = {"kind": "jackson", "arrival": [1, 0, 0, 0], "service": [4] * 4, "routing": routing}
    assert isf.load({"model": model, "event": TOTAL}).model.exits[0] == 0


def test_shares_round_as_people_mean_them():
    assert isf.AnyQueue(50, shares=(0.56, 0.57)).thresholds(2).tolist() == [28, 29]


@pytest.mark.parametrize(
    ("model", "event", "p", "reason"),
    [
        (TANDEM, TOTAL | {"level": 1}, "1.000000e+00", "already an overflow"),
        (TANDEM, TOTAL | {"start": [15, 5]}, "1.000000e+00", "already an overflow"),
        (TANDEM | {"capacity": [5, 5]}, TOTAL, "0", "capacities"),
        (general(UNIFORM, {"dist": "deterministic", "value": 2}), TOTAL, "0", "build up"),
    ],
)
def test_a_foregone_answer_comes_with_its_reason(model, event, p, reason):
    for result in (call({"model": model, "event": event}) for call in (isf.estimate, isf.exact)):
        assert result.p == p
        assert reason in result.warnings[0]


def test_a_system_that_never_empties_is_refused():
    model = general(UNIFORM | {"low": 0.5, "high": 1.5}, {"dist": "deterministic", "value": 1.1})
    model["service"][0] = {"dist": "deterministic", "value": 1}
    with pytest.raises(isf.InputError, match="never empty"):
        isf.estimate({"model": model, "event": TOTAL})


def test_every_example_survives_its_own_table():
    for name in isf.catalogue().examples:
        assert isf.load(isf.load(name).to_table()) == isf.load(name)


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "x = {{{} = 1}}"])
@pytest.mark.parametrize("part", ["a", '"=,"', " 'a' "])
def test_a_very_deep_key_is_refused_before_it_is_parsed(tmp_path, form, part):
    (tmp_path / "problem.toml").write_text(form.format(".".join([part] * 20_000)))
    with pytest.raises(isf.InputError, match=r"dotted key of more than 20 parts.*line 1"):
        isf.load(tmp_path / "problem.toml")


def test_many_points_in_a_line_are_not_a_deep_key(tmp_path):
    text = TANDEM_TOML.replace("0.55,", "0.55," * 50) + "# " + "a." * 50
    (tmp_path / "problem.toml").write_text(text)
    assert isf.load(tmp_path / "problem.toml").model.nodes == 51
