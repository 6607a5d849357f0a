"""A PDE penalty as a prior: the density falls with the misfit to an equation.

Its keys are a `Sampling`, with a key for each row. The parameters are each λ and, if the diffusion
is estimated, the (a, b) of its shape.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from stpde.arrays import Floats
from stpde.geometry.ellipse import unit_matrix, unit_matrix_derivatives
from stpde.parameters import Parameter
from stpde.priors.base import BasisPrior, Joint
from stpde.priors.mixed import MixedForm
from stpde.priors.precision import Pattern, Precision
from stpde.spaces.operator import Operator
from stpde.spaces.support import Sampling
from stpde.spaces.tensor import FieldBasis


class PDEPrior(BasisPrior):
    """What the penalty leaves free has a flat prior, on the coefficients of each piece's indicator
    times the basis's unpenalised functions of time.

    If `anchored`, those are instead held near zero at a few coefficients, for a model that has
    them among its fixed effects. If not `normalised`, the determinant lacks a constant that costs
    a factorisation.
    """

    def __init__(
        self,
        basis: FieldBasis,
        lambdas: list[Parameter],
        shape: list[Parameter] | None = None,
        anchored: bool = False,
        normalised: bool = True,
    ) -> None:
        self.basis, self.parameters = basis, lambdas + (shape or [])
        self.n_lambdas, self.n_shape_parameters = len(lambdas), len(shape or [])
        self.anchored, self.normalised = anchored, normalised
        n_free = len(basis.equation.unpinned_pieces) * basis.unpenalised_in_time.shape[1]
        self.nullity = 0 if anchored else n_free
        self._shared: dict[str, Any] = {}

    @property
    def lambdas(self) -> Floats:
        return self.values[: self.n_lambdas]

    @cached_property
    def basis_in_use(self) -> FieldBasis:
        """With the diffusion that the parameters give."""
        if not self.n_shape_parameters:
            return self.basis
        return replace(self.basis, operator=Operator(unit_matrix(self.values[-2:])))

    @property
    def form(self) -> MixedForm:
        """Made only when asked for, since the modal back ends never do."""
        if "form" not in self._shared:
            self._shared["form"] = MixedForm(
                self.basis, self.n_lambdas, self.n_shape_parameters > 0
            )
        return self._shared["form"]

    @property
    def pattern(self) -> Pattern:
        return self.form.pattern

    @cached_property
    def precision(self) -> Precision:
        return MixedPrecision(self)

    @property
    def log_null_volume(self) -> float:
        """What the log-determinant gains, from a flat prior on the null modes to the one above."""
        basis = self.basis_in_use
        pieces, in_time = basis.equation.constants.toarray(), basis.unpenalised_in_time
        n_pieces, n_functions = pieces.shape[1], in_time.shape[1]
        of_space = np.linalg.lstsq(pieces, basis.space.vectors[:, :n_pieces])[0]
        of_time = np.linalg.lstsq(in_time, basis.time.vectors[:, :n_functions])[0]
        logs = np.linalg.slogdet(of_space)[1], np.linalg.slogdet(of_time)[1]
        return 2 * float(n_functions * logs[0] + n_pieces * logs[1])

    def design(self, keys: Sampling) -> sparse.csr_array:
        rows, free = keys.matrix(), self.basis.free
        return super().design(rows if free.all() else rows[:, free])

    def joint(self, fitted: Sampling, keys: Sampling) -> Joint:
        basis = self.basis_in_use
        if basis.time_basis is None or not basis.separable:
            return super().joint(fitted, keys)
        penalty = self.lambdas @ basis.roughness(self.n_lambdas)
        sd = np.where(penalty > 0, penalty, np.inf).reshape(-1, 1) ** -0.5
        return Joint(
            [fitted.matrix(), keys.matrix()],
            lambda noise: basis.from_modes(sd * noise[: len(sd)]),
            lambda columns: basis.from_modes(sd**2 * basis.onto_modes(columns)),
        )


class MixedPrecision(Precision):
    """Singular unless anchored. Its factor is always of the anchored matrix, whose determinant and
    inverse stand for the singular one's.
    """

    def __init__(self, prior: PDEPrior) -> None:
        self._prior, form, lambdas = prior, prior.form, prior.lambdas
        shape = prior.values[prior.n_lambdas :]
        parts = form.parts(unit_matrix(shape) if len(shape) else None)
        values = lambdas @ parts
        self._anchor = float(np.median(np.abs(values[values != 0])))
        if prior.anchored:
            values[form.anchors] += self._anchor

        def derivatives() -> Floats:
            changes = list(unit_matrix_derivatives(shape)) if len(shape) else []
            return np.vstack([parts, *(lambdas @ form.changes(change) for change in changes)])

        super().__init__(form.pattern, values, derivatives)

    @cached_property
    def factor(self) -> Any:
        values = self.values.copy()
        if not self._prior.anchored:
            values[self._prior.form.anchors] += self._anchor
        return self.pattern.factorise(values)

    @property
    def log_determinant(self) -> float:
        prior, form = self._prior, self._prior.form
        if prior.anchored:
            return self.factor.log_determinant + form.log_anchor_volume
        if self._is_homogeneous:
            of_lambdas = float(form.degrees @ np.log(prior.lambdas))
            if prior.normalised and form.log_constant is None:
                form.log_constant = self._factorised_log_determinant() - of_lambdas
            return of_lambdas + (form.log_constant or 0)
        return self._factorised_log_determinant()

    @property
    def log_determinant_gradient(self) -> Floats:
        if self._is_homogeneous and not self._prior.anchored:
            return self._prior.form.degrees / self._prior.lambdas
        return super().log_determinant_gradient

    def colour(self, noise: Floats) -> Floats:
        """For [[0, A'], [A, −M]], the solution for the load [0, √M e] has the covariance Q⁻¹."""
        half, matrix = len(noise) // 2, self.pattern.matrix(self.values)
        mass, pattern = -matrix[half:, half:], self._prior.form.mass_pattern
        draws = pattern.factorise(mass[pattern.rows, pattern.columns]).solve_root(noise[half:])
        return self.solve(np.vstack([np.zeros_like(draws), mass @ draws]))

    @property
    def _is_homogeneous(self) -> bool:
        """Whether the determinant is a power of each λ."""
        return len(self._prior.form.degrees) > 0 and not self._prior.n_shape_parameters

    def _factorised_log_determinant(self) -> float:
        form = self._prior.form
        of_anchors = len(form.anchors) * np.log(self._anchor)
        return self.factor.log_determinant - of_anchors + form.log_anchor_volume
