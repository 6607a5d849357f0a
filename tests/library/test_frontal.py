"""The sparse factor gives what dense algebra does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree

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
    count, n_axes = [1, 3, 40, 150, 250][seed % 5], seed % 3 + 1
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
def test_any_pattern(seed, definite):
    rows, columns, values, positions, groups, last = random_problem(seed, definite)
    dissection = Dissection(rows, columns, positions, groups, last)
    factor, size = FrontalFactor(dissection, values, definite), dissection.size
    matrix = dense(rows, columns, values, size)
    inverse, eigenvalues = np.linalg.inv(matrix), np.linalg.eigvalsh(matrix)
    assert factor.log_determinant == pytest.approx(np.log(np.abs(eigenvalues)).sum())
    assert factor.n_negative == np.sum(eigenvalues < 0)
    for shape in [(size,), (size, 0), (size, 1), (size, 7)]:
        loads = np.random.default_rng(0).normal(size=shape)
        loads.flags.writeable = False
        assert_allclose(factor.solve(loads), inverse @ loads, atol=1e-12)
    assert_allclose(factor.inverse_entries(), inverse[rows, columns], atol=1e-12)
    found = factor.inverse_at(*np.indices(matrix.shape).reshape(2, -1)).reshape(matrix.shape)
    assert_array_equal(found, found.T)
    assert np.isfinite(found[(matrix != 0) | (groups == groups[:, None])]).all()
    assert np.nanmax(np.abs(found - inverse)) < 1e-12
