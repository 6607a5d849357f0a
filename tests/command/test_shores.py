"""Boundaries as GIS programs give them: wide, in pieces, as lines, or of the land."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import CRS, Transformer

from stpde import InputError, Mesh

XY, LON_LAT = "--x x --y y --value z", "--x lon --y lat --value z"
LAKE = shapely.box(0, 0, 100, 100) - shapely.box(40, 40, 60, 60)
SITES = "x,y,z\n10,10,1\n90,20,2\n20,90,3\n80,80,4\n"
SHORE, ISLAND = ([list(map(int, it)) for it in ring.coords] for ring in shapely.get_rings(LAKE))


def lines_of(ring, form="{} {}"):
    return "".join(form.format(*vertex) + "\n" for vertex in ring)


def table(header, *labels):
    rings = zip([SHORE, ISLAND], labels, strict=True)
    return f"{header}\n" + "".join(lines_of(ring[:-1], label + ",{},{}") for ring, label in rings)


def survey_in(west, south, east, north, names=("lon", "lat")):
    points = np.random.default_rng(0).uniform([west, south], [east, north], (30, 2))
    return pd.DataFrame(points, columns=list(names)).assign(z=1)


def holds(data, *points):
    return shapely.contains_xy(
        data.domain, data.layout.projection.to_plane(np.array(points))
    ).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "> shore\n" + lines_of(SHORE[:-1]) + "> island\n" + lines_of(ISLAND[:-1]),
        "lake\n1\n" + lines_of(SHORE) + "END\n!2\n" + lines_of(ISLAND) + "END\nEND\n",
        lines_of(SHORE[:-1], "{} {} 0") + "NaN NaN NaN\n" + lines_of(ISLAND[:-1], "{} {} 0"),
        "5,0\n" + lines_of(SHORE, "{},{}") + '5,1,"island"\n' + lines_of(ISLAND, "{},{}"),
        table("shapeid,x,y", "0.0", "0.1"),
        table("vertex_part,vertex_part_ring,X,Y", "0,0", "0,1"),
        json.dumps({"rings": [SHORE, ISLAND]}),
        table("ring,x,y", "1", "2").replace("\n", "\n\n", 2),
        json.dumps(
            {
                "type": "Polygon",
                "coordinates": [[[*it, None, 1] for it in r] for r in (SHORE, ISLAND)],
            }
        ),
        "\n".join(
            f"\x1e{shapely.to_geojson(LAKE & shapely.box(x, 0, x + 50, 100))}" for x in (0, 50)
        ),
        shapely.MultiLineString([SHORE[:3], [[100.01, 100.01], *SHORE[3:]], ISLAND]).wkt,
        f"GEOMETRYCOLLECTION (GEOMETRYCOLLECTION ({LAKE.wkt}, POINT (1 1)))",
        shapely.MultiPolygon([LAKE & shapely.box(x, 0, x + 50, 100) for x in (0, 50.0001)]).wkt,
    ],
)
def test_one_lake(read, text):
    Path("lake").write_text(text)
    data, _ = read(SITES, f"{XY} --boundary lake")
    (water,) = shapely.get_parts(data.domain)
    assert len(water.interiors) == 1
    assert water.area == pytest.approx(LAKE.area, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f"{LAKE.wkt}\nPOINT (1 1)", "Ignored 1 shape"),
        (f"{LAKE.wkt}\nLINESTRING (200 0, 300 0)", "Ignored 1 line"),
        (json.dumps({"features": [{"geometry": None}, LAKE.__geo_interface__]}), "Ignored 1 shape"),
        (json.dumps({"rings": [SHORE], "exceededTransferLimit": True}), "cut the download short"),
        (json.dumps({"features": [LAKE.__geo_interface__], "numberMatched": 9}), "download short"),
        (f"{LAKE.wkt}\nLINESTRING (1 1, 1 1)", "Ignored 1 shape"),
    ],
)
def test_nothing_is_left_out_in_silence(read, text, said):
    Path("lake").write_text(text)
    assert said in read(SITES, f"{XY} --boundary lake")[1]


@pytest.mark.parametrize(
    "text", ["CURVEPOLYGON (CIRCULARSTRING (0 0, 1 1, 0 0))", "POLYGON ((1 1, 2"]
)
def test_wkt_that_cannot_be_read_is_not_passed_over(read, text):
    Path("lake").write_text(f"{LAKE.wkt}\n{text}")
    with pytest.raises(InputError, match=r"straight sides|cannot be read"):
        read(SITES, f"{XY} --boundary lake")


@pytest.mark.parametrize("as_lines", [False, True])
def test_causeways_that_fall_just_short_still_part_the_lake(read, as_lines):
    causeways = shapely.MultiLineString([[(0.01, 50), (40, 50)], [(60, 50), (99.99, 50)]])
    Path("lake").write_text(f"{(LAKE.boundary if as_lines else LAKE).wkt}\n{causeways.wkt}")
    data, _ = read(SITES, f"{XY} --boundary lake")
    pieces = Mesh.from_polygon(data.domain).pieces_holding(data.X).piece_of([*data.X, (50, 50)])
    assert pieces[0] == pieces[1] != pieces[2] == pieces[3] and pieces[4] == -1


@pytest.mark.parametrize(
    ("crs", "name", "flags"),
    [
        ("EPSG:25832+7837", "a.geojson", ""),
        ("ESRI:102003", "a.geojson", ""),
        ("EPSG:32632", "Done!/a;2.shp", ""),
        ("EPSG:32632", "nested.zip", ""),
        ('LOCAL_CS["Site grid",UNIT["metre",1]]', "a.shp", "--crs EPSG:32632"),
    ],
)
def test_any_crs_and_any_path(read, crs, name, flags):
    suffix = ".geojson" if "json" in name else ".shp"
    pyogrio.raw.write(
        f"b{suffix}", shapely.to_wkb([LAKE]), [], [], geometry_type="Polygon", crs=crs
    )
    Path(name).parent.mkdir(exist_ok=True)
    with zipfile.ZipFile("inner.zip", "w") as inner:
        for part in list(Path().glob("b.*")):
            inner.write(part, f"lake/{part.name.upper()}")
            part.rename(Path(name).with_suffix(part.suffix))
    with zipfile.ZipFile("nested.zip", "w") as outer:
        outer.write("inner.zip")
    data, _ = read(SITES, f"{XY} --boundary {name} {flags}")
    assert data.domain.equals(LAKE)
    assert CRS(data.layout.projection.crs).equals(CRS(flags[6:] or crs).to_2d(), True)


@pytest.mark.parametrize(
    ("box", "sites", "inside", "outside"),
    [
        ((-91, 60, 91, 80), (-60, 62, 60, 78), [(4, 60.05), (90, 70)], [(4, 59.95), (180, 70)]),
        ((-180, 70, 180, 90), (100, 72, 179, 78), [(180, 75), (-40, 71), (0, 90)], [(7, 69.9)]),
        ((170, 0, -170, 10), (172, 1, 188, 9), [(180, 5), (-171, 5)], [(169, 5)]),
        ((-180, -80, 180, 80), (175, -20, 185, -10), [(180, -15), (-174, -15)], [(150, -15)]),
    ],
)
def test_sides_are_straight_in_degrees(read, box, sites, inside, outside):
    Path("a.json").write_text(shapely.to_geojson(shapely.box(*box)))
    data, _ = read(survey_in(*sites).to_csv(), f"{LON_LAT} --boundary a.json")
    assert data.domain.geom_type == "Polygon" and not data.domain.interiors
    assert all(holds(data, *inside)) and not any(holds(data, *outside))


def test_world_land_in_degrees_beside_data_in_metres(read):
    world = [
        shapely.box(9, -60, 170, 70),
        shapely.box(-170, -60, -30, 70),
        shapely.box(-180, -90, 180, -70),
    ]
    Path("a.json").write_text(shapely.to_geojson(shapely.MultiPolygon(world)))
    sites = survey_in(470_000, 5_000_000, 499_000, 5_030_000, "xy")
    data, _ = read(sites.to_csv(), f"{XY} --crs EPSG:32632 --land a.json")
    coast = Transformer.from_crs(4326, 32632, always_xy=True).transform(9, 45)[0]
    assert_allclose(data.domain.bounds[2], coast, atol=0.01)
    assert shapely.contains_xy(data.domain, data.X).all()


def test_files_in_different_crs_combine(read):
    east = shapely.box(500_000, 5e6, 510_000, 5.01e6)
    pyogrio.raw.write(
        "east.gpkg", shapely.to_wkb([east]), [], [], geometry_type="Polygon", crs="EPSG:32632"
    )
    Path("west.wkt").write_text(shapely.box(8.9, 45.15, 9.01, 45.25).wkt)
    sites = survey_in(8.92, 45.17, 9.1, 45.23).to_csv()
    data, _ = read(sites, f"{LON_LAT} --boundary west.wkt --boundary east.gpkg")
    assert data.domain.geom_type == "Polygon" and shapely.contains_xy(data.domain, data.X).all()


def test_water_given_as_land(stpde):
    Path("lake").write_text(LAKE.wkt)
    Path("data").write_text(SITES)
    assert "give it as --boundary" in stpde(f"fit data {XY} --land lake --out out").err


@pytest.mark.parametrize("flag", ["--boundary", "--land"])
def test_an_open_run_of_vertices_in_a_further_file_is_a_barrier(read, flag):
    Path("lake").write_text(LAKE.wkt)
    Path("dike").write_text("0 50\n30 50\n30 100\n")
    data, notes = read(SITES, f"{XY} --boundary lake {flag} dike")
    assert len(data.domain.geoms) == 2 and "for a barrier" in notes
    assert data.domain.area == pytest.approx(LAKE.area, rel=1e-3)


def test_a_further_file_in_other_units_does_not_vanish(read):
    Path("lake").write_text(shapely.box(10, 50, 11, 51).wkt)
    Path("island").write_text(shapely.box(6e5, 5.58e6, 6.1e5, 5.6e6).wkt)
    sites, flags = (
        survey_in(10, 50, 11, 51).to_csv(),
        f"{LON_LAT} --boundary lake --boundary island",
    )
    with pytest.raises(InputError, match="different units"):
        read(sites, flags)
    assert not any(holds(read(sites, f"{flags} --crs EPSG:32632")[0], (10.48, 50.45)))


def test_water_and_land_as_two_layers(read):
    for layer, shape in [("water", LAKE.envelope), ("islands", LAKE.envelope - LAKE)]:
        options = {"layer": layer, "geometry_type": "Polygon", "crs": "EPSG:32632"}
        pyogrio.raw.write("a.gpkg", shapely.to_wkb([shape]), [], [], **options)
    flags = "--boundary a.gpkg --layer water --land a.gpkg --land-layer islands"
    assert read(SITES, f"{XY} {flags}")[0].domain.equals(LAKE)


@pytest.mark.parametrize(
    "text",
    [
        "LINESTRING (10 50, 11 50, 10 50)",
        "POLYGON ((10 50, 11 50, 10 50, 10 51, 10 50))",
        "POLYGON ((-100 0, 100 0, -100 0, 0 80, -100 0))",
    ],
)
def test_shapes_with_no_inside_are_refused(read, text):
    Path("lake").write_text(text)
    with pytest.raises(InputError, match=r"no polygon|ambiguous|do not match"):
        read(survey_in(10, 50, 11, 51).to_csv(), f"{LON_LAT} --boundary lake")


def test_land_that_shares_a_side_with_the_boundary_leaves_no_sliver(read):
    Path("sea").write_text(shapely.box(10, 50, 12, 51).wkt)
    Path("land").write_text(shapely.box(11.13, 50, 12, 51).wkt)
    data, _ = read(survey_in(10, 50, 11, 51).to_csv(), f"{LON_LAT} --boundary sea --land land")
    assert_allclose(
        data.layout.projection.region_from_plane(data.domain).bounds, [10, 50, 11.13, 51], atol=1e-4
    )
