"""General operators and Dirichlet values, against solutions known in closed form."""

import pickle

import numpy as np
import pytest
import shapely
from dense import element_matrices, element_values
from numpy.testing import assert_allclose
from problems import COARSE, ELL, in_space, signal
from scipy import linalg

from stpde import SRPDE, Dirichlet, InputError, Mesh, Operator, Parabolic

SHORE = shapely.LineString([(0, 0), (2, 0)])


def square(cells):
    nodes = np.mgrid[0 : cells + 1, 0 : cells + 1].reshape(2, -1).T / cells
    corners = np.arange((cells + 1) ** 2).reshape(cells + 1, -1)[:-1, :-1].reshape(-1, 1)
    return Mesh(
        nodes, np.vstack([corners + [0, cells + 1, cells + 2], corners + [0, cells + 2, 1]])
    )


def exact(p):
    return np.exp(p[:, 0]) * np.sin(3 * p[:, 1])


def forcing(p):
    """L applied to `exact`, for K = (1 + x) [[2, ½], [½, 1]], b = (y, 1) and c = 1 + y."""
    (x, y), f = p.T, exact(p)
    f_y = 3 * np.exp(x) * np.cos(3 * y)
    divergence = (1 + x) * (2 * f + f_y - 9 * f) + 2 * f + f_y / 2
    return -divergence + y * f + f_y + (1 + y) * f


MANUFACTURED = Operator(
    diffusion=lambda p: (1 + p[:, 0, None, None]) * np.array([[2, 0.5], [0.5, 1]]),
    advection=lambda p: np.column_stack([p[:, 1], np.ones(len(p))]),
    reaction=lambda p: 1 + p[:, 1],
    forcing=forcing,
    dirichlet=Dirichlet(exact),
)


def rates(errors):
    return -np.diff(np.log2(errors))


def test_a_manufactured_solution_converges_at_second_order():
    sites, points = np.split(np.random.default_rng(0).random((20_050, 2)), [50])
    models = [SRPDE(square(n), lambda_s=0.01, operator=MANUFACTURED) for n in (8, 16, 32, 64)]
    fields = [model.fit(sites, exact(sites)).field(points) for model in models]
    observed = rates([np.sqrt(np.mean((field - exact(points)) ** 2)) for field in fields])
    assert_allclose(observed, 2, atol=0.1)


def test_the_parabolic_model_converges_at_first_order_in_time():
    def heat(p):
        return np.exp(-(np.pi**2) * p[:, 2]) * np.cos(np.pi * p[:, 0])

    strip = Mesh.from_polygon(shapely.box(0, 0, 1, 0.04), 2e-4)
    sites, points = np.split(np.random.default_rng(0).random((2010, 3)) * [1, 0.04, 0.2], [10])
    errors = []
    for steps in (8, 16, 32):
        times = np.linspace(0, 0.2, steps + 1)
        model = Parabolic(
            strip, lambda_s=1e3, times=times, initial=lambda p: np.cos(np.pi * p.T[0])
        )
        errors.append(np.std(model.fit(sites, heat(sites)).field(points) - heat(points)))
    assert_allclose(rates(errors), 1, atol=0.15)


@pytest.mark.parametrize("lambda_s", [1, 1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("solver", ["dense", "sparse"])
def test_dirichlet_values_are_stable_at_small_lambda(solver, lambda_s, use_solver):
    use_solver(solver)
    mesh, X = Mesh.from_polygon(ELL, 0.005), in_space()[0]
    y, condition = signal(X), Dirichlet(signal, SHORE)
    model = SRPDE(mesh, lambda_s=lambda_s, operator=Operator(dirichlet=condition)).fit(X, y)

    # Least squares on the stacked roots, which keeps its digits at any λ.
    free = mesh.nodes[:, 1] > 1e-9
    r0, r1 = element_matrices(mesh)
    root = np.linalg.solve(np.linalg.cholesky(r0[free][:, free]), r1[free])
    rows = np.vstack([element_values(mesh, X), np.sqrt(lambda_s) * root])
    nodal = np.where(free, 0, signal(mesh.nodes))
    nodal[free] = linalg.lstsq(rows[:, free], np.pad(y, (0, len(root))) - rows @ nodal)[0]
    assert_allclose(model.field(mesh.nodes), nodal, atol=1e-6)
    assert np.abs(model.field(mesh.nodes)).max() < 2.5  # the truth reaches 2
    assert_allclose(model.field_se(mesh.nodes[~free]), 0, atol=1e-6 * model.field_se(X).max())


def test_every_way_to_name_a_part_of_the_boundary():
    on_shore = COARSE.nodes[:, 1] < 1e-9
    for where in [SHORE, lambda p: p[:, 1] < 1e-9, on_shore, np.flatnonzero(on_shore)]:
        assert np.array_equal(Dirichlet(3, where).on(COARSE)[0], np.flatnonzero(on_shore))
    later = Operator(dirichlet=[Dirichlet(1), Dirichlet(2, SHORE)])
    model = pickle.loads(pickle.dumps(SRPDE(COARSE, lambda_s=1, operator=later).fit(*in_space())))
    assert_allclose(model.field([[1, 0], [0.5, 2], [0.4, 0.5]]), [2, 1, 1])


@pytest.mark.parametrize(
    ("terms", "pattern"),
    [
        ({"diffusion": lambda p: 1.5 - p[:, 0]}, r"positive definite.* at \(1\.[5-9]"),
        ({"advection": [1, 2, 3]}, "a pair of numbers"),
        ({"reaction": np.ones(7)}, "7 values, but the mesh has"),
        ({"forcing": lambda p: np.where(p[:, 0] > 1.9, np.nan, 0)}, r"NaN or infinity at \(2,"),
        ({"forcing": lambda x, y: x}, "must take one array of points"),
        ({"dirichlet": 0}, "one Dirichlet"),
        ({"dirichlet": Dirichlet(0, shapely.Point(9, 9))}, "picks no node"),
        ({"dirichlet": Dirichlet([1, 2], SHORE)}, "one for each of"),
    ],
)
def test_refusals(terms, pattern):
    with pytest.raises(InputError, match=pattern):
        SRPDE(COARSE, operator=Operator(**terms)).fit(*in_space())
