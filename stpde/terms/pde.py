"""The SR-PDE and ST-PDE penalties as terms: pde(x, y) and pde(x, y, t)."""

from typing import Any

import numpy as np

from stpde.arrays import Floats, Mask
from stpde.errors import InputError
from stpde.formula import Call, Expression
from stpde.geometry import Mesh
from stpde.parameters import Parameter
from stpde.priors.loading import Loading
from stpde.priors.matern import reported_shape, shape_parameters
from stpde.priors.pde import PDEPrior
from stpde.spaces import options
from stpde.spaces.boundary import Dirichlet
from stpde.spaces.coefficients import as_numbers
from stpde.spaces.fourier import Fourier
from stpde.spaces.null_space import PenaltyNullSpace
from stpde.spaces.operator import Operator
from stpde.spaces.resolution import REACH, lambda_ranges
from stpde.spaces.splines import Splines
from stpde.spaces.support import Sampling, Support
from stpde.spaces.tensor import FieldBasis
from stpde.terms import meshing
from stpde.terms.base import Context, Term
from stpde.terms.options import require_number, require_one_of
from stpde.terms.rows import Rows


class PDE(Term):
    """A field under the penalty of `SRPDE` or, with a time, of `STPDE`.

    Each λ is relative to the noise, as it is there. What the penalty leaves free, such as a level
    on each piece of the mesh, takes the place of the intercept. The field is defined only on its
    mesh, and between its knots.

    Parameters
    ----------
    lambda_s, lambda_t, lambda_st : fix these.
    anisotropy : whether to estimate a constant diffusion.
    diffusion, advection, reaction, forcing : the constant coefficients of an `Operator`.
    dirichlet : the field's value on the whole boundary. The model then has no intercept.
    knots, penalty, time_quadrature, interaction : as in `STPDE`.
    derivative : of `Splines`. Or `period` and `harmonics`, of a `Fourier` basis.
    nodes : give it a mesh of its own, with about so many nodes among the sites.
    """

    name, axes, relative_to_noise = "pde", "xyt", True
    prior: PDEPrior

    def __init__(
        self,
        context: Context,
        x: Expression,
        y: Expression,
        t: Expression | None = None,
        *,
        anisotropy: bool | str | None = False,
        diffusion: Any = None,
        advection: Any = None,
        reaction: float | None = None,
        forcing: float | None = None,
        dirichlet: float | None = None,
        knots: Any = None,
        derivative: int = 2,
        period: float | None = None,
        harmonics: int = 6,
        penalty: str = "mass",
        time_quadrature: int = 4,
        interaction: bool = False,
        nodes: int | None = None,
    ) -> None:
        require_one_of(anisotropy, "anisotropy", [None, False, True, "reml"])
        require_one_of(penalty, "penalty", ["mass", "identity"])
        require_one_of(interaction, "interaction", [True, False])
        require_number(dirichlet, "dirichlet", -1e100, 1e100)
        _refuse_stray_options(context.call, has_time=t is not None)
        self._axes = x, y, t
        self.pins_level = dirichlet is not None and "by" not in context.call.options
        support = context.rows.support(x, y, t)
        require_number(nodes, "nodes", 10, meshing.MOST_OWN_NODES, whole=True)
        mesh = context.saved.get("mesh") or (nodes and meshing.following(context, support, nodes))
        mesh = mesh or context.mesh or Mesh.around(support.frame)
        self._mesh, mesh = mesh, mesh.pieces_holding(support.reached(mesh))
        condition = None if dirichlet is None else Dirichlet(dirichlet)
        operator = Operator(diffusion, advection, reaction, forcing, dirichlet=condition)
        if anisotropy and operator.terms:
            raise InputError("Give a known operator, or anisotropy=True: not both.")
        self.basis = basis = FieldBasis(mesh, operator.on(mesh), identity=penalty == "identity")
        names = ["lambda_s"]
        if t is not None:
            if (knots := context.saved.get("knots", knots)) is not None:
                knots = options.distinct_knots(as_numbers(knots, "knots"))
            chosen = Splines(derivative) if period is None else Fourier(period, harmonics)
            basis.time_basis = options.read_time_basis(support, chosen, knots)
            basis.quadrature = options.read_quadrature(time_quadrature, basis.time_basis)
            names += ["lambda_t", "lambda_st"] if interaction else ["lambda_t"]
        options.require_solvable(basis)
        if not np.all(self.covers(context.rows)):
            raise InputError("Some rows lie outside its mesh or its knots.")
        ranges = lambda_ranges(basis, support, context.weights)
        lambdas = list(map(_smoothing_parameter, names, ranges))
        shape = shape_parameters(True) if anisotropy else None
        self.prior = PDEPrior(basis, lambdas, shape, anchored=not _holds_level(context))
        self._null_space = PenaltyNullSpace(basis, self._sampling(context.rows))
        if self.prior.nullity and len(self._null_space.undetermined()):
            raise InputError("A piece of the mesh has data at too few times to fix its course.")

    def loading(self, rows: Rows) -> Loading:
        return Loading.of((self._sampling(rows), np.arange(len(rows))))

    def unpenalised(self, rows: Rows) -> Floats:
        if not self.prior.anchored:
            return super().unpenalised(rows)
        basis, sampling = self.basis, self._sampling(rows)
        shares = (sampling.space @ basis.equation.constants)[sampling.site].toarray()
        in_time = sampling.in_time(basis.unpenalised_in_time)
        return (shares[:, :, None] * in_time[:, None]).reshape(len(rows), -1)

    def without_own_level(self, columns: Floats) -> Floats:
        return columns if self.prior.anchored else self._null_space.removed_from(columns)

    def offset(self, rows: Rows) -> Floats | float:
        baseline = self.basis.baseline
        return self._sampling(rows).of(baseline) if baseline.any() else 0.0

    def covers(self, rows: Rows) -> Mask:
        support, time_basis = self._support(rows), self.basis.time_basis
        inside = support.meets(self.basis.mesh)
        return inside & time_basis.covers(support.times).all(axis=1) if time_basis else inside

    def reported(self, values: dict[str, float]) -> dict[str, float]:
        reported = {name: value for name, value in values.items() if name.startswith("lambda")}
        if self.prior.n_shape_parameters:
            reported |= reported_shape(values["a"], values["b"])
        return reported

    def describe(self) -> str:
        n_nodes, n_functions = self.basis.shape
        in_time = f"; {n_functions:,} functions of time" if self.basis.time_basis else ""
        return f"{n_nodes:,} nodes{in_time}"

    @property
    def state(self) -> dict[str, Any]:
        knots = self.basis.knots
        return {"mesh": self._mesh} | ({} if knots is None else {"knots": knots.tolist()})

    def _support(self, rows: Rows) -> Support:
        return rows.support(*self._axes)

    def _sampling(self, rows: Rows) -> Sampling:
        return self.basis.sampling(self._support(rows))


def _smoothing_parameter(name: str, logs: Floats) -> Parameter:
    """It starts on the rough side, from where it finds what a smooth fit would take for noise."""
    low, high = min(logs[0], logs[1] - 1), logs[1]
    start, lower, upper = np.exp([0.7 * low + 0.3 * high, low - REACH, high + REACH])
    return Parameter(name, start, lower, upper)


def _holds_level(context: Context) -> bool:
    """Only one term's prior can be flat on the constants: the first that has no `by`."""
    plain = [
        k for k, call in enumerate(context.calls) if call.name == "pde" and "by" not in call.options
    ]
    return plain[:1] == [context.number]


def _refuse_stray_options(call: Call, has_time: bool) -> None:
    in_time = {
        "knots",
        "derivative",
        "period",
        "harmonics",
        "penalty",
        "time_quadrature",
        "interaction",
    }
    if not has_time and (stray := sorted(in_time & call.options.keys())):
        raise InputError(f"{stray[0]} needs a time, as in pde(x, y, t).")
    if "sd" in call.options:
        raise InputError("It has no sd: lambda_s sets its size.")
