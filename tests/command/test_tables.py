"""A table as people save it gives the clean one's numbers, or a message that names the cause."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from stpde import InputError
from stpde.io import sheets
from stpde.io.numbers import Notation, read_numbers
from stpde.io.times import read_times, read_times_as
from stpde.layout import Clock

ALL = "--x x --y y --value z --time date --covariate depth --covariate bed"


def csv(table, **options):
    return table.to_csv(index=False, **options)


def binary(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def workbook(table, **options):
    def write(buffer):
        with pd.ExcelWriter(buffer, engine="openpyxl") as book:
            pd.DataFrame({"About": ["A survey"]}).to_excel(book, sheet_name="notes")
            table.to_excel(book, sheet_name="data", index=False, **options)

    return binary(write)


def grouped(table, marks):
    swap = str.maketrans(",.", marks)
    text = {
        name: [f"{v:,}".translate(swap) for v in table[name]] for name in ["x", "y", "depth", "z"]
    }
    return table.assign(**text)


def after_header(text, line):
    return text.replace("\n", f"\n{line}\n", 1)


FORMS = {
    "byte-order mark": lambda t: csv(t).encode("utf-8-sig"),
    "unicode text": lambda t: csv(t, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "unmarked utf-16": lambda t: csv(t).encode("utf-16-be"),
    "windows": lambda t: csv(t).encode("cp1252"),
    "one stray byte": lambda t: csv(t).encode().replace("ö".encode(), b"\xf6", 1),
    "old mac": lambda t: csv(t, lineterminator="\r"),
    "german": lambda t: csv(t, sep=";", decimal=",", date_format="%d.%m.%Y"),
    "american": lambda t: csv(grouped(t, ",."), date_format="%m/%d/%y"),
    "thousands points": lambda t: csv(grouped(t, ".,"), sep=";"),
    "french": lambda t: csv(grouped(t, "\u202f,"), sep=";"),
    "swiss": lambda t: csv(grouped(t, "’."), sep=";"),
    "quoted commas": lambda t: csv(t, decimal=","),
    "aligned": lambda t: t.to_string(index=False),
    "from numpy": lambda t: "# " + csv(t, sep=" "),
    "from R": lambda t: t.rename(index=str).to_csv(sep=" ", index_label=False, quoting=2),
    "day of the year": lambda t: csv(t, date_format="%Y%j"),
    "hour 24": lambda t: csv(t.assign(date=t.date - pd.Timedelta(days=1)), date_format="%F 24:00"),
    "spaced": lambda t: csv(t).replace(",", ", "),
    "capitals, reversed": lambda t: csv(t.iloc[:, ::-1].rename(columns=lambda c: f"{c.upper()} ")),
    "title": lambda t: 'sep=,\nLake "North survey; 2020\n\n' + csv(t) + ",,,,,\n\nSource: us\n",
    "units": lambda t: after_header(csv(t), "m,m,,m,,mg/m3"),
    "comment": lambda t: after_header(csv(t), "# checked"),
    "totals": lambda t: csv(t.reset_index()) + "Total,9e7,9e8,,300,,400\n",
    "joined": lambda t: csv(t[:60]) + csv(t[60:]),
    "levels": lambda t: csv(t).replace("mud", "MUD ", 1).replace("ö", "o\u0308", 2),
    "month names": lambda t: csv(t, date_format="%d-%b-%y"),
    "compact dates": lambda t: csv(t, date_format="%Y%m%d"),
    "offsets": lambda t: csv(
        t.assign(date=t.date.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))
    ),
    "xlsx": lambda t: workbook(t, startrow=2, startcol=1),
    "xlsx of text": lambda t: workbook(grouped(t, ".,").astype(str)),
    "parquet": lambda t: binary(t.astype({"bed": "category"}).set_index("date").to_parquet),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(read, survey, form):
    data, _ = read(FORMS[form](survey), ALL)
    days = (survey.date - pd.Timestamp("1970-01-01")).dt.days
    levels = [survey.bed == "mud", survey.bed == "sand"]
    assert_allclose(
        data.X, np.column_stack([survey.x, survey.y, days, survey.depth, *levels]), 1e-14
    )
    assert_allclose(data.y, survey.z)
    assert (data.dropped, data.layout.effects) == (0, ["depth", "bed[mud]", "bed[sand]"])


@pytest.mark.parametrize("mark", ["", "NA", "n/a", "NaN", "-", "#DIV/0!", "inf", "-9999", "1e20"])
def test_missing_values_are_dropped_and_counted(read, mark):
    data, notes = read(f"x,y,z\n0,0,1\n\n1,0,{mark}\n0,1,3\n")
    assert (data.y.tolist(), data.dropped) == ([1, 3], 1)
    assert "1 observation with no 'z', in row 4" in notes


def test_a_code_among_like_values_is_a_value_and_the_user_has_the_last_word(read):
    assert len(read("x,y,z\n0,0,-2000\n1,0,-999\n0,1,3\n")[0].y) == 3
    assert (
        len(read("x,y,z\n0,0,1\n1,0,-999\n0,1,3\n", "--x x --y y --value z --keep-codes")[0].y) == 3
    )
    data, _ = read(
        "x,y,z\n2,2,1\n1,2,<LOD\n2,1,0.0\n1,1,-9999\n",
        "--x x --y y --value z --missing <lod --missing 0",
    )
    assert data.y.tolist() == [1]


def test_the_code_page_is_one_that_has_the_users_names(read):
    data, notes = read("x,y,Глубина\n0,0,1\n".encode("cp1251"), "--x x --y y --value глубина")
    assert data.y.tolist() == [1] and "cp1251" in notes


@pytest.mark.parametrize(
    ("content", "flags", "pattern"),
    [
        (
            "x,y,z,t\n0,0,1,03/04/2020\n",
            "--time t",
            "'03/04/2020' in row 2.*--time-format day-first",
        ),
        ("x,y,z,t\n0,0,1,13/04/2020\n0,0,1,04/13/2020\n", "--time t", "row 3.*puts the day first"),
        ("x,y,z,t\n0,0,1,2020-02-30\n", "--time t", "row 2, which cannot be read as a date"),
        ("x,y,z,t\n0,0,1,2020-02-03 10:00 CET\n", "--time t", "--timezone"),
        (
            "x,y,z,t\n0,0,1,2020-02-03T10:00Z\n0,0,1,2020-02-03T11:00\n",
            "--time t",
            "row 3.*no time zone",
        ),
        ("x,y,z,t\n0,0,1,2020-10-25 02:30\n", "--time t --timezone Europe/Rome", "clocks changed"),
        ("x,y,z,t\n0,0,1,1995.06\n", "--time t", "year and month, or a number"),
        ("x;y;z\n0;0;1.234\n", "", r"'1\.234' in row 2.*--decimal"),
        ("x;y;z\n0;0;1.5\n0;1;1,5\n0;2;2.5\n", "", "'1,5' in row 3.*other decimal mark"),
        ("x,y,z\n0,0,1\n0,1,<0.5\n", "", "'<0.5' in row 3.*--missing"),
        ("x,y,z\n0,0,1,5\n", "", "Row 2 of data has 4 cells, but the header has 3"),
        ('x,y,z\n0,0,"1\n0,1,2\n', "", "'\"1' in row 2"),
        ('x,y,z\n0,"0,0,1\n0,1,2\n', "", "quotation mark in row 2"),
        ("x y z c\n0 0 1 2\n0 1   2\n", "", "Row 3 of data has 3 cells"),
        ("x,y,z,c\n0,0,1,2\nx,y,c,z\n0,1,2,1\n", "", "Row 3 .* header unlike the first"),
        ("x,y,z,c\n0,0,1,31%\n0,1,1,40%\n", "--covariate c", "'31%'.*--factor"),
        ("x,y,z\n0,0,1\n0,1,ND\n", "", "'ND' in row 3"),
        ("x,y,z,t\n0,0,1,1-3 Jan 2020\n", "--time t", "cannot be read as a date"),
        ("x,y,zz\n0,0,1\n", "", "no column 'z'.*Did you mean 'zz'"),
        ("x,y,z,z\n0,0,1,2\n", "", "2 columns are named 'z'"),
        ("x,y,z\n0,0,\n", "", "'z' of data has no values"),
        ("x,y,z\n", "", "no rows"),
        ("", "", "is empty"),
        (b"PK\x03\x04 cut short", "", "damaged"),
        (b"PAR1 cut short", "", "damaged"),
        (b"\xd0\xcf\x11\xe0 old", "", "Save it as CSV"),
        ("x,y,2001,2002,2003\n0,0,1,2,3\n", "", "give --wide"),
        ("x,y,z,w\n0,0,1,-1\n", "--weight w", "row 2.*negative"),
        ("x,y,z,c\n0,0,1,2\n0,1,1,3\n1,1,1,2O\n", "--covariate c", "'2O' in row 4"),
        ("x,y,z\n0,0,1\n", "--covariate z", "named twice"),
        ("x,y,z\n0,0,1\n", "--encoding klingon", "unknown"),
    ],
)
def test_refusals(read, content, flags, pattern):
    with pytest.raises(InputError, match=pattern):
        read(content, f"--x x --y y --value z {flags}")


def test_flags_settle_what_is_ambiguous(read):
    content, flags = "x;y;z;t\n0;0;1.234;03/04/2020\n", "--x x --y y --value z --time t"
    for settle, value, date in [
        ("--decimal . --time-format day-first", 1.234, "2020-04-03"),
        ("--decimal , --time-format month-first", 1234, "2020-03-04"),
        ("--decimal , --time-format %m/%d/%Y", 1234, "2020-03-04"),
    ]:
        data, _ = read(content, f"{flags} {settle}")
        assert (data.y[0], data.layout.clock.labels(data.X[:, 2])) == (value, [date])


def test_two_sheets_with_the_columns_need_a_choice(read, survey):
    def write(buffer):
        with pd.ExcelWriter(buffer, engine="openpyxl") as book:
            survey[:9].to_excel(book, sheet_name="raw")
            survey.to_excel(book, sheet_name="Checked")

    with pytest.raises(InputError, match="--sheet"):
        read(binary(write))
    assert len(read(None, "--x x --y y --value z --sheet checked")[0].y) == len(survey)


@pytest.mark.parametrize("flags", ["--wide", "--time month --value temp"])
@pytest.mark.parametrize(
    "header",
    ["1995-06,1995-07,1995-08", "Jun 1995,Jul 1995,Aug 1995", "t_199506,t_199507,t_199508"],
)
def test_a_wide_table(read, header, flags):
    data, notes = read(f"name,x,y,{header}\na,0,0,1,,3\nb,1,2,4,5,6\n", f"--x x --y y {flags}")
    assert (data.y.tolist(), data.dropped) == ([1, 3, 4, 5, 6], 1)
    assert_array_equal(data.X[:, 0], [0, 0, 1, 1, 1])
    assert data.layout.clock.labels(data.X[:2, 2]) == ["1995-06-01", "1995-08-01"]
    assert "column 'name'" in notes


def test_numbers_as_labels(read):
    data, _ = read(
        "x,y,z,lab\n0,0,1,7\n0,1,1,9.0\n1,1,1,9\n1,0,1,9\n", "--x x --y y --value z --factor lab"
    )
    assert (data.layout.effects, data.X[:, 2].tolist()) == (["lab[9]"], [0, 1, 1, 1])


def test_too_many_rows_are_refused_before_they_are_parsed(read, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_ROWS", 1000)
    with pytest.raises(InputError, match="more than 1,000 rows"):
        read("x,y,z\n" + 'not even "a table\n' * 2000)


@given(st.lists(st.floats(-1e9, 1e9), max_size=8), st.sampled_from([",.", ".,", " ,", "'."]))
def test_any_grouping_of_any_number(values, marks):
    text = [f"{value:,.2f}".translate(str.maketrans(",.", marks)) for value in values]
    found = read_numbers(pd.Series(text, dtype=str), Notation(None))
    assert found.tolist() == [float(f"{value:.2f}") for value in values]


@pytest.mark.parametrize(
    "text",
    [
        "2020-03-31T12:30:00Z",
        "2020-03-31 14:30+02:00",
        "2020/3/31 7:30 -0500",
        "31.03.2020 14:30 GMT+2",
        "3/31/2020 12:30:00 PM UTC",
        "Tue, 31 Mar 2020 12:30:00 +0000",
        "2020-03-31 14:30",
    ],
)
def test_spellings_of_one_instant(text):
    days, clock = read_times(pd.Series([text]), Notation("."), None, "Europe/Rome")
    assert clock.labels(days) == ["2020-03-31T12:30Z"]


def test_new_times_must_be_on_the_clock_of_the_fit():
    def on(clock, text, zone=None):
        return read_times_as(clock, pd.Series([text], name="t"), Notation("."), None, zone)

    local = Clock(dates=True)
    assert local.labels(on(local, "2020-03-31T12:30Z", "Europe/Rome")) == ["2020-03-31T14:30"]
    for clock, text, pattern in [
        (local, "43921", "fitted to dates"),
        (Clock(), "2020-03-31", "a number is needed"),
        (Clock(dates=True, zoned=True), "2020-03-31 12:00", "--timezone"),
    ]:
        with pytest.raises(InputError, match=pattern):
            on(clock, text)
