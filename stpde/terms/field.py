"""A Matérn field in space, or one at each time: field(x, y), field(x, y, t, dynamics='ar1')."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from stpde.arrays import Mask
from stpde.errors import InputError
from stpde.formula import Expression
from stpde.geometry import Mesh
from stpde.geometry.ellipse import MOST_AXIS_RATIO, Ellipse
from stpde.parameters import Parameter
from stpde.priors.independent import Levels
from stpde.priors.kernel import Points
from stpde.priors.loading import Loading
from stpde.priors.markov import Autoregression, RandomWalk
from stpde.priors.matern import NU, Matern, range_parameter, reported_shape, shape_parameters
from stpde.priors.spde import ROBIN, SMOOTHNESSES, MeshMatern
from stpde.spaces.resolution import node_spacing
from stpde.terms import meshing
from stpde.terms.base import Context, Options, Term
from stpde.terms.options import require_number, require_one_of
from stpde.terms.rows import Rows
from stpde.terms.timeline import Timeline, per_step, per_unit_time

DYNAMICS: dict[str, Any] = {
    "iid": lambda times: Levels(times, "t"),
    "ar1": Autoregression,
    "rw": RandomWalk,
}
LADDER = (0.5, 1, 2, 3)  # the ν among which a field on a mesh chooses
OPEN_EDGE = 0.7  # the robin that best hides an edge which is no shore
SHORE_ALLOWANCE = 4.0  # of the score: a shore is ignored only on good evidence


class Field(Term):
    """Options left out are chosen by the likelihood.

    Parameters
    ----------
    dynamics : with a time, 'ar1' (the default), 'iid' or 'rw'.
    nu : the smoothness. On a mesh it is 0.5, 1, 1.5, 2 or 3.
    anisotropy : whether to estimate a direction of least change.
    axis_ratio, angle : or else that direction, in degrees anticlockwise from the x axis, and how
        many times as far correlations reach along it as across it.
    barrier : whether correlations go round the mesh's shore. If not, and the sites are few, the
        covariance is in closed form and needs no mesh.
    robin : how freely the field flows out at the edge, from 0 for no flux to 1.
    subdivisions : in how many parts each edge of the mesh is cut.
    constant_variance : rescale the field, whose variance is otherwise larger in bays.
    """

    name, axes = "field", "xyt"

    def __init__(
        self,
        context: Context,
        x: Expression,
        y: Expression,
        t: Expression | None = None,
        *,
        dynamics: str | None = None,
        nu: float | None = None,
        anisotropy: bool = True,
        axis_ratio: float | None = None,
        angle: float | None = None,
        barrier: bool | None = None,
        robin: float | None = None,
        subdivisions: int | None = None,
        constant_variance: bool = False,
    ) -> None:
        require_one_of(dynamics, "dynamics", [None, *DYNAMICS])
        for name, flag in [("anisotropy", anisotropy), ("constant_variance", constant_variance)]:
            require_one_of(flag, name, [True, False])
        require_one_of(barrier, "barrier", [None, True, False])
        require_number(nu, "nu", 0.25, 5)
        require_number(robin, "robin", 0, 10)
        require_number(subdivisions, "subdivisions", 1, 1000, whole=True)
        if t is None and dynamics is not None:
            raise InputError("dynamics needs a time, as in field(x, y, t).")
        if barrier and context.mesh is None:
            raise InputError("barrier=True needs a mesh, whose edge is the shore.")
        self._x, self._y, self._context = x, y, context
        self._support = support = context.rows.support(x, y)
        self.timeline = None if t is None else Timeline(context.rows, t)
        if self.timeline:
            self.in_time = DYNAMICS[dynamics or "ar1"](self.timeline.times)
        extent, spacing = meshing.extent_and_spacing(support)
        # Fields over the same axes start at different scales, or they would stay alike.
        twins = [call.label for call in context.calls[: context.number]].count(context.call.label)
        start = extent / 3 / 6**twins
        shape, self._is_anisotropic = _shape(anisotropy, axis_ratio, angle), anisotropy

        wants_mesh = barrier or robin is not None or subdivisions is not None or constant_variance
        self._base, self._parts = context.saved.get("mesh"), subdivisions or 1
        if not context.saved and (wants_mesh or not meshing.has_few_sites(context, support)):
            given = None if barrier is False and meshing.has_shore(context) else context.mesh
            self._base = given or meshing.around(support, self.in_time.pattern.size)
        if self._base is None:
            if len(support.sites[0]) > meshing.MOST_EXACT_ROWS:  # as only a damaged file can ask
                raise InputError("So many sites need a mesh.")
            self.mesh: Mesh | None = None
            smoothness = NU if nu is None else NU.fixed_at(nu)
            parameters = [range_parameter(extent, spacing, start), *shape, smoothness]
            self.prior = Matern(support.sites[0] @ [1, 1j], parameters)
            return
        require_one_of(nu, "On a mesh, nu", [None, *SMOOTHNESSES])
        self.mesh = meshing.subdivided(self._base, self._parts)
        if robin is None and (constant_variance or not self.mesh.has_boundary):
            robin = 0 if constant_variance else OPEN_EDGE
        extent = max(extent, float(np.hypot(*np.ptp(self.mesh.nodes, axis=0))) / 2)
        length = range_parameter(extent, node_spacing(self.mesh, support), start)
        parameters = [length, *shape, ROBIN if robin is None else ROBIN.fixed_at(robin)]
        self.prior = MeshMatern(self.mesh, nu or 1, parameters, constant_variance)

    def loading(self, rows: Rows) -> Loading:
        support = rows.support(self._x, self._y)
        times = self.timeline.keys(rows) if self.timeline else None
        if self.mesh is not None:
            keys: Any = meshing.on_mesh(self.mesh, support)
        elif support.regions is None:
            keys = Points(support.sites[0] @ [1, 1j])
        else:
            keys = meshing.over_regions(support.regions, self._context.mesh)
        return Loading.of((keys, support.sites[1]), times)

    def covers(self, rows: Rows) -> Mask | bool:
        mesh = self._context.mesh
        if mesh is None or not mesh.has_boundary:
            return True
        return rows.support(self._x, self._y).meets(mesh)

    def reported(self, values: dict[str, float]) -> dict[str, float]:
        values = per_unit_time(self.in_time, values).copy()
        shape = reported_shape(values.pop("a"), values.pop("b"))
        if self._is_anisotropic:
            values |= shape
        return {name: values[name] for name in ("range", "sd")} | self._nu | values

    def internal(self, name: str, value: float) -> float:
        return per_step(self.in_time, name, value)

    def describe(self) -> str:
        text = f"exact at {len(self._support.sites[0]):,} sites"
        if self.mesh is not None:
            text = f"{len(self.mesh.nodes):,} nodes"
        if meshing.has_shore(self._context):
            text += ", within the shore" if self.choices["barrier"] else ", across the shore"
        return f"{text}; {self.timeline.describe()}" if self.timeline else text

    @property
    def choices(self) -> Options:
        is_bounded = self.mesh is not None and self.mesh.has_boundary
        choices: Options = {"barrier": is_bounded} if meshing.has_shore(self._context) else {}
        return choices if self.mesh is None else choices | self._nu | {"subdivisions": self._parts}

    @property
    def state(self) -> dict[str, Any]:
        return {"mesh": self._base}

    def refinements(
        self, given: Collection[str], values: dict[str, float], edf: float
    ) -> list[Options]:
        if self._base is None or "subdivisions" in given:
            return []
        finest = self._parts_for(self._base, values, edf)
        return [{"subdivisions": parts} for parts in range(finest, self._parts, -1)]

    def alternatives(
        self, given: Collection[str], values: dict[str, float], edf: float
    ) -> Iterator[tuple[Options, float]]:
        if self.mesh is None:
            nu = values["nu"]
            if "nu" not in given:
                nu = min(LADDER[:3], key=lambda one: abs(np.log(one / values["nu"])))
            if "barrier" not in given and meshing.has_shore(self._context) and nu in SMOOTHNESSES:
                parts = self._parts_for(self._context.mesh, values, edf)
                yield {"barrier": True, "nu": nu, "subdivisions": parts}, SHORE_ALLOWANCE
        elif "nu" not in given:
            rung = LADDER.index(self._nu["nu"])
            for nu in LADDER[max(rung - 1, 0) : rung + 2]:
                yield {"nu": nu}, 0

    def advice(self, values: dict[str, float], edf: float) -> str | None:
        if self.mesh is None:
            return None
        spacing = node_spacing(self.mesh, self._support)
        if values["range"] > 1.5 * spacing:
            return None
        return (
            f"its range of {values['range']:.3g} is no more than the mesh can show, with nodes "
            f"{spacing:.3g} apart. Give a finer mesh or more subdivisions"
        )

    @property
    def _nu(self) -> Options:
        return {"nu": self.prior.nu} if isinstance(self.prior, MeshMatern) else {}

    def _parts_for(self, mesh: Any, values: dict[str, float], edf: float) -> int:
        n_times = self.in_time.pattern.size
        return meshing.parts_for(mesh, self._support, n_times, values["range"], edf)


def _shape(anisotropy: bool, axis_ratio: float | None, angle: float | None) -> list[Parameter]:
    if axis_ratio is None and angle is None:
        return shape_parameters(anisotropy)
    if axis_ratio is None or angle is None or not anisotropy:
        raise InputError("Give axis_ratio and angle together, and without anisotropy=False.")
    require_number(axis_ratio, "axis_ratio", 1, MOST_AXIS_RATIO)
    require_number(angle, "angle", -360, 360)
    shape = Ellipse(np.radians(angle), axis_ratio).shape
    return list(map(Parameter.fixed_at, shape_parameters(True), shape))
