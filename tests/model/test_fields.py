"""Fields on a mesh are Matérn, and draws have the covariance that they should."""

import numpy as np
import pandas as pd
import pytest
import shapely
from model import oracle
from model.cases import FRAME, SHORE
from numpy.testing import assert_allclose
from scipy import sparse

from simulations.fields.horseshoe import horseshoe, separable_field
from simulations.fields.sites import uniform_sites
from stpde import Mesh, Model
from stpde.backends.routes import routes
from stpde.priors.kernel import Points
from stpde.priors.matern import NU, Matern, range_parameter, shape_parameters
from stpde.priors.spde import ROBIN, SMOOTHNESSES, MeshMatern, OnMesh

PARAMETERS = [range_parameter(10, 0.1, 1), *shape_parameters(True)]
pytestmark = pytest.mark.filterwarnings("error")


def lattice(x, y):
    numbers = np.arange(len(x) * len(y)).reshape(len(y), len(x))
    a, b, c, d = numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, 1:], numbers[1:, :-1]
    triangles = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    return Mesh(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2), triangles)


def at_nodes(mesh, nodes):
    return OnMesh(sparse.eye_array(len(mesh.nodes), format="csr")[nodes])


@pytest.mark.parametrize("nu", SMOOTHNESSES)
def test_far_from_the_edge_a_field_is_matern(nu):
    axis = np.sinh(np.linspace(-3.5, 3.5, 61)) / 7  # finest in the middle
    mesh, along = lattice(axis, axis), 30 * 61 + np.arange(30, 52)
    field = MeshMatern(mesh, nu, [*PARAMETERS, ROBIN]).at(np.array([1, 0, 0, 0.7]))
    covariances = field.cross_covariance(at_nodes(mesh, along), at_nodes(mesh, along[:1]))
    tolerance = 0.025 if nu == 0.5 else 0.02  # which is what its two parts promise
    assert_allclose(covariances[:, 0], oracle.matern(axis[30:52], nu), atol=tolerance)


@pytest.mark.parametrize("nu", SMOOTHNESSES)
def test_a_bay_raises_the_variance_unless_that_is_held_constant(nu):
    keys, values = at_nodes(SHORE, np.arange(len(SHORE.nodes))), np.array([2, 0.2, -0.1, 0])
    plain, constant = (
        MeshMatern(SHORE, nu, [*PARAMETERS, ROBIN], flag).at(values) for flag in (False, True)
    )
    assert plain.variances(keys).max() > 3
    assert_allclose(constant.variances(keys), 1)


@pytest.mark.parametrize("nu", SMOOTHNESSES)
@pytest.mark.parametrize(("mesh", "constant_variance"), [(SHORE, True), (FRAME, False)])
def test_draws_on_a_mesh_have_its_covariance(nu, mesh, constant_variance):
    field = MeshMatern(mesh, nu, [*PARAMETERS, ROBIN], constant_variance).at(
        np.array([2, 0, 0, 0.4])
    )
    root = field.design(at_nodes(mesh, slice(None))) @ field.precision.colour(
        np.eye(field.pattern.size)
    )
    expected = oracle.at_nodes(mesh, {"range": 2, "nu": nu, "robin": 0.4}, constant_variance)
    assert_allclose(root @ root.T, expected, atol=1e-8)


@pytest.mark.parametrize("nu", SMOOTHNESSES)
def test_tiny_triangles_cost_no_digits(nu):
    """A sliver of width 1e-6 is as good as none."""
    found = []
    for x in ([0, 1, 2, 3, 4], [0, 1, 2, 2 + 1e-6, 2 + 2e-6, 3, 4]):
        mesh = lattice(np.array(x, float), np.arange(4.0))
        table = pd.DataFrame(lattice(np.arange(5.0), np.arange(4.0)).nodes, columns=["x", "y"])
        table = pd.concat([table.assign(z=np.sin(table.x) + table.y + shift) for shift in (0, 0.3)])
        options = f"nu={nu}, range=4, sd=1, robin=0, anisotropy=False, subdivisions=1"
        model = Model(f"z ~ field(x, y, {options})", mesh).fit(table)
        fit = model.fit_
        fit.route = routes(
            [fit.effects[0].prior], fit.predictor.design(fit.problem.data.rows), True
        )["meshes"]
        del fit.estimation
        fit.fix(fit.values)
        found.append([model.log_likelihood_, *model.predict(table)])
    assert_allclose(*found, atol=5e-3)


def test_draws_at_thousands_of_points_keep_the_covariance():
    points = np.random.default_rng(0).random((2_600, 2)) @ [1, 1j]
    fitted, parameters = np.sort(points[:50]), {"range": 0.3, "nu": 1, "axis_ratio": 2}
    field = Matern(fitted, [*PARAMETERS, NU]).at(np.array([0.3, np.log(2), 0, 1]))
    (_, design), colour, matmul = field.joint(Points(fitted), Points(points))
    columns = design[::130].T.toarray()
    lags = points[:, None] - points[::130]
    expected = oracle.correlation(np.stack([lags.real, lags.imag], axis=-1), parameters)
    assert_allclose(design @ matmul(columns), expected, atol=0.01)
    draws = design @ colour(np.random.default_rng(1).normal(size=(len(points), 300)))
    standard = (draws[1:] - draws[:-1]).var(axis=1) / 2
    lags = np.diff(points)
    semivariances = 1 - oracle.correlation(np.c_[lags.real, lags.imag], parameters)
    assert np.mean(standard / semivariances) == pytest.approx(1, abs=0.03)


def test_the_shore_of_a_horseshoe_is_chosen():
    rng = np.random.default_rng(0)
    sites = uniform_sites(horseshoe(), 150, rng)
    truth = separable_field(np.c_[sites, np.zeros(len(sites))])
    table = {"x": sites[:, 0], "y": sites[:, 1], "z": rng.normal(truth, 0.3)}
    mesh = Mesh.from_polygon(horseshoe(), n_nodes=150)
    model = Model("z ~ field(x, y)", mesh).fit(table)
    assert "barrier=True" in model.formula_
    again = Model(model.formula_, mesh).fit(table)
    assert again.formula_ == model.formula_
    assert_allclose(again.predict(table), model.predict(table), atol=2e-3)
    assert np.isnan(model.predict({"x": 2, "y": 0}, True)).all()


def test_a_piece_of_the_mesh_without_data_has_the_prior(panel):
    mesh = Mesh.from_polygon(shapely.box(0, 0, 4, 2.2) | shapely.box(4.1, 0, 6, 2), n_nodes=60)
    model = Model("z ~ 0 + field(x, y, nu=1, sd=2, subdivisions=1, constant_variance=True)", mesh)
    model.fit(panel)
    x, y = mesh.nodes[mesh.nodes[:, 0] > 4.05].T
    assert_allclose(
        model.predict({"x": x, "y": y}, True), np.outer([0, 2], np.ones(len(x))), atol=1e-6
    )
