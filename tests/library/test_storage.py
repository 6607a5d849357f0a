"""Saved models open whole, in this release and every later one."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from dense import Dense
from numpy.testing import assert_allclose, assert_array_equal
from problems import COARSE, ELL, KNOTS, in_space, in_space_time
from sklearn.base import clone

from stpde import SRPDE, STPDE, InputError, Mesh, Operator, load

VERSION_1 = Path(__file__).parents[1] / "saved" / "version_1.stpde"
ISLANDS = Mesh.from_polygon(ELL.segmentize(0.01) | shapely.box(5, 5, 6, 6), 0.1)
MODELS = [
    SRPDE(),
    SRPDE(ISLANDS, anisotropy="reml", criterion="reml"),
    STPDE(COARSE, lambda_s=np.float32(0.1), operator=Operator([[2, 1], [1, 2]]), knots=KNOTS),
    STPDE(COARSE, penalty="identity", time_quadrature=np.int64(3)),
]


@pytest.mark.filterwarnings("ignore::stpde.DataWarning", "ignore::stpde.SmoothingWarning")
@pytest.mark.parametrize("model", MODELS)
def test_round_trip(model, tmp_path):
    X, y = (in_space if isinstance(model, SRPDE) else in_space_time)(n_covariates=1)
    X = pd.DataFrame(X).rename(columns=str)
    model.fit(X, y, np.linspace(1, 2, len(y))).save(tmp_path / "model")
    copy = load(tmp_path / "model")
    assert_array_equal(copy.predict(X.iloc[:, ::-1]), model.predict(X))
    assert_allclose(copy.predict(X, return_std=True), model.predict(X, return_std=True), 1e-8)
    assert vars(copy).keys() == vars(model).keys() and copy.summary() == model.summary()
    for name in vars(model).keys() - {"estimate_"}:
        assert np.all(getattr(copy, name) == getattr(model, name)), name
    assert_allclose(clone(copy).fit(X, y).predict(X), clone(model).fit(X, y).predict(X))


def test_version_1_opens_and_is_the_fit_of_its_own_data():
    model = load(VERSION_1)
    with np.load(VERSION_1, allow_pickle=False) as arrays:
        X = np.hstack([arrays["data/points"], arrays["data/covariates"]])
        oracle = Dense(model.mesh_, X, arrays["data/y"], arrays["data/weights"], model.knots_)
    oracle.fit(model.lambda_s_, model.lambda_t_)
    rows = np.hstack([X[:, 3:], oracle.basis(X)])
    mean, se = model.predict(X, return_std=True)
    assert_allclose(mean, rows @ np.r_[oracle.beta, oracle.c], 1e-7)
    assert_allclose(se**2, np.diag(rows @ oracle.covariance("posterior") @ rows.T), 1e-6)
    assert_allclose([model.edf_, model.sigma2_], [oracle.edf, oracle.sigma2], 1e-7)
    assert model.layout_.effects == ["depth", "bed[mud]", "bed[sand]"]
    grid = model.grid(times=["2020-03-13"])
    assert grid.time == np.datetime64("2020-03-13") and 9 < grid.x.mean() < 9.03


def test_a_damaged_file_is_refused_or_reads_true(tmp_path):
    content, path = VERSION_1.read_bytes(), tmp_path / "model"
    nodal = load(VERSION_1).estimate_.nodal
    for place in np.linspace(0, len(content) - 1, 60).astype(int):
        path.write_bytes(content[:place])
        with pytest.raises(InputError, match="truncated or damaged"):
            load(path)
        path.write_bytes(content[:place] + bytes([content[place] ^ 255]) + content[place + 1 :])
        try:
            assert_array_equal(load(path).estimate_.nodal, nodal)
        except InputError as error:
            assert "damaged" in str(error)


def test_newer_files_and_pickles_are_refused(tmp_path):
    path = tmp_path / "model"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model.json", json.dumps({"format": "stpde-model", "version": 99}))
    with pytest.raises(InputError, match=r"version 99.*upgrade"):
        load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model.json", json.dumps({"format": "other", "version": 1}))
    with pytest.raises(InputError, match=r"not a saved model \(its format is 'other'"):
        load(path)
    path.write_bytes(VERSION_1.read_bytes())
    with zipfile.ZipFile(path, "a") as archive, archive.open("data/offset.npy", "w") as member:
        np.save(member, np.array([print], dtype=object))
    with pytest.raises(InputError, match="allow_pickle"):
        load(path)
