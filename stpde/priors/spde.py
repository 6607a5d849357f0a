"""The Matérn field on a mesh, whose correlations go round barriers (Lindgren et al., 2011).

With A = C + (R1(K) + robin · κ E) / κ², the precision is κ² / 4πν · A (C⁻¹A)^ν. C is the lumped
mass, E the edge's lumped length, and κ = √(8ν) / range. Far from the edge the variance is one.
"""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from stpde.arrays import Floats, Indices
from stpde.geometry import Mesh
from stpde.geometry.ellipse import unit_matrix, unit_matrix_derivatives
from stpde.linalg.frontal import FrontalFactor
from stpde.parameters import Parameter, central_differences, linear
from stpde.priors.base import BasisPrior, Interpolation, Joint
from stpde.priors.chain import Chain, Square, chain, square
from stpde.priors.kernel import selection
from stpde.priors.matern import NU, Matern
from stpde.priors.precision import Pattern, Precision
from stpde.spaces.matern import matern_elements

SMOOTHNESSES = (0.5, 1, 1.5, 2, 3)
ROBIN = Parameter("robin", 0.3, 0, 1, linear(0.5))
# A half power is a sum of two independent fields: x^(−½) is about Σ weight / (x + shift), up to a
# factor. Beyond 1/40 of the range, the variogram is then within 2.5% for ν = ½, and 0.4% for 1½.
HALF_POWERS = {0.5: ((1, 3.55855), (25.3424, 1570.5)), 1.5: ((1, 1.09279), (12.2705, 127.118))}
LEAST_MASS_SQUARED = 1e-4  # as a share of the median: a square on smaller triangles loses digits


class OnMesh(NamedTuple):
    """Keys, as means of the elements. One beyond the mesh is read at the nearest edge."""

    elements: sparse.csr_array
    beyond: Indices = np.empty(0, np.intp)
    points: NDArray[Any] = np.empty(0, complex)  # of those keys
    nearest: NDArray[Any] = np.empty(0, complex)


class Form:
    """What a mesh and a smoothness settle: the field's independent parts, and their pattern."""

    def __init__(self, mesh: Mesh, nu: float) -> None:
        self.mass, self.order = matern_elements(mesh).mass, int(np.ceil(nu + 1))
        parts = HALF_POWERS.get(nu, ((1, 0),))
        variance = sum(weight * _spectral_mass(self.order, shift) for weight, shift in parts)
        self.parts = [(variance / weight / (4 * np.pi), shift) for weight, shift in parts]
        is_even = self.mass.min() > LEAST_MASS_SQUARED * np.median(self.mass)
        self.power: Chain | Square = (
            square(mesh) if self.order == 2 and is_even else chain(mesh, self.order)
        )
        self.operator, one = chain(mesh, 1).pattern, self.power.pattern
        starts = one.size * np.arange(len(parts))[:, None]
        self.pattern = Pattern(
            (starts + one.rows).ravel(), (starts + one.columns).ravel(),
            np.tile(one.groups, len(parts)), one.positions, len(parts) * one.n_negative,
        )  # fmt: skip
        first_link = sparse.eye_array(len(self.mass), one.size)
        self.to_nodes = sparse.hstack([first_link] * len(parts), format="csr")


form = lru_cache(maxsize=12)(Form)


def _spectral_mass(order: int, shift: float) -> float:
    """∫ dx / x^(order−1) (x + shift), from 1 on."""
    if not shift:
        return 1 / (order - 1)
    if order == 2:
        return np.log1p(shift) / shift
    return (1 / (order - 2) - _spectral_mass(order - 1, shift)) / shift


class MeshMatern(BasisPrior):
    """The parameters are the range, a, b and robin."""

    def __init__(
        self, mesh: Mesh, nu: float, parameters: list[Parameter], constant_variance: bool = False
    ) -> None:
        self.mesh, self.nu, self.parameters = mesh, nu, parameters
        self._form, self._constant_variance = form(mesh, nu), constant_variance

    @property
    def pattern(self) -> Pattern:
        return self._form.pattern

    @cached_property
    def precision(self) -> Precision:
        precision = self._power(self.values)
        if not self._constant_variance:
            return precision
        free = [k for k, one in enumerate(self.parameters) if not one.is_fixed]

        def log_sd(values: Floats) -> Floats:
            every = self.values.copy()
            every[free] = values
            return self._log_sd(self._power(every))

        def derivatives() -> Floats:
            changes = np.zeros((len(self.values), self.pattern.size))
            if free:
                parameters = [self.parameters[k] for k in free]
                changes[free] = central_differences(log_sd, self.values[free], parameters, 1e-3)
            return changes

        return Rescaled(precision, self._log_sd(precision), derivatives)

    def design(self, keys: OnMesh) -> sparse.csr_array:
        return keys.elements @ self._form.to_nodes

    def interpolation(self, keys: OnMesh) -> Interpolation:
        """Beyond the mesh, the value at its edge fades as the correlation does."""
        design, fading = self.design(keys), np.ones(keys.elements.shape[0])
        if len(keys.beyond):
            fading[keys.beyond] = self._on_plane(keys.points[:1]).kernel(keys.points, keys.nearest)
            design = sparse.diags_array(fading) @ design
        return Interpolation(design, 1 - fading**2)

    def joint(self, fitted: OnMesh, keys: OnMesh) -> Joint:
        inside = super().joint(fitted, keys)
        if not len(keys.beyond):
            return inside
        outside, (_, of_points) = self._on_plane(keys.points[:1]).vecchia(keys.points)
        place = np.full(keys.elements.shape[0], -1)
        place[keys.beyond] = of_points.indices
        spread = sparse.diags_array(np.sqrt(self.interpolation(keys).remainder))
        added = spread @ selection(place, of_points.shape[1])
        unseen = sparse.csr_array((fitted.elements.shape[0], added.shape[1]))
        n = self.pattern.size
        return Joint(
            [
                sparse.hstack(pair, "csr")
                for pair in zip(inside.designs, [unseen, added], strict=True)
            ],
            lambda noise: np.vstack([inside.colour(noise[:n]), outside.colour(noise[n:])]),
            lambda columns: np.vstack([inside.matmul(columns[:n]), outside.matmul(columns[n:])]),
        )

    def _on_plane(self, points: NDArray[Any]) -> Matern:
        return Matern(points, [*self.parameters[:3], NU]).at(np.r_[self.values[:3], self.nu])

    def _power(self, values: Floats) -> "Power":
        elements, shape, robin = matern_elements(self.mesh), values[1:3], values[3]
        kappa, diffusion = np.sqrt(8 * self.nu) / values[0], unit_matrix(shape)
        a = elements.matrix(diffusion, kappa, robin) / kappa**2

        def changes() -> tuple[Floats, Floats]:
            of_a = (
                elements.derivatives(diffusion, kappa, robin, unit_matrix_derivatives(shape))
                / kappa**2
            )
            of_a[0] = (2 * a - of_a[0]) / values[0]
            of_a[[one.is_fixed for one in self.parameters]] = 0
            return of_a, np.array([-2 / values[0] * (not self.parameters[0].is_fixed), 0, 0, 0])

        return Power(self._form, a, kappa**2, changes)

    def _log_sd(self, precision: Precision) -> Floats:
        """Of the field at each unknown's node."""
        each = self._form.to_nodes.indices
        variances = precision.factor.inverse_at(each, each).reshape(len(self.mesh.nodes), -1)
        return np.log(variances.sum(axis=1))[self.pattern.groups] / 2


class Power(Precision):
    """A multiple of a power of A for each part. Determinants and solves need only A's factor.

    `changes` gives the derivatives of A's values, and those of the log of the multiple.
    """

    def __init__(self, form: Form, a: Floats, multiple: float, changes: Any) -> None:
        self._form, self._a, self._changes = form, a, lru_cache(changes)
        diagonal = a[form.operator.rows == form.operator.columns]
        # With this s the chain's blocks are of one size at the finest scale that fits resolve.
        is_chain = isinstance(form.power, Chain)
        self._s = max(np.median(diagonal / form.mass) / 10, 1) if is_chain else 1
        scale = multiple * self._s ** (form.order - 1)
        self._parts = [(scale * weight, shift) for weight, shift in form.parts]
        values = np.concatenate([c * form.power.values(a, self._s, p) for c, p in self._parts])

        def derivatives() -> Floats:
            rows = np.outer(self._changes()[1], values)
            for row, change in zip(rows, self._changes()[0], strict=True):
                if change.any():
                    row += np.concatenate(
                        [c * form.power.derivative(a, change, self._s, p) for c, p in self._parts]
                    )
            return rows

        super().__init__(form.pattern, values, derivatives)

    @cached_property
    def _factors(self) -> dict[float, FrontalFactor]:
        """Of A + shift · C."""
        operator, factors = self._form.operator, {}
        for shift in {0, *(shift for _, shift in self._parts)}:
            values = self._a.copy()
            values[operator.rows == operator.columns] += shift * self._form.mass
            factors[shift] = operator.factorise(values)
        return factors

    @property
    def log_determinant(self) -> float:
        form, factors = self._form, self._factors
        of_mass = np.log(form.mass).sum() if isinstance(form.power, Square) else 0
        return sum(
            form.power.pattern.size * np.log(c) - of_mass
            + (form.order - 1) * factors[0].log_determinant + factors[shift].log_determinant
            for c, shift in self._parts
        )  # fmt: skip

    @property
    def log_determinant_gradient(self) -> Floats:
        form, (of_a, of_multiple) = self._form, self._changes()
        inverses = {shift: factor.inverse_entries() for shift, factor in self._factors.items()}
        total = sum((form.order - 1) * inverses[0] + inverses[shift] for _, shift in self._parts)
        return self.pattern.size * of_multiple + of_a @ (form.operator.counts * total)

    def solve(self, columns: Floats) -> Floats:
        order, mass, solved = self._form.order, self._s * self._form.mass[:, None], []
        for (c, shift), loads in zip(self._parts, np.split(columns, len(self._parts)), strict=True):
            loads = loads.reshape(-1, len(mass), columns.shape[1]) / c
            links = [np.zeros(loads.shape[1:])]
            for row in range(order):
                load = mass * links[-1] + (loads[row] if row < len(loads) else 0)
                links.append(self._factors[shift if row == order // 2 else 0].solve(load))
            if order == 2:  # whose shift is in the first block
                links[1] -= shift / self._s * links[2]
            solved += links[::-1][: len(loads)]
        return np.vstack(solved)

    def colour(self, noise: Floats) -> Floats:
        order, mass = self._form.order, self._s * self._form.mass[:, None]
        if len(self._parts) > 1 and isinstance(self._form.power, Square):
            return super().colour(noise)
        draws = np.zeros(noise.shape)
        for k, (c, shift) in enumerate(self._parts):
            field = slice(start := k * self._form.power.pattern.size, start + len(mass))
            if order % 2:
                link = self._factors[shift].solve_root(noise[field])
            else:
                link = noise[field] / np.sqrt(mass)
                if shift:  # of covariance C⁻¹ + shift · A⁻¹, which the solve below needs
                    more = noise[field.stop : field.stop + len(mass)]
                    link += np.sqrt(shift / self._s) * self._factors[0].solve_root(more)
            for _ in range(order // 2):
                link = self._factors[0 if order % 2 else shift].solve(mass * link)
            draws[field] = link / np.sqrt(c)
        return draws


class Rescaled(Precision):
    """The precision of each unknown over its scale. `changes` gives the log scales' derivatives."""

    def __init__(self, plain: Precision, log_scales: Floats, changes: Any) -> None:
        self._plain, self._log_scales, self._changes = plain, log_scales, lru_cache(changes)
        self._scales = np.exp(log_scales)[:, None]
        i, j = plain.pattern.rows, plain.pattern.columns
        both = np.exp(log_scales[i] + log_scales[j])

        def derivatives() -> Floats:
            logs = self._changes()
            return both * (plain.derivatives + plain.values * (logs[:, i] + logs[:, j]))

        super().__init__(plain.pattern, both * plain.values, derivatives)

    @property
    def log_determinant(self) -> float:
        return self._plain.log_determinant + 2 * self._log_scales.sum()

    @property
    def log_determinant_gradient(self) -> Floats:
        return self._plain.log_determinant_gradient + 2 * self._changes().sum(axis=1)

    def solve(self, columns: Floats) -> Floats:
        return self._plain.solve(columns / self._scales) / self._scales

    def colour(self, noise: Floats) -> Floats:
        return self._plain.colour(noise) / self._scales
