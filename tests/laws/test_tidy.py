"""The quick readers give what the careful ones do, or leave the file to them."""

import datetime as dt

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import isframework as isf
from isframework.laws import Empirical
from isframework.laws.measured import sheet, tidy, values

CELLS = st.sampled_from([*["12.5", "3", "0.25"] * 8, "", " 4", "4 ", "#5", "-1", "é", '"7"', "1,5"])
ROWS = st.lists(st.one_of(*[st.lists(CELLS, min_size=2, max_size=2)] * 8, st.lists(CELLS)))


def assert_both_agree(path, **keys):
    def outcome():
        try:
            return Empirical(path, **keys).times.tolist()
        except isf.InputError as error:
            return str(error)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tidy, "_BLOCK", 20)
        quick = outcome()
        patch.setattr(sheet, "tidy_cells", lambda *_: None)
        patch.setattr(values, "tidy_microseconds", lambda _: None)
        assert quick == outcome()


def test_a_regular_file_is_read_quickly_and_a_ragged_one_is_not():
    assert tidy.tidy_cells(b"a,1.5,x\nb,20,y\n", ",", 1, 3) == ["1.5\n20"]
    assert tidy.tidy_cells(b"a,1.5\nb,20,y,3\n", ",", 1, 3) is None
    block = "1970-01-01T00:00:01Z\n1970-01-01T00:01:00.25Z"
    assert tidy.tidy_microseconds(block).tolist() == [1_000_000, 60_250_000]


@settings(max_examples=200)
@given(ROWS, st.sampled_from(",;\t "), st.sampled_from(["id", "ms"]))
def test_any_table(tmp_path_factory, rows, separator, column):
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_text("\n".join(map(separator.join, [["id", "ms"], *rows])), encoding="utf-8")
    assert_both_agree(path, column=column)


@settings(max_examples=200)
@given(
    st.lists(st.datetimes(dt.datetime(1999, 12, 30), dt.datetime(2000, 3, 2)), max_size=5),
    st.lists(st.sampled_from(["", "Z", "+01:00", "-0200"]), min_size=1, max_size=2),
    st.sampled_from("T "),
    st.sampled_from(["minutes", "seconds", "milliseconds", "auto"]),
)
def test_any_instants(tmp_path_factory, instants, zones, mark, digits):
    path = tmp_path_factory.getbasetemp() / "instants.csv"
    rows = [
        f"{instant.isoformat(mark, digits)}{zones[row % len(zones)]},a"
        for row, instant in enumerate(sorted(instants))
    ]
    path.write_text("\n".join(["at,path", *rows]))
    assert_both_agree(path, column="at", timestamps=True)
