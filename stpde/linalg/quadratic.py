"""Quadratic forms in a large symmetric matrix of which single entries can be looked up."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices, chunks

Lookup = Callable[[Indices, Indices], Floats]
WIDE = 24  # entries in a row, above which dense products are quicker than listing the pairs


def quadratic_forms(rows: sparse.csr_array, lookup: Lookup) -> Floats:
    """z'Sz for each row z, where `lookup(i, j)` gives S at flat arrays of indices."""
    forms, widths = np.zeros(rows.shape[0]), np.diff(rows.indptr)
    for width in np.flatnonzero(np.bincount(widths)[: WIDE + 1])[int(0 in widths) :]:
        alike = np.flatnonzero(widths == width)
        for part in chunks(len(alike), 2 * width**2):
            entries = rows.indptr[alike[part], None] + np.arange(width)
            forms[alike[part]] = _narrow(rows.indices[entries], rows.data[entries], lookup)
    if len(wide := np.flatnonzero(widths > WIDE)):
        # Rows whose columns have a like mean tend to share them.
        sums = np.add.reduceat(np.r_[rows.indices, 0].astype(float), rows.indptr[:-1])[wide]
        wide = wide[np.argsort(sums / widths[wide], kind="stable")]
        forms[wide] = _wide(rows[wide], lookup)
    return forms


def _narrow(columns: Indices, values: Floats, lookup: Lookup) -> Floats:
    """Rows with the same columns, such as the points of one triangle, share their lookups."""
    salt = np.random.default_rng(0).integers(2**63, size=columns.shape[1], dtype=np.uint64)
    _, one_of_each, kind = np.unique(columns.astype(np.uint64) @ salt, True, True)
    i, j = np.triu_indices(columns.shape[1])
    distinct = columns[one_of_each]
    entries = lookup(distinct[:, i].ravel(), distinct[:, j].ravel()).reshape(-1, len(i))
    entries = entries * np.where(i == j, 1, 2)
    return np.einsum("rp,rp,rp->r", values[:, i], values[:, j], entries[kind])


def _wide(rows: sparse.csr_array, lookup: Lookup) -> Floats:
    used = np.flatnonzero(np.bincount(rows.indices))
    if (half := rows.shape[0] // 2) and len(used) > 1.3 * np.diff(rows.indptr).max():
        return np.r_[_wide(rows[:half], lookup), _wide(rows[half:], lookup)]
    i, j = np.triu_indices(len(used))
    block = np.empty((len(used), len(used)))
    block[i, j] = block[j, i] = lookup(used[i], used[j])
    dense = rows[:, used].toarray()
    return np.einsum("ri,ri->r", dense @ block, dense)
