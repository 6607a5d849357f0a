"""Any mixture of the forms that agencies write gives the clean table's numbers."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from stpde import InputError

SHARED = settings(max_examples=60, suppress_health_check=["function_scoped_fixture"])
ANGLES = [
    "{sign}{decimal}",
    "{decimal}{letter}",
    "{letter} {decimal}°",
    "{d}°{m:02}'{s:02}\"{letter}",
    "{d}º {m}′ {s}″ {letter}",
    "{letter}{d} {minutes:09.6f}",
    "{sign}{d}:{m:02}:{s:02}",
    "{d}d{m}m{s}s{letter}",
    "{d}-{m:02}-{s:02}.0 {letter}",
    "{d} deg {minutes:.6f} min {word}",
]
DATES = [
    {"when": "%Y-%m-%dT%H:%M"},
    {"when": "%d.%m.%Y %H.%M"},
    {"year": "%Y", "month": "%m", "day": "%d", "hour": "%H", "minute": "%M"},
    {"YY": "%y", "MM": "%m", "DD": "%d", "hh": "%H", "mm": "%M"},
    {"Day": "%d", "Month": "%b", "Year": "%Y", "TimeShot": "%H%M"},
    {"yr": "%Y", "doy": "%j", "time": "%H:%M"},
    {"SampleDate": "%m/%d/%Y", "SampleTime": "%I:%M %p"},
    {"date": "%Y%m%d", "hour": "%H", "min": "%M"},
]
UNITS = [
    lambda width: [],
    lambda width: [["degrees_east", "degrees_north", "1e-3", *["1"] * (width - 3)]],
    lambda width: [["16s", "16s", "14n", *["20d"] * (width - 3)]],
    lambda width: [["", "", "mg/l", *[""] * (width - 3)], ["Smp", "Smp", *["Avg"] * (width - 2)]],
]


def zipped(content, name="export/data.csv"):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
        archive.writestr("README.txt", "Data from a survey.\n")
        archive.writestr("__MACOSX/._data.csv", b"\0\5\x16\7")
    return buffer.getvalue()


PACKINGS = [bytes, gzip.compress, bz2.compress, lzma.compress, zipped]
PACKINGS.append(lambda content: zipped(zipped(gzip.compress(content), "a.csv.gz"), "inner.zip"))


def angle(seconds, form, words):
    whole, word = abs(seconds), words[int(seconds < 0)]
    return form.format(
        sign="-" if seconds < 0 else "", letter=word[0], word=word, decimal=f"{whole / 3600:.9f}",
        d=whole // 3600, m=whole // 60 % 60, s=whole % 60, minutes=whole % 3600 / 60,
    )  # fmt: skip


@st.composite
def tables(draw):
    """Rows of text with a header, the flags that name its columns, and the right numbers."""
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    centre = draw(st.sampled_from([(-95, 44), (151, -33), (0, 0), (-70, -52)]))
    seconds = 3600 * np.array(centre) + rng.integers(-3000, 3000, (12, 2))
    times = pd.Timestamp("2019-12-20") + pd.to_timedelta(rng.integers(0, 40_000, 12), "min")
    times, values = times.insert(0, "2019-12-25 13:45")[:-1], rng.uniform(0.1, 0.9, 12).round(3)
    form, dates = draw(st.sampled_from(ANGLES)), draw(st.sampled_from(DATES))
    x, y = draw(st.sampled_from([("lon", "lat"), ("ShootLong", "ShootLat"), ("GLON", "GLAT")]))
    table = pd.DataFrame(
        {
            x: [angle(one, form, ["East", "West"]) for one in seconds[:, 0]],
            y: [angle(one, form, ["North", "South"]) for one in seconds[:, 1]],
            "v": [str(value)[draw(st.integers(0, 1)) :] for value in values],
        }
        | {name: times.strftime(pattern) for name, pattern in dates.items()}
    )
    days = (times - pd.Timestamp(0)) / pd.Timedelta(days=1)
    flags = f"--x {x} --y {y} --value v --time {','.join(dates)}"
    return table, flags, np.column_stack([seconds / 3600, days, values])


def written(table, units, separator):
    above = pd.DataFrame(units(table.shape[1]), columns=table.columns)
    return pd.concat([above, table]).to_csv(index=False, sep=separator)


@SHARED
@given(
    drawn=tables(),
    units=st.sampled_from(UNITS),
    separator=st.sampled_from(",;\t"),
    n_comments=st.sampled_from([0, 3, 250]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    packing=st.sampled_from(PACKINGS),
)
def test_the_clean_numbers(read, drawn, units, separator, n_comments, encoding, packing):
    table, flags, expected = drawn
    text = "# Provisional data\n" * n_comments + written(table, units, separator)
    data, _ = read(packing(text.encode(encoding)), f"{flags} --decimal .")
    degrees = data.layout.projection.from_plane(data.X[:, :2])
    assert_allclose(np.column_stack([degrees, data.X[:, 2], data.y]), expected, 0, 1e-7)
    assert data.dropped == 0


@settings(SHARED, max_examples=25)
@given(
    drawn=tables(),
    row=st.integers(1, 11),
    column=st.integers(0, 3),
    slip=st.sampled_from(["1x", "ask", "99°99'"]),
)
def test_a_spoilt_cell_is_refused_by_its_row(read, drawn, row, column, slip):
    table, flags, _ = drawn
    table.iloc[row, column] = slip
    with pytest.raises(InputError, match=rf"in row {row + 2}\b"):
        read(table.to_csv(index=False), flags)


@pytest.mark.parametrize(
    ("row", "flags", "pattern"),
    [
        ("44.1N,95.3W,1,2,3", "", "swapped"),
        ("-95.3E,44N,1,2,3", "", "sign and letter disagree"),
        ("95.5°30'W,44N,1,2,3", "", "decimals is not the last"),
        ("95W,44N,1,2020-03-31 10:00 EDT,3", "--time year", "zone as an offset"),
        ("95W,44N,1,2020,3", "--time year,quarter", "do not make a date"),
        ("95W,44N,1,2020-03-31T10.5,3", "--time year", "cannot be read as a date"),
        ("95W,44N,1,2020-03-31 10.75,3", "--time year", "cannot be read as a date"),
    ],
)
def test_refusals(read, row, flags, pattern):
    with pytest.raises(InputError, match=pattern):
        read(f"x,y,z,year,quarter\n{row}\n", f"--x x --y y --value z {flags}")


@settings(SHARED, max_examples=30)
@given(
    remarks=st.lists(
        st.sampled_from(['"', '"Big Rock', 'core 12"', '"A" 3 km N', "", '"a,b"', '"two\nlines"']),
        min_size=6,
        max_size=6,
    ),
    is_last=st.booleans(),
)
def test_stray_quotation_marks_lose_no_row_in_silence(read, remarks, is_last):
    form = "{0},{0},{0},{1}\n" if is_last else "{0},{1},{0},{0}\n"
    header = "x,y,z,remark\n" if is_last else "x,remark,y,z\n"
    try:
        data, notes = read(header + "".join(form.format(*row) for row in enumerate(remarks)))
    except InputError as error:
        assert "quotation mark" in str(error) and {'"a,b"', '"two\nlines"'} & {*remarks}
    else:
        assert data.y.tolist() == [*range(6)] or "those rows were lost" in notes


@pytest.mark.parametrize(
    ("text", "flags", "days"),
    [
        ("Remark,on,it\n" * 700 + "x,y,z,t\n1,2,3,1970-01-02\n", "t", [1]),
        ("x,y,z,t\nm,m,g,UTC\n1,2,3,1970-01-02\n" * 2, "t", [1, 1]),
        ("x,y,z,sample_dt,sample_tm\n1,2,3,1970-01-02,12:00\n", "sample_dt,sample_tm", [1.5]),
        ("x,y,z,YR,MN,DY\n1,2,3,1970,2,1\n", "YR,MN,DY", [31]),
        ("x,y,z,date,hr,mn\n1,2,3,1970-01-01,1,30\n", "date,hr,mn", [1.5 / 24]),
        ("x,y,z,date,hour\n1,2,3,1970-01-01,1.5\n", "date,hour", [1.5 / 24]),
    ],
    ids=range(6),
)
def test_other_layouts(read, text, flags, days):
    assert_allclose(read(text, f"--x x --y y --value z --time {flags}")[0].X[:, 2], days)


def test_true_and_false_are_presence(read):
    data, _ = read("x,y,z\n0,0,TRUE\n1,1,false\n2,2,\n", "--x x --y y --value z --family binomial")
    assert data.y.tolist() == [1, 0]
