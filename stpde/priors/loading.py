"""How rows see a process that is a product of two factors, one of them in time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices
from stpde.priors.base import Keys, Matrix
from stpde.priors.independent import ALWAYS


class Loading(NamedTuple):
    """Row r sees `scale[r]` times the process at `keys[key[r]]` and `times[time[r]]`."""

    keys: Keys
    key: Indices
    times: Keys
    time: Indices
    scale: Floats

    @classmethod
    def of(
        cls,
        keys: tuple[Keys, Indices],
        times: tuple[Keys, Indices] | None = None,
    ) -> "Loading":
        n_rows = len(keys[1])
        in_time, time = times or (ALWAYS, np.broadcast_to(np.intp(0), n_rows))
        return cls(keys[0], keys[1], in_time, time, np.broadcast_to(1.0, n_rows))

    @property
    def n_keys(self) -> int:
        return int(self.key.max()) + 1

    @property
    def n_times(self) -> int:
        return int(self.time.max()) + 1

    def matrix(self, in_time: Matrix, design: Matrix) -> sparse.csr_array:
        """The rows' design, from one for the times and one for the keys. It is time-major."""
        left = sparse.csr_array(in_time)[self.time]
        right = sparse.csr_array(design)[self.key]
        row = np.repeat(np.arange(len(self.key)), np.diff(left.indptr))
        if left.nnz != len(self.key) or np.diff(left.indptr).max(initial=0) > 1:
            right = right[row]
        widths = np.diff(right.indptr)
        values = right.data * np.repeat(left.data * self.scale[row], widths)
        shape = len(self.key), left.shape[1] * right.shape[1]
        index = sparse.get_index_dtype(maxval=max(*shape, len(values)))
        columns = np.repeat(left.indices.astype(index) * right.shape[1], widths)
        columns += right.indices
        return sparse.csr_array((values, columns, right.indptr[left.indptr].astype(index)), shape)

    def matmul(self, in_time: Matrix, design: Matrix, coefficients: Floats) -> Floats:
        """`matrix` @ columns of coefficients, without forming it where a panel would do."""
        if design.shape[0] * in_time.shape[0] > 4 * len(self.key):
            return self.matrix(in_time, design) @ coefficients
        count = coefficients.shape[1]
        at_times = in_time @ coefficients.reshape(in_time.shape[1], -1)
        by_unknown = at_times.reshape(len(at_times), -1, count).swapaxes(0, 1)
        panel = (design @ by_unknown.reshape(design.shape[1], -1)).reshape(-1, count)
        values = panel.take(self.key * len(at_times) + self.time, axis=0)
        return values if (self.scale == 1).all() else values * self.scale[:, None]


class Design(NamedTuple):
    """How some rows see the fixed effects and each term. None leaves a term out."""

    fixed: Floats
    loadings: Sequence[Loading | None]
