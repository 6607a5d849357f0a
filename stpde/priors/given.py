"""A prior whose precision matrix is a function that the user wrote."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from stpde.arrays import Floats
from stpde.errors import InputError
from stpde.parameters import Parameter, central_differences
from stpde.priors.base import BasisPrior, Matrix
from stpde.priors.precision import Pattern, Precision


class GivenPrecision(BasisPrior):
    """Its derivatives are central differences."""

    def __init__(self, function: Callable[..., Matrix], parameters: Sequence[Parameter]) -> None:
        self._function, self.parameters = function, parameters
        # An entry may happen to be zero at the start, but not also a little way off.
        starts = [one.transform.forward(one.start) for one in parameters]
        nudged = [
            one.transform.inverse(x + 0.01) for one, x in zip(parameters, starts, strict=True)
        ]
        first, second = self._matrix([one.start for one in parameters]), self._matrix(nudged)
        if first.shape[0] != first.shape[1] or abs(first - first.T).max() > 1e-9 * abs(first).max():
            raise InputError("A term's precision must be a square, symmetric matrix.")
        seen = abs(first) + abs(second)
        along = np.argsort(reverse_cuthill_mckee(seen, symmetric_mode=True)).astype(float)
        rows, columns = sparse.triu(seen, format="coo").coords
        self._pattern = Pattern(rows, columns, np.arange(len(along)), {"own": along})

    @property
    def pattern(self) -> Pattern:
        return self._pattern

    @cached_property
    def precision(self) -> Precision:
        def entries(values: Floats) -> Floats:
            return self._matrix(values)[self.pattern.rows, self.pattern.columns]

        def derivatives() -> Floats:
            return np.array(central_differences(entries, self.values, self.parameters))

        return Precision(self.pattern, entries(self.values), derivatives)

    def _matrix(self, values: Sequence[float] | Floats) -> sparse.csr_array:
        return sparse.csr_array(self._function(*values), dtype=float)
