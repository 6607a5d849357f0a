"""A field that should follow ∂f/∂t + Lf = u, in implicit Euler steps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Mask
from stpde.geometry import Mesh
from stpde.spaces.equation import factorised
from stpde.spaces.tensor import FieldBasis, Misfit


@dataclass(eq=False)
class ParabolicBasis(FieldBasis):
    """Elements times `Steps`. An `initial` state that is not given has the penalty of SR-PDE."""

    initial: Floats | None = None
    separable: ClassVar[bool] = False

    @property
    def steps(self) -> Floats:
        assert self.knots is not None
        return np.diff(self.knots)

    @cached_property
    def free(self) -> Mask:
        free = np.tile(self.equation.free, (self.shape[1], 1))
        free[0] &= self.initial is None
        return free.ravel()

    @property
    def unpenalised_in_time(self) -> Floats:
        return np.ones((self.shape[1], int(self.initial is None)))

    @cached_property
    def baseline(self) -> Floats:
        equation, free = self.equation, self.equation.free
        states = np.tile(equation.known, (self.shape[1], 1))
        states[0] = equation.solution if self.initial is None else self.initial
        if not states.any() and not equation.load.any():
            return states.T
        last = np.inf
        for k, step in enumerate(self.steps):
            matrix = equation.mass / step + equation.stiffness
            if abs(step - last) > 1e-13 * step:
                factor, last = factorised(equation.on_free(matrix)), step
            load = equation.load + equation.mass @ states[k] / step - matrix @ equation.known
            states[k + 1, free] = factor.solve(load[free])
        return states.T

    def within(self, part: Mesh, kept: Mask) -> Self:
        initial = None if self.initial is None else self.initial[kept]
        return replace(super().within(part, kept), initial=initial)

    def misfit(self) -> Misfit:
        equation, count = self.equation, self.shape[1]
        mass, stiffness = equation.on_free(equation.mass), equation.on_free(equation.stiffness)
        rates = 1 / self.steps
        change = sparse.diags_array([np.r_[0, rates], -rates], offsets=[0, -1])
        root = sparse.kron(change, mass) + sparse.kron(sparse.eye_array(count), stiffness)
        scales = np.repeat(np.sqrt(np.r_[1, self.steps]), mass.shape[0])
        root = (sparse.diags_array(scales) @ root).tocsr()
        masses = sparse.kron(sparse.eye_array(count), mass, "csr")
        n, n_stepped = mass.shape[0], mass.shape[0] * len(rates)
        if self.initial is not None:
            return Misfit(root[n:, n:], masses[n:, n:], np.zeros(n_stepped, int), [n_stepped])
        terms = np.repeat([1, 0], [n, n_stepped])
        return Misfit(root, masses, terms, [n_stepped, n - len(equation.unpinned_pieces)])
