"""From the optimiser's coordinates to the parameters' values."""

from collections.abc import Mapping, Sequence

import numpy as np

from stpde.arrays import Floats
from stpde.parameters import Parameter


class Coordinates:
    """The working values of the parameters that are free, times `stride`.

    A tie `{i: (j, power)}` makes parameter i that power of parameter j.
    """

    def __init__(
        self,
        parameters: Sequence[Parameter],
        ties: Mapping[int, tuple[int, float]] | None = None,
        stride: float = 1,
    ) -> None:
        self.parameters, self._ties, self.stride = parameters, ties or {}, stride
        self.free = [k for k, one in enumerate(parameters) if not (one.is_fixed or k in self._ties)]
        self.lower = self.of([one.lower for one in parameters])
        self.upper = self.of([one.upper for one in parameters])

    def of(self, values: Sequence[float] | Floats) -> Floats:
        return self.stride * np.array(
            [self.parameters[k].transform.forward(values[k]) for k in self.free]
        )

    def values(self, x: Floats) -> Floats:
        values = np.array([one.start for one in self.parameters], dtype=float)
        for k, working in zip(self.free, x / self.stride, strict=True):
            values[k] = self.parameters[k].transform.inverse(working)
        for k, (source, power) in self._ties.items():
            values[k] = values[source] ** power
        return values

    def jacobian(self, values: Floats) -> Floats:
        """The derivative of each value in each coordinate."""
        jacobian = np.zeros((len(values), len(self.free)))
        for column, k in enumerate(self.free):
            jacobian[k, column] = self.parameters[k].transform.jacobian(values[k]) / self.stride
        for k, (source, power) in self._ties.items():
            jacobian[k] = power * values[k] / values[source] * jacobian[source]
        return jacobian

    def prior(self) -> tuple[Floats, Floats]:
        """The centre and the precision of each coordinate's normal prior; zeros for none."""
        centres, precisions = np.zeros((2, len(self.free)))
        for column, one in enumerate(self.parameters[k] for k in self.free):
            if one.prior is not None:
                centres[column] = self.stride * one.transform.forward(one.prior[0])
                precisions[column] = (self.stride * one.prior[1]) ** -2
        return centres, precisions
