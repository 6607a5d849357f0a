"""Codes are dropped where that is plain, what is doubtful is named, and sound data pass."""

import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from stpde import InputError
from stpde.io.cells import Sheet
from stpde.io.screening import Roles, screen

SHARED = settings(max_examples=20, suppress_health_check=["function_scoped_fixture"])


def sound(seed, n=40, low=15, high=25):
    rng = np.random.default_rng(seed)
    columns = rng.uniform([10, 45, low], [11, 46, high], (n, 3)).round(4)
    return pd.DataFrame(columns, columns=["x", "y", "z"])


@SHARED
@given(
    seed=st.integers(0, 999),
    code=st.sampled_from([99, 999, 99.99, 9999.9, -9, -99, -888, 8888, -32768, 2**31 - 1, 1e30]),
    count=st.integers(2, 30),
    single=st.booleans(),
)
def test_a_repeated_code_goes_however_many_rows_have_it(read, seed, code, count, single):
    table = sound(seed)
    table.loc[: count - 1, "z"] = float(np.float32(code)) if single else code
    data, notes = read(table.to_csv(index=False))
    assert_array_equal(data.y, table.z[count:])
    assert f"in {count} cells. To keep it, give --keep-codes" in notes


@pytest.mark.parametrize(("value", "count"), [(0, 6), (-1, 3), (4242, 4), (231.0, 1), (1234.5, 25)])
def test_another_far_value_is_named_with_a_flag_that_drops_it(read, value, count):
    table = sound(0, low=30, high=35)
    table.loc[: count - 1, "z"] = value
    data, notes = read(table.to_csv(index=False))
    assert len(data.y) == 40 and re.search(r"in rows? 2\b", notes)
    flag = re.search(r"--missing=\S+(?=\.( |$))", notes)[0]
    assert_array_equal(read(None, f"--x x --y y --value z {flag}")[0].y, table.z[count:])


@pytest.mark.parametrize(
    "values",
    [
        [999, 999, *np.linspace(1008, 1012, 38)],  # pressure
        [99, 99, *np.linspace(20, 60, 38)],  # humidity
        [-9, -9, *np.linspace(-6, 20, 38)],  # frost
        [9, 9, *[0, 1, 2] * 12, 0, 0],  # counts
    ],
)
def test_real_values_that_look_like_codes_stay(read, values):
    assert_array_equal(read(sound(0).assign(z=values).to_csv(index=False))[0].y, values)


def test_sound_data_are_seldom_doubted():
    def is_doubted(values, sites):
        sheet = Sheet("data", pd.DataFrame({"z": values}))
        with warnings.catch_warnings(record=True, action="always") as said:
            screen(sheet, np.ones(len(values), bool), Roles(sites, {}, {"z": values}, {}), True)
        return bool(said)

    rng = np.random.default_rng(0)
    draws = [
        (draw(size=n), rng.normal(size=(n, 2)))
        for draw in (rng.normal, rng.uniform, partial(rng.lognormal, 0, 1.5), rng.exponential)
        for n in (12, 30, 200)
        for _ in range(25)
    ]
    assert np.mean([is_doubted(*one) for one in draws]) < 0.04


@pytest.mark.parametrize("share", [0.1, 0.4, 0.8])
def test_rows_in_other_units_are_named_whichever_are_more(read, share):
    table, count = sound(1, low=0.5, high=1.2), int(40 * share)
    table.loc[: count - 1, "z"] *= 1000
    notes = read(table.to_csv(index=False))[1]
    assert "same units" in notes and f"rows {2 if share < 0.5 else count + 2}, " in notes


def test_a_column_of_units_is_read_where_ranges_overlap(read):
    table = sound(0).assign(zUnit=["ft", "ft", *["m"] * 38], sampling_unit=["a", "b"] * 20)
    notes = read(table.to_csv(index=False))[1]
    assert "'ft' in rows 2, 3, but mostly 'm'" in notes and "sampling_unit" not in notes


def test_stray_positions_and_times(read):
    table = sound(0).assign(t=pd.date_range("2020-01-01", periods=40))
    table.loc[:7, "x"] *= -1
    table.loc[9, "t"] = pd.Timestamp("1900-01-01")
    notes = read(table.to_csv(index=False), "--x x --y y --value z --time t")[1]
    assert "coordinates in rows 2, 3, 4, 5, 6, 7, 8, 9:" in notes and "'t' in row 11" in notes


def test_the_origin_of_a_local_grid_is_a_site(read):
    x, y = np.mgrid[:5, :5].reshape(2, -1)
    data, notes = read(pd.DataFrame({"x": x, "y": y, "z": x + y}).to_csv())
    assert (data.dropped, notes) == (0, "")


def test_columns_named_for_degrees_that_cannot_be(read):
    table = sound(0).rename(columns={"x": "lon", "y": "lat"})
    flags, metres = "--x lon --y lat --value z", table * [5e4, 1e5, 1]
    assert "not degrees, so they were taken as planar" in read(metres.to_csv(), flags)[1]
    assert read(None, f"{flags} --crs EPSG:32632")[1] == ""
    with pytest.raises(InputError, match="Correct row 2"):
        read(table.assign(lat=[451.2, *table.lat[1:]]).to_csv(), flags)
    with pytest.raises(InputError, match=r"packed DDMM\.mm"):
        read((table // 1 * 100 + table % 1 * 60).to_csv(), flags)


@pytest.mark.parametrize(
    ("code", "count", "low", "high"),
    [(999, 1, 0, 360), (-9, 1, 5, 18), (-99, 1, -10, 95), (-1, 4, 0, 70), (999.9, 1, 1012, 1018)],
)
def test_a_doubtful_code_is_named_and_dropped_from_its_column_alone(read, code, count, low, high):
    table = sound(0, low=low, high=high).assign(w=np.linspace(code, code + 1, 40)[::-1])
    table.loc[: count - 1, "z"] = code
    flags = "--x x --y y --value z --covariate w"
    data, notes = read(table.to_csv(index=False), flags)
    flag = re.search(r"--missing=\S+(?=\.( |$))", notes)[0]
    assert len(data.y) == 40
    assert_array_equal(read(None, f"{flags} {flag}")[0].y, table.z[count:])


def test_a_column_of_one_code_has_no_values_and_huge_values_are_no_codes(read):
    with pytest.raises(InputError, match="has no values"):
        read(sound(0).assign(z=-9999).to_csv())
    assert read(sound(0, low=1e19, high=3e20).to_csv())[1].count("no value") == 0


@pytest.mark.parametrize(
    ("column", "cells", "said"),
    [
        ("Units of Measure", ["Fahrenheit", "Celsius", "Celsius"], "but mostly 'celsius'"),
        ("unit", ["lb", "kg", "kg"], "but mostly 'kg'"),
        ("qualifier", ["<", "", ""], "detection limit"),
        ("depth", [0, 100, 500], "differ in column 'depth'"),
        ("hemisphere", ["W", "E", "E"], "hemisphere of 'x'"),
        ("unit", ["ug/L", "µg/l", "ug / l"], None),
        ("unit", ["A", "B", "C"], None),
        ("depth_unit", ["m", "ft", "m"], None),
        ("depth", [5, 5, 5], None),
    ],
)
def test_what_an_unused_column_says(read, column, cells, said):
    table = sound(0).loc[np.repeat(range(20), 3)].assign(**{column: cells * 20})
    notes = read(table.to_csv(index=False), "--x x --y y --value z --crs EPSG:4326")[1]
    assert said in notes if said else notes == ""


def test_a_covariate_far_beyond_the_fit_is_named(stpde, monkeypatch):
    monkeypatch.setattr("stpde.cli.fit._drawings", lambda *_: {})
    sound(0).assign(w=range(40)).to_csv("data")
    sound(0).assign(w=[*range(39), 3000]).to_csv("points")
    stpde("fit data --x x --y y --value z --covariate w --model srpde --nodes 30 --out out")
    assert "'3000' in row 41, far from the fit's 0 to 39" in stpde("predict out points").err
