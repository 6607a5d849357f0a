"""Boundaries in any format and CRS meet the sites, or the message says why they do not."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
import shapely.ops
from numpy.testing import assert_allclose
from pyproj import Geod, Transformer

from stpde import InputError

UTM = "EPSG:32632"
FLAGS = "--x x --y y --value z --boundary "


def to_degrees(points):
    return np.column_stack(Transformer.from_crs(UTM, 4326, always_xy=True).transform(*points.T))


def in_degrees(survey):
    lon, lat = to_degrees(survey[["x", "y"]].to_numpy()).T
    return pd.DataFrame({"lon": lon, "lat": lat, "z": survey.z})


def write(name, shape, crs=None):
    path = Path(name)
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shape)]
    if path.suffix in (".shp", ".gpkg"):
        wkb = shapely.to_wkb(shapely.get_parts(shape))
        pyogrio.raw.write(name, wkb, [], [], geometry_type="Polygon", crs=crs)
    elif name == "bare.csv":
        np.savetxt(name, np.vstack(rings), fmt="%.3f", delimiter=",")
    elif path.suffix == ".csv":
        parts = [
            pd.DataFrame(ring[:-1], columns=["X", "Y"]).assign(ring=i)
            for i, ring in enumerate(rings)
        ]
        pd.concat(parts).to_csv(name, sep=";", decimal=",", index=False)
    elif path.suffix == ".wkt":
        path.write_text(shape.wkt, "utf-16")
    else:
        halves = shapely.get_parts(
            shapely.ops.split(shape, shapely.LineString([rings[0].min(0), rings[0].max(0)]))
        )
        features = [{"type": "Feature", "geometry": half.__geo_interface__} for half in halves]
        stated = {"crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32632"}}}
        path.write_text(
            json.dumps(
                {"type": "FeatureCollection", "features": features} | (stated if crs else {})
            )
        )
    return name


@pytest.mark.parametrize("name", ["a.geojson", "a.shp", "a.gpkg", "a.wkt", "a.csv", "bare.csv"])
def test_formats(read, survey, lake, name):
    data, _ = read(survey.to_csv(), FLAGS + write(name, lake, UTM))
    assert data.domain.symmetric_difference(lake).area < 1e-6
    assert (data.layout.projection.crs is not None) == name.endswith(("geojson", "shp", "gpkg"))


@pytest.mark.parametrize(
    ("degrees", "name", "crs", "flags"),
    [
        ("data", "a.shp", UTM, ""),
        ("data", "a.geojson", UTM, ""),
        ("data", "a.wkt", None, f"--crs {UTM}"),
        ("boundary", "a.gpkg", "EPSG:4326", f"--crs {UTM}"),
        ("boundary", "a.geojson", None, f"--crs {UTM}"),
        ("data and boundary", "a.geojson", None, ""),
    ],
)
def test_any_crs_keeps_areas_and_distances(read, survey, lake, degrees, name, crs, flags):
    table, axes = (in_degrees(survey), "lon --y lat") if "data" in degrees else (survey, "x --y y")
    shape = shapely.transform(lake.segmentize(100), to_degrees) if "boundary" in degrees else lake
    data, _ = read(
        table.to_csv(), f"--x {axes} --value z {flags} --boundary {write(name, shape, crs)}"
    )
    metres = 1000 if "data" in degrees else 1
    assert data.domain.area * metres**2 == pytest.approx(lake.area, rel=2e-3)
    to_shore = shapely.distance(shapely.points(data.X), data.domain.boundary) * metres
    assert_allclose(
        to_shore, shapely.distance(shapely.points(survey.x, survey.y), lake.boundary), 2e-3, 0.01
    )


@pytest.mark.parametrize("longitudes", [[179, -179.5, -178], [179, 180.5, 182], [359, 0.5, 2]])
def test_across_the_date_line_and_greenwich(read, longitudes):
    table = pd.DataFrame({"Longitude": longitudes, "Latitude": [60, 61, 60], "z": 1})
    west, east = (178, -180) if longitudes[0] < 200 else (-2, 0)
    halves = [shapely.box(west, 59, west + 2, 62), shapely.box(east, 59, east + 3, 62)]
    Path("a.wkt").write_text(shapely.GeometryCollection(halves).wkt)
    data, _ = read(table.to_csv(), "--x longitude --y latitude --value z --boundary a.wkt")
    assert data.domain.geom_type == "Polygon" and shapely.contains_xy(data.domain, data.X).all()
    along_the_ground = Geod(ellps="WGS84").inv(longitudes[0], 60, longitudes[2], 60)[2] / 1000
    assert np.linalg.norm(data.X[0] - data.X[2]) == pytest.approx(along_the_ground, rel=1e-3)
    projection = data.layout.projection
    assert_allclose(projection.wrap(projection.from_plane(data.X)[:, 0]), longitudes)


def test_mismatches_are_named(read, survey, lake):
    kilometres = shapely.transform(lake, lambda points: points / 1000)
    degrees = shapely.transform(lake, to_degrees)
    swapped = in_degrees(survey).rename(columns={"lon": "lat", "lat": "lon"})
    for table, axes, shape, pattern in [
        (survey, "y --y x", lake, "swapped.*Try --x x --y y"),
        (in_degrees(survey), "lat --y lon", degrees, "swapped.*--x lon --y lat"),
        (swapped, "lon --y lat", degrees, "swapped"),
        (survey, "x --y y", kilometres, "different units, such as metres and kilometres"),
        (survey, "x --y y", degrees, "boundary in degrees.*CRS of the data with --crs"),
        (
            in_degrees(survey),
            "lon --y lat",
            lake,
            "data in degrees.*CRS of the boundary with --crs",
        ),
        (survey.assign(x=survey.x + 1e4), "x --y y", lake, "do not match.*one place"),
        (survey, "x --y y --crs EPSG:4326", lake, "should be longitude and latitude"),
        (survey, "x --y y --crs EPSG:1", lake, "--crs 'EPSG:1' is unknown"),
    ]:
        with pytest.raises(InputError, match=pattern):
            read(table.to_csv(), f"--x {axes} --value z --boundary {write('a.wkt', shape)}")


@pytest.mark.parametrize(
    ("name", "text", "pattern"),
    [
        ("a.wkt", "POLYGON ((0 0, 2 2, 2 0, 0 2, 0 0))", r"Self-intersection\[1 1\]"),
        ("a.wkt", "POLYGON ((0 0, 2 0, 2 2))", "cannot be read"),
        ("a.json", '{"type": "Point", "coordinates": [0, 0]}', "no polygon"),
        ("a.json", '{"type": "Polygon", "coordinates": [[', "not valid JSON"),
        ("a.csv", "a,b\n1,2\n", "not GeoJSON, WKT, or a table"),
        ("a.gpkg", "nothing", "cannot be read"),
    ],
)
def test_bad_outlines(read, name, text, pattern):
    Path(name).write_text(text)
    with pytest.raises(InputError, match=pattern):
        read("x,y,z\n1,0.5,1\n", FLAGS + name)
