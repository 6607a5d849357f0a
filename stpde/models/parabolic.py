"""A field in space and time that should follow a parabolic equation."""

import numpy as np
from numpy.typing import ArrayLike

from stpde.arrays import Floats
from stpde.errors import InputError
from stpde.geometry import Mesh
from stpde.models import inputs
from stpde.models.base import PDERegression
from stpde.spaces.coefficients import Coefficient, as_numbers, called
from stpde.spaces.operator import Operator
from stpde.spaces.options import MAX_KNOTS, require_two_times
from stpde.spaces.parabolic import ParabolicBasis
from stpde.spaces.splines import Steps, distinct_times, margin
from stpde.spaces.support import Support

MOST_DEFAULT_STEPS = 40


class Parabolic(PDERegression):
    """Space-time regression with the penalty λ_S ∫∫(∂f/∂t + Lf − u)².

    The columns of X are x, y, t and then any covariates. The operator's coefficients are in the
    units of x, y and t. Time goes in implicit Euler steps, and the field is linear between them.

    Parameters
    ----------
    mesh : the region. By default `Mesh.around` the sites, which ignores any boundary.
    lambda_s : λ_S in the data's own units, or None to choose it.
    lambda_initial : the same for the penalty ∫(Lf − u)² on an initial state that is estimated.
    criterion : "gcv" or "reml", by which they are chosen.
    operator : an `Operator`. The default gives the heat equation, with a diffusivity of one.
    times : the ends of the steps, from the initial time to the last; they may run beyond the data.
        By default every sampling time or, if there are over 41, 40 equal steps; these run a little
        beyond times that sites do not share.
    initial : the field at `times[0]`, as a number, a function from (n, 2) points to n numbers, or
        an array over the nodes. By default it is estimated.
    family : "gaussian", "poisson", "binomial" or "gamma".

    Attributes
    ----------
    Those of `STPDE`, with the times as `knots_`; and `lambda_initial_`, if it was used.
    """

    _axes = ("x", "y", "t")
    lambda_s_: float

    def __init__(
        self,
        mesh: Mesh | None = None,
        *,
        lambda_s: float | None = None,
        lambda_initial: float | None = None,
        criterion: str = "gcv",
        operator: Operator | None = None,
        times: ArrayLike | None = None,
        initial: Coefficient | None = None,
        family: str = "gaussian",
    ) -> None:
        self.mesh = mesh
        self.lambda_s = lambda_s
        self.lambda_initial = lambda_initial
        self.criterion = criterion
        self.operator = operator
        self.times = times
        self.initial = initial
        self.family = family

    @property
    def lambda_names(self) -> tuple[str, ...]:
        return ("lambda_s", "lambda_initial")[: 1 + (self.initial is None)]

    def initial_on(self, mesh: Mesh) -> Floats | None:
        """The given initial state at each node."""
        if self.initial is None:
            return None
        if callable(self.initial):
            state = called(self.initial, mesh.nodes, "initial")
        else:
            state = as_numbers(self.initial, "initial")
        if state.shape not in [(), (len(mesh.nodes),)]:
            raise InputError(
                f"initial must be a number, a function, or one value for each of "
                f"{len(mesh.nodes):,} nodes, not shape {state.shape}."
            )
        if (bad := ~np.isfinite(state) & np.ones(len(mesh.nodes), bool)).any():
            x, y = mesh.nodes[bad][0]
            raise InputError(f"initial has NaN or infinity at ({x:.6g}, {y:.6g}).")
        return state + np.zeros(len(mesh.nodes))

    def _basis(self, mesh: Mesh, support: Support) -> ParabolicBasis:
        if self.initial is not None and self.lambda_initial is not None:
            raise InputError("lambda_initial is for an initial state that is estimated, not given.")
        steps = Steps(self._times(support))
        if self.initial is not None and not steps.positions(support.times).any():
            raise InputError("Every row is at the initial time, where the field is given.")
        return ParabolicBasis(mesh, self._operator(mesh), steps, initial=self.initial_on(mesh))

    def _times(self, support: Support) -> Floats:
        if self.times is not None:
            return inputs.read_knots(self.times, MAX_KNOTS, "times")
        if self.initial is not None:
            raise InputError("With an initial state, give times too: it is the state at the first.")
        require_two_times(support)
        times = distinct_times(support.times.ravel())
        if len(times) > MOST_DEFAULT_STEPS + 1:
            beyond = margin(times) * (len(times) > support.times.size / 2)
            return np.linspace(times[0] - beyond, times[-1] + beyond, MOST_DEFAULT_STEPS + 1)
        return times
