"""Tables of times as people save them, each read rightly or refused with its cause."""

import datetime as dt
import gzip

import duckdb
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import isframework as isf
from isframework.laws import Empirical
from isframework.laws.measured.grid import MAX_BYTES

TIMES = [12.5, 0.25, 1234.05, 7.0]
CLEAN = "path,ms\n/a,12.5\n/b,0.25\n/a,1234.05\n/c,7\n"
ONE = "12.5\n0.25\n1234.05\n7\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="log.csv", **keys):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Empirical(path, **keys)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", " | ", " , ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n", "\n,\n")),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        "id, or path;ms\na;12,5\nb;0,25\nc;1234,05\nd;7,0",
        ",ms\n0,12.5\n1,0.25\n2,1234.05\n3,7",
        CLEAN.replace("/", "#"),
        ("Время запросов\n" + CLEAN).encode("cp1251"),
        CLEAN.replace("1234.05", '"1,234.05"'),
        CLEAN.replace("1234", "1 234"),
        CLEAN.replace("/b", '"/b,\n""c""" ').replace("\n/c", "\n# paused at 12:00\npath,ms\n/c"),
        'path,ms\n/a,"12,5"\n/b,"0,25"\n/a,"1234,05"\n/c,7',
        "path,ms\n/a,12.5 ms\n/b,2.5e-1ms\n/a,1234.05 ms\n/c,7 ms",
        "Latency of 3 hosts, by path\nExported 2024-01-31\n\n" + CLEAN,
        ("Durée des requêtes,\n" + CLEAN).encode("cp1252"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# " + CLEAN,
    ],
)
def test_a_table_as_people_save_it_gives_the_clean_times(read, content):
    law = read(content)
    assert law.times.tolist() == TIMES
    assert law == Empirical(values=TIMES)
    assert not law.notes()


@pytest.mark.parametrize(
    "content",
    [
        "  " + CLEAN.replace(",", "   ").replace("\n", " \n  "),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace("path", "date time").replace(",", " ").replace("/", "2024-01-31 09:00:00#"),
    ],
)
def test_spaces_between_columns_need_the_key_that_the_refusal_names(read, content):
    with pytest.raises(isf.InputError, match='separator = " "'):
        read(content, column="ms")
    assert read(content, column="ms", separator=" ").times.tolist() == TIMES


@pytest.mark.parametrize("column", [2, " MS "])
def test_a_column_is_named_in_any_case_or_numbered(read, column):
    assert read("Run 7\n" + CLEAN, column=column).times.tolist() == TIMES


@pytest.mark.parametrize("header", [",ms", ",0"])
@pytest.mark.parametrize("column", [None, 2])
def test_the_index_of_pandas_is_no_part_of_a_time(read, header, column):
    assert read(f"{header}\n0,12\n1,30\n2,7", column=column).times.tolist() == [12, 30, 7]


def test_lengths_of_time_may_be_written_as_a_clock_shows_them(read):
    assert read("t\n0:20:34.5\n25:00:00").times.tolist() == [1234.5, 90_000]
    assert read(",t\n0,0 days 00:00:00.012500\n1,1 days 00:00:01").times.tolist() == [
        0.0125,
        86_401,
    ]


def test_gzip_and_parquet_are_read_under_any_name(read, tmp_path):
    assert read(gzip.compress(CLEAN.encode()), "log[*].csv.gz").times.tolist() == TIMES
    (folder := tmp_path / "ms=5").mkdir()
    duckdb.sql(f"SELECT unnest({TIMES})::DOUBLE AS ms").write_parquet(str(folder / "log.parquet"))
    assert Empirical(folder / "log.parquet").times.tolist() == TIMES


def test_a_fraction_far_below_whole_numbers_is_kept(read):
    assert read("ms\n" + "13\n" * 40_000 + "12.96").times[-1] == 12.96


def test_where_picks_rows_by_text_number_or_flag(read):
    rows = "path,status,ok,ms\n/a,200,TRUE,1\n/b,200.0,true,2\n/a,500,false,\n/c,200,true,4"
    for where, times in [({"status": 200}, [1, 2, 4]), ({"ok": True, "1": ["/a", "/c"]}, [1, 4])]:
        assert read(rows, column="ms", where=where).times.tolist() == times


@pytest.mark.parametrize("above", ["", "ms\n", "Times, in ms\n", "Host 7\n\nms\n", "# ms\n"])
@pytest.mark.parametrize("body", [ONE, ONE.replace(".", ","), ONE.replace("\n", " \n\n")])
def test_a_single_column_needs_no_header(read, above, body):
    assert read(above + body).times.tolist() == TIMES


START = dt.datetime(2024, 1, 31, 23, 59, 58, tzinfo=dt.UTC)
INSTANTS = [START + dt.timedelta(seconds=seconds) for seconds in (0, 0.25, 3, 50_003.125)]


@pytest.mark.parametrize(
    "write",
    [
        dt.datetime.isoformat,
        lambda one: one.astimezone(dt.timezone(dt.timedelta(hours=one.second % 3))).isoformat(),
        lambda one: f"{one.timestamp():.3f}",
        *(
            lambda one, form=form: one.strftime(form)
            for form in (
                "%Y-%m-%d %H:%M:%S,%f",
                "%Y-%m-%dT%H:%M:%S.%f000Z",
                "%b %d %Y %H:%M:%S.%f UTC",
                "%Y%m%dT%H%M%S.%f",
                "%d.%m.%Y %H:%M:%S.%f",
                "%m/%d/%y %I:%M:%S.%f %p",
                "[%d/%b/%Y:%H:%M:%S.%f %z]",
            )
        ),
    ],
)
def test_timestamps_in_any_order_give_their_gaps(read, write):
    rows = "at\n" + "\n".join(write(INSTANTS[index]) for index in (0, 3, 1, 2))
    assert read(rows, timestamps=True).times.tolist() == [0.25, 2.75, 50_000.125]


@pytest.mark.parametrize("column", [None, "Date", "Time"])
def test_a_date_and_a_time_in_two_columns_are_one_instant(read, column):
    rows = "Date,Time\n" + "\n".join(f"{one:%F,%T.%f}" for one in INSTANTS)
    assert read(rows, column=column, timestamps=True).times.tolist() == [0.25, 2.75, 50_000.125]


@pytest.mark.parametrize(
    ("dates", "order", "days"),
    [
        (("15.01.24", "17.01.24"), None, 2),
        (("24-01-15", "24-01-17"), "ymd", 2),
        (("01/02/24", "01/03/24"), "dmy", 29),
        (("01/02/24", "01/13/24"), None, 11),
    ],
)
def test_years_of_two_digits(read, dates, order, days):
    assert read("\n".join(dates), timestamps=True, date_order=order).times == [days * 86_400]


def test_a_header_tells_a_column_from_a_fraction_of_a_second(read):
    rows = "2024-01-31 09:00:00,5\n2024-01-31 09:00:02,75"
    assert read("time\n" + rows, timestamps=True).times == [2.25]
    assert read("time,ms\n" + rows, timestamps=True).times == [2]


def test_timestamps_keep_their_last_digits(read):
    assert read("1700000000000000001\n1700000000000000004", timestamps=True).times == [3]
    assert read("1700000000.000001\n1700000000.000004", timestamps=True).times == [3e-6]
    nanoseconds = "2024-01-31T09:00:00.000000001\n2024-01-31T09:00:00.000000004"
    assert read(nanoseconds, timestamps=True).times == [3e-9]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("ms\n1\n\n-2\n3", {}, "line 4: '-2' is negative"),
        ("ms\n1\nslow\n3", {}, "line 3: 'slow' is not a number"),
        ("ms\nNaN\n1\n3", {}, "line 2: 'NaN' is not a number"),
        ("ms\nabout 4\n1\n3", {"column": "ms"}, "line 2: 'about 4' is not a number"),
        ("ms\n1\n#N/A\n3", {}, "line 3: '#N/A' is not a number"),
        ('a,ms\n"x\n\ny",1\n\nz,slow', {}, "line 6: 'slow' is not a number"),
        ("id ms\n1 234\n2 345", {}, "may be two numbers"),
        ("/a,12\n/b,0,25\n/c,7", {"column": 2}, "line 2: there are 3 cells, but 2 columns"),
        ("a,ms\n" + "x,1\n" * 400 + "y,2,5", {}, "line 402: there are more cells"),
        (CLEAN, {"where": {"path": "/d"}}, "never has '/d'. It has /a, /b, /c"),
        (CLEAN, {"where": "/a"}, "where must be a table"),
        (CLEAN, {"separator": "space"}, "one character"),
        ("24-01-15\n24-01-17", {"timestamps": True}, "line 2: .* date_order"),
        ("23:59:58\n23:59:59\n00:00:01", {"timestamps": True}, "line 3: .* has no date"),
        ("-1\n1\n3", {}, "line 1: '-1' is negative"),
        ("ms\n1 ms\n2 s\n3 ms", {}, "line 3: '2 s' is not a number"),
        ("ms\n1.5\n2,5\n3.5", {}, "line 3: '2,5' is not a number"),
        (CLEAN.replace("0.25", ""), {}, "line 3: column .ms. is empty"),
        (CLEAN.replace("0.25", "0,25"), {}, "line 3: there are 3 cells, but 2 columns"),
        (CLEAN.replace(".", ","), {"column": 2}, "line 2: there are 3 cells, but 2 columns"),
        (CLEAN.replace("/b", '"/b'), {}, "line 3: a quotation mark"),
        (CLEAN + "Total,1253.8\n", {}, "line 6: .* sums up"),
        ("ms\n1,234\n987\n2,500", {}, "line 2: '1,234' is ambiguous"),
        ("a;ms\nx;1.234\ny;987", {}, "line 2: '1.234' is ambiguous"),
        ("1,5\n2,7\n3,2", {}, "ambiguous: it may be one value or two columns"),
        ("id,ms\n1,5\n2,7", {}, "several columns of times: .id., .ms."),
        (CLEAN, {"column": "mss"}, "Did you mean 'ms'"),
        (CLEAN, {"column": 3}, "has 2"),
        ("ms,ms\n1.5,2", {"column": "ms"}, "2 columns called"),
        (ONE, {"column": "ms"}, "no header"),
        ("2024-01-31\n2024-02-01", {}, "timestamps = true"),
        ("01/02/2024 09:00\n01/03/2024 09:00", {"timestamps": True}, "line 2: .* ambiguous"),
        ("2024-01-31 09:00\n2024-01-31 10:00Z", {"timestamps": True}, "line 2: .* zone"),
        ("2024-01-31 09:00\n2024-02-30 10:00", {"timestamps": True}, "line 2: .* not an instant"),
        ("5", {"timestamps": True}, "two different instants"),
        ("0\n0", {}, "above zero"),
        ("1.5," * 30_000, {}, "each time on a row of its own"),
        ("ms\n", {}, "no numbers"),
        (b"PK\3\4\0\0", {}, "not a text file"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(read, content, keys, message):
    with pytest.raises(isf.InputError, match=message):
        read(content, **keys)


def test_the_decimal_key_settles_an_ambiguous_file(read):
    assert read("1,234\n2,500", decimal="comma").times.tolist() == [1.234, 2.5]
    assert read("ms\n1,234\n987", decimal="point").times.tolist() == [1234, 987]


def test_a_line_that_may_be_a_spoilt_value_is_not_skipped_in_silence(read):
    assert "lines 1 to 2" in read("ms\nslow\n1\n2").notes()[0]


def test_a_fault_far_down_has_its_line(read):
    with pytest.raises(isf.InputError, match="line 902: 'x'"):
        read("ms\n" + "1.5\n\n" * 450 + "x\n2")


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "log.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(isf.InputError, match="200 MB"):
        Empirical(tmp_path / "log.csv")


@given(
    st.text('0123456789,.;-e:" \n\t#ms', max_size=40),
    st.sampled_from([None, 1, "ms"]),
    st.booleans(),
)
def test_any_text_is_read_or_refused(tmp_path_factory, text, column, timestamps):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(text)
    try:
        times = Empirical(path, column, timestamps=timestamps).times
    except isf.InputError:
        return
    assert times.min() >= 0
    assert 0 < times.max() < np.inf
