"""The plots of a Model show its numbers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from stpde import InputError, Model, plot
from stpde.plot import images
from stpde.terms import TERMS, BasisTerm

FIELD = "field(x, y, t, nu=1.5, range=1, rho=0.5, sd=0.5, anisotropy=False)"
pytestmark = pytest.mark.filterwarnings("ignore::stpde.SmoothingWarning")


@pytest.fixture(autouse=True)
def coarse(monkeypatch):
    monkeypatch.setattr(images, "CELLS", 400)
    monkeypatch.setattr(images, "LEAST_CELLS", 400)


@pytest.fixture(scope="module")
def table():
    rng, site = np.random.default_rng(0), np.arange(60) % 15
    x, y = rng.random((2, 15))[:, site]
    table = pd.DataFrame({"x": x, "y": y, "t": np.arange(60) // 15, "v": rng.uniform(1, 9, 60)})
    table = table.assign(w=rng.normal(0, 100, 60), g=np.resize(["$a$", "b", "c", "d"], 60))
    table["k"] = rng.choice(["p", "q"], 60)
    eta = np.sin(3 * x) + np.log(table.v) + table.w / 500 + (table.g == "b") + table.t / 3
    return table.assign(z=rng.poisson(np.exp(eta)))


@pytest.fixture(scope="module")
def model(table):
    formula = f"z ~ w + s(log(v), k=5, sd=0.2) + (1 | g) + rw(t, sd=0.3) + {FIELD}"
    return Model(formula, family="poisson").fit(table)


def middle_cell(axes):
    image = axes.images[0]
    values, (west, east, south, north) = image.get_array(), image.get_extent()
    row, column = np.array(values.shape) // 2
    x = west + (east - west) * (column + 0.5) / values.shape[1]
    return x, south + (north - south) * (row + 0.5) / values.shape[0], values[row, column]


def test_maps_and_curves(model, table):
    given = {"v": 2, "w": 0, "g": "b"}
    for layer, draw in enumerate([plot.field_map, plot.se_map]):
        figure = draw(model, [6], covariates=given)
        x, y, value = middle_cell(figure.axes[0])
        assert_allclose(value, model.predict(given | {"x": x, "y": y, "t": 6}, True)[layer])
    assert "v at 2" in figure.get_suptitle()
    site = {"x": table.x[0], "y": table.y[0]}
    axes = plot.site_curves(model, [[*site.values()]], covariates=given).axes[0]
    times, curve = axes.lines[0].get_data()
    assert_allclose(curve, model.predict(given | site | {"t": times}))
    own = table[::15]  # the dots keep their ratio to the fit
    assert_allclose(axes.collections[1].get_offsets()[:, 1] / curve, own.z / model.predict(own))
    with pytest.raises(InputError, match="no mesh"):
        plot.mesh_map(model)


def test_residuals(model):
    panels = {axes.get_title(): axes for axes in plot.residuals(model).axes}
    dots = panels["Normal Q–Q"].collections[0].get_offsets()
    assert_allclose(dots[:, 1], np.sort(model.residuals()))
    for axes in [panels["Variogram"], plot.variogram(model).axes[0]]:
        assert_allclose(axes.collections[0].get_offsets(), model.variogram().iloc[:, :2])


def test_terms(model):
    spline, groups, walk, _, _, last, fixed = plot.terms(model).axes[:7]
    x, curve = spline.lines[0].get_data()
    mean, se = model.predict({"v": np.exp(x)}, True, terms="s(log(v))")
    assert_allclose(curve, mean, atol=1e-9)
    assert spline.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(
        (mean + 1.96 * se).max()
    )
    names = [label.get_text() for label in groups.get_yticklabels()]
    assert names[-1] == "b" and r"\$a\$" in names
    assert groups.lines[0].get_xdata()[-1] == pytest.approx(
        model.predict({"g": "b"}, terms="(1 | g)")[0]
    )
    assert_allclose(walk.lines[0].get_ydata(), model.predict({"t": range(4)}, terms="rw(t)"))
    x, y, value = middle_cell(last)
    assert_allclose(value, model.predict({"x": x, "y": y, "t": 3}, terms="field(x, y, t)"))
    assert fixed.get_yticklabels()[0].get_text() == "w, per 100"
    assert_allclose(fixed.lines[0].get_xdata(), 100 * model.coefficients_.estimate["w"])


def test_terms_by_a_column_and_of_ones_own(table, request):
    request.addfinalizer(lambda: TERMS.pop("product"))

    class Product(BasisTerm):
        name = "product"

        def __init__(self, context, *arguments):
            super().__init__(context)
            self.arguments = arguments

        def design(self, rows):
            return np.prod([rows.numbers(one) for one in self.arguments], axis=0)[:, None]

        def precision(self):
            return np.eye(1)

    terms = "s(v, by=k, k=4, sd=1) + s(x, by=w, k=4, sd=1) + product(v, y, sd=1)"
    model = Model(f"z ~ {terms} + product(x, y, t, sd=1)").fit(table)
    _, level, slope, surface, by_row = plot.terms(model).axes[:5]
    v, curve = level.lines[0].get_data()
    assert_allclose(curve, model.predict({"v": v, "k": "q"}, terms="s(v, by=k)"))
    x, curve = slope.lines[0].get_data()
    assert_allclose(curve, model.predict({"x": x, "w": 1}, terms="s(x, by=w)"))
    a, b, value = middle_cell(surface)
    at = {k: table[k].min() + share * np.ptp(table[k]) for k, share in [("v", a), ("y", b)]}
    assert_allclose(value, model.predict(at, terms="product(v, y)"))
    expected = np.sort(model.predict(table, terms="product(x, y, t)"))
    assert_allclose(by_row.lines[0].get_xdata(), expected)


def test_detection_limits_are_not_drawn_as_measurements(table):
    logs = np.log1p(table.z)
    limited = table.assign(z=logs.astype(str).where(logs > 2, "<2"))
    model = Model(f"z ~ {FIELD}", family="censored_gaussian").fit(limited)
    site = (logs <= 2).groupby(table.index % 15).sum().loc[lambda count: count < 4].idxmax()
    (axes,) = plot.site_curves(model, table[["x", "y"]][site : site + 1]).axes
    measured, limits = (dots.get_offsets()[:, 1] for dots in axes.collections[1:])
    assert (measured > 2).all() and len(limits) == (logs[site::15] <= 2).sum()
