"""The sparse factor gives what dense algebra does."""

import pickle
from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse
from scipy.spatial import KDTree

from stpde.linalg import dissection as analysis
from stpde.linalg import elimination, frontal, scatter, separators
from stpde.linalg.dissection import Dissection
from stpde.linalg.frontal import FrontalFactor
from stpde.linalg.threads import blas_threads

kinds = pytest.mark.parametrize("definite", [True, False])


@pytest.fixture(autouse=True)
def one_thread():
    with blas_threads():
        yield


def dense(rows, columns, values, size):
    matrix = np.zeros((size, size))
    np.add.at(matrix, (rows, columns), values)
    return matrix + matrix.T - np.diag(matrix.diagonal())


def random_problem(seed, definite):
    """Unequal groups, missing coordinates and repeated pairs; if indefinite, missing diagonals."""
    rng = np.random.default_rng(seed)
    count, n_axes = [1, 3, 40, 100, 170][seed % 5], seed % 3 + 1
    positions = rng.random((count, n_axes)).round(seed % 4 + 1)
    groups = rng.permutation(np.repeat(np.arange(count), rng.integers(1, 4, count)))
    near = KDTree(positions[groups]).query_pairs(0.03 * n_axes**1.5, output_type="ndarray")
    near = rng.permuted(near[rng.integers(len(near), size=len(near))], axis=1)
    values, size = rng.normal(size=len(near)), len(groups)
    strong = 1 + 2 * np.abs(dense(*near.T, values, size)).sum(axis=1)
    partner = np.arange(size)
    if not definite:
        order = np.argsort(groups)
        i, j = order[: size - 1 : 2], order[1::2]
        i, j = i[groups[i] == groups[j]], j[groups[i] == groups[j]]
        partner[i], partner[j], strong = j, i, strong * rng.choice([-1, 1], size)
        strong[j] = strong[i]
    rows, columns = np.vstack([near, np.column_stack([np.arange(size), partner])]).T
    positions[rng.random(positions.shape) < [0, 0.1, 0.5, 1][seed // 5 % 4]] = np.nan
    last = rng.random(count) < 0.05 if seed % 2 else None
    return rows, columns, np.r_[values, strong], positions, groups, last


@kinds
@pytest.mark.parametrize("seed", range(20))
def test_any_pattern(seed, definite, monkeypatch):
    if seed % 3:  # treated as a large problem is
        monkeypatch.setattr(elimination, "PER_FRONT", 0)
        monkeypatch.setattr(separators, "LEAST_REFINED", 0)
        monkeypatch.setattr(frontal, "CHUNK_CELLS", 0)
    rows, columns, values, positions, groups, last = random_problem(seed, definite)
    dissection = Dissection(rows, columns, positions, groups, last)
    factor, size = FrontalFactor(dissection, values, definite), dissection.size
    matrix = dense(rows, columns, values, size)
    inverse, eigenvalues = np.linalg.inv(matrix), np.linalg.eigvalsh(matrix)
    assert factor.log_determinant == pytest.approx(np.log(np.abs(eigenvalues)).sum())
    assert factor.n_negative == np.sum(eigenvalues < 0)
    for shape in [(size,), (size, 0), (size, 1), (size, 7)]:
        loads = np.asfortranarray(np.random.default_rng(0).normal(size=shape))
        loads.flags.writeable = False
        assert_allclose(factor.solve(loads), inverse @ loads, atol=1e-12)
    if definite:
        root = factor.solve_root(np.eye(size))
        assert_allclose(root @ root.T, inverse, atol=1e-12)
    assert_allclose(factor.inverse_entries(), inverse[rows, columns], atol=1e-12)
    found = factor.inverse_at(*np.indices(matrix.shape).reshape(2, -1)).reshape(matrix.shape)
    assert_array_equal(found, found.T)
    assert np.isfinite(found[(matrix != 0) | (groups == groups[:, None])]).all()
    assert np.nanmax(np.abs(found - inverse)) < 1e-12


@kinds
def test_compiled_loops_give_the_same_numbers(definite, monkeypatch):
    pytest.importorskip("numba")
    assert scatter.kernels()
    rows, columns, values, *layout = random_problem(4, definite)

    def inverse():
        return FrontalFactor(Dissection(rows, columns, *layout), values, definite).inverse_entries()

    plain = inverse()
    monkeypatch.setattr(analysis, "COMPILED_CELLS", 0)
    assert_array_equal(inverse(), plain)
    monkeypatch.setattr(scatter, "kernels", lambda: None)
    assert_array_equal(inverse(), plain)


def lattice(*shape, rings=1):
    """The pattern of nearest neighbours, diagonal ones included, and the positions."""
    bands = [sparse.csr_array(abs(np.subtract.outer(range(n), range(n))) <= rings) for n in shape]
    return reduce(sparse.kron, bands), np.indices(shape, dtype=float).reshape(len(shape), -1).T


def analysed(pattern, positions, **options):
    return Dissection(*sparse.triu(pattern, format="coo").coords, positions, **options)


def indicators(levels):
    return sparse.csr_array((np.ones(len(levels)), (np.arange(len(levels)), levels)))


def on_own_axes(*terms):
    present = linalg.block_diag(*map(np.ones_like, terms))
    return np.where(present, linalg.block_diag(*terms), np.nan)


def test_a_mesh_is_cut_alike_in_any_units():
    pattern, positions = lattice(100, 100, rings=2)
    flops = analysed(pattern, positions).flops
    assert flops < 10_000 * 200**2 / 2  # half of a band solver's
    assert analysed(pattern, positions * [1e-6, 1e6]).flops == flops


def test_station_effects_and_a_coarse_field_add_little():
    (fine, nodes), (coarse, corners) = lattice(60, 60), lattice(6, 6)
    stations = np.random.default_rng(0).permutation(3600)
    cell = (nodes // 10 @ [6, 1]).astype(int)
    design = sparse.hstack([sparse.eye_array(3600), indicators(cell), indicators(stations)])
    pattern = design.T @ design + sparse.block_diag([fine, coarse, sparse.eye_array(3600)])
    positions = on_own_axes(np.vstack([nodes, 10 * corners + 4.5]), np.arange(3600.0)[:, None])
    assert analysed(pattern, positions).flops < 3 * analysed(fine, nodes).flops


def test_the_smaller_of_two_crossed_factors_waits():
    rng = np.random.default_rng(0)
    design = sparse.hstack([indicators(rng.integers(n, size=30_000)) for n in (100, 3000)])
    positions = on_own_axes(np.arange(100.0)[:, None], np.arange(3000.0)[:, None])
    assert analysed(design.T @ design, positions).cells < 200 * 3000


def test_a_long_series_is_swept_and_can_be_pickled():
    steps, width = 600, 70
    first = width * np.arange(steps)
    groups, positions = np.arange(steps).repeat(width), np.arange(float(steps))[:, None]
    dissection = Dissection(first[:-1], first[1:], positions, groups)
    assert dissection.flops < 1.1 * steps * 7 / 3 * width**3
    assert pickle.loads(pickle.dumps(dissection)).cells == dissection.cells


@kinds
@pytest.mark.parametrize("last", [False, True])
def test_unknowns_that_are_not_coupled(last, definite):
    each, values = np.arange(300), np.arange(1, 301)
    dissection = Dissection(each, each, np.full((300, 1), np.nan), last=np.full(300, last))
    factor = FrontalFactor(dissection, values, definite)
    assert_allclose(factor.solve(values), 1)
    assert_allclose(factor.inverse_entries(), 1 / values)
    assert np.isnan(factor.inverse_at(each[:1], each[-1:])[0]) != last
    assert factor.inverse_at(each[:0], each[:0]).shape == (0,)


@pytest.mark.parametrize(
    ("values", "definite"),
    [([1, 2, 1], True), ([1, 1, 1], False), ([1, np.nan, 1], True), ([1, np.nan, 1], False)],
)
def test_a_matrix_without_a_factor_is_refused(values, definite):
    dissection = Dissection(*np.triu_indices(2), np.zeros((2, 1)))
    with pytest.raises(np.linalg.LinAlgError):
        FrontalFactor(dissection, np.array(values), definite)
