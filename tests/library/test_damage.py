"""A damaged or forged model is refused before it can take memory or end in a traceback."""

import io
import json
import struct
import tracemalloc
import zipfile
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
import shapely
from numpy.testing import assert_array_equal
from problems import COARSE, KNOTS, in_space, in_space_time
from pyproj import CRS

from stpde import SRPDE, DataWarning, InputError, MaternPDE, Parabolic, load
from stpde.cli.main import main

SAVED = Path(__file__).parents[1] / "saved"
FIELD, PROFILES = SAVED / "version_1.stpde", SAVED / "profiles_version_1.stpde"
NESTED = np.frombuffer(struct.pack("<BII", 1, 6, 1) * 200_000, np.uint8)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder, (X, y) = tmp_path_factory.mktemp("saved"), in_space(20)
    MaternPDE(COARSE, order=2).fit(X, 0 * y).save(folder / "matern")
    SRPDE(COARSE, lambda_s=1).fit_areal(shapely.buffer(shapely.points(X), 1e-4), y).save(
        folder / "areal"
    )
    Parabolic(COARSE, lambda_s=1, times=KNOTS, initial=0).fit(*in_space_time()).save(
        folder / "parabolic"
    )
    return {file.name: file for file in folder.iterdir()} | {"field": FIELD, "profiles": PROFILES}


def forged(source, path, changes):
    """A copy with new values, or functions of the old, for arrays and for dotted keys of JSON."""
    with np.load(source) as file:
        arrays = dict(file)
    document = json.loads(arrays.pop("model.json"))
    for name, value in changes.items():
        *keys, last = name.split(".")
        holder = arrays if name in arrays else reduce(getitem, keys, document)
        holder[last] = value(holder[last]) if callable(value) else value
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model.json", json.dumps(document))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array)
    return path


def header(shape):
    stream = io.BytesIO()
    description = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, description)
    return stream.getvalue()


def appended(path, name, content, method=zipfile.ZIP_STORED, size=None):
    path.write_bytes(FIELD.read_bytes())
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr(name, content, method)
        archive.getinfo(name).file_size = size or len(content)
    return path


@pytest.mark.parametrize(
    ("content", "method", "size", "message"),
    [
        (bytes(2**21), zipfile.ZIP_DEFLATED, None, "compressed"),
        (bytes(2**21), zipfile.ZIP_BZIP2, 100, "compressed"),
        (header((1,)), zipfile.ZIP_STORED, 2**30, "larger than the file"),
        (header((2**30,)), zipfile.ZIP_STORED, None, "fits its size"),
        (header((2**30, 0)), zipfile.ZIP_STORED, None, "fits its size"),
    ],
    ids=["deflate", "bzip2", "size", "shape", "no columns"],
)
def test_a_part_is_never_larger_than_the_file(content, method, size, message, tmp_path):
    path = appended(tmp_path / "model", "data/offset.npy", content, method, size)
    with pytest.raises(InputError, match=message):
        load(path)


def test_unknown_parts_are_not_read(tmp_path):
    path, expected = appended(tmp_path / "model", "unused.npy", bytes(2**23)), load(FIELD)
    tracemalloc.start()
    try:
        model, peak = load(path), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2**22
    assert_array_equal(model.beta_, expected.beta_)


def test_an_optional_part_cannot_go_missing_by_damage(tmp_path):
    content, path = FIELD.read_bytes(), tmp_path / "model"
    # In the zip's directory: the last part's name, and the length of the comment before it.
    for place in [content.rindex(b"basis/coastline"), content.rindex(b"basis/triangles") - 14]:
        path.write_bytes(content[:place] + b"\x7f" + content[place + 1 :])
        with pytest.raises(InputError, match="damaged"):
            load(path)


def test_nested_json_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "model", "w") as archive:
        archive.writestr("model.json", "[" * 200_000)
    with pytest.raises(InputError, match="damaged"):
        load(tmp_path / "model")


@pytest.mark.parametrize(
    ("kind", "name", "value", "message"),
    [
        ("field", "class", "SRPDE", "knots"),
        ("field", "basis.quadrature", 10**5, "time_quadrature"),
        ("field", "basis.knots", list(range(1001)), "knots"),
        ("field", "basis.knots", lambda knots: knots[::-1], "knots"),
        ("field", "basis.identity", [], "identity"),
        ("field", "basis/coastline", NESTED, "geometry"),
        (
            "field",
            "basis/coastline",
            np.frombuffer(shapely.box(0, 0, 1, 1e300).wkb, "u1"),
            "vertex",
        ),
        ("field", "settings.knots", ["a" * 1000, ""], "float"),
        ("field", "fit.edf", 10**400, "edf"),
        ("field", "fit.level", None, "real number"),
        ("field", "feature_names", ["x"], "feature_names"),
        ("field", "layout.axes", [1, 2, 3], "not text"),
        ("field", "layout.covariates", [], "layout"),
        ("field", "layout.covariates", [{"name": "a", "levels": ["b"] * 101}], "levels"),
        ("field", "layout.projection.crs", "GEOGCRS[", "CRS"),
        ("field", "layout.projection.centre", [0, 500], "lat_0"),
        ("field", "lambdas", np.negative, "lambdas"),
        ("field", "nodal", lambda nodal: nodal * np.nan, "nodal"),
        ("field", "centre", lambda centre: centre[:1], "centre"),
        ("field", "data/y", lambda y: y[:, None], "data/y"),
        ("field", "data/points", lambda points: points + [0, 0, 99], "times"),
        ("field", "data/points", lambda points: points + [99, 0, 0], "sites"),
        ("matern", "basis.order", 10**9, "order"),
        ("matern", "basis.kappa", -1, "kappa"),
        ("areal", "data/regions", NESTED, "geometry"),
        ("areal", "data/region", np.negative, "region"),
        ("parabolic", "basis.initial", [0], "initial"),
        ("profiles", "knots", np.arange(1000.0), "knots"),
        ("profiles", "design", lambda design: design[..., :0], "design"),
        ("profiles", "data/owner", np.flip, "owner"),
        ("profiles", "fit.families", lambda families: families * 1000, "families"),
        ("profiles", "fit.timeline.step", 0, "timeline"),
        ("profiles", "parameters/noise", np.zeros(4), "noise"),
        ("profiles", "parameters/transition", np.ones(4), "transition"),
        ("profiles", "regression/scales", np.zeros(2), "scales"),
    ],
)
def test_forged_parts_are_refused(saved, kind, name, value, message, tmp_path):
    with pytest.raises(InputError, match=rf"damaged.*\(.*{message}"):
        load(forged(saved[kind], tmp_path / "model", {name: value}))


@pytest.mark.parametrize(
    ("kind", "limit"),
    [
        ("field", "spaces.options.MAX_NODES_WITH_TIME"),
        ("parabolic", "spaces.options.MAX_PARABOLIC"),
        ("profiles", "functional.base.MAX_AT_ONCE"),
        ("profiles", "functional.fdcm.MAX_CELLS"),
    ],
)
def test_the_limits_of_a_fit_hold(saved, kind, limit, monkeypatch):
    monkeypatch.setattr(f"stpde.{limit}", 2)
    with pytest.raises(InputError, match=r"limit|at most"):
        load(saved[kind])


@pytest.mark.filterwarnings("ignore::stpde.SmoothingWarning")
@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma"])
def test_a_perfect_fit_is_not_taken_for_damage(family, tmp_path):
    X = in_space(12)[0]
    SRPDE(COARSE, lambda_s=1, family=family).fit(X, np.full(12, 3.0)).save(tmp_path / "model")
    assert load(tmp_path / "model").predict(X, True)[0] == pytest.approx(3)


def test_a_crs_is_read_without_the_files_that_it_names(tmp_path):
    crs = CRS(f"+proj=longlat +ellps=intl +nadgrids={tmp_path / 'shifts.gsb'}")
    path = forged(FIELD, tmp_path / "model", {"layout.projection.crs": crs.to_wkt()})
    with pytest.warns(DataWarning, match="names a file"):
        kept = load(path).layout_.projection.crs
    assert str(tmp_path) not in kept and CRS(kept).ellipsoid == crs.ellipsoid


def test_the_command_reports_damage(tmp_path, capsys):
    path = forged(FIELD, tmp_path / "model", {"layout.projection.crs": None})
    assert main(["predict", str(path), "--grid", "0.01", "--out", str(tmp_path / "map.csv")]) == 2
    assert "damaged" in capsys.readouterr().err
