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
from stpde.priors.base import Keys
from stpde.priors.independent import Levels
from stpde.priors.kernel import Points
from stpde.priors.loading import Loading
from stpde.priors.markov import Autoregression, RandomWalk
from stpde.priors.matern import NU, Matern, range_parameter, reported_shape, shape_parameters
from stpde.priors.nugget import Sited, WithNugget
from stpde.priors.spde import ROBIN, SMOOTHNESSES, MeshMatern
from stpde.priors.temporal import MaternInTime
from stpde.spaces.resolution import node_spacing
from stpde.spaces.support import Support
from stpde.terms import meshing
from stpde.terms.base import Context, Options, Term
from stpde.terms.options import require_number, require_one_of
from stpde.terms.rows import Rows
from stpde.terms.timeline import Timeline, per_step, per_unit_time

DYNAMICS: dict[str, Any] = {
    "iid": lambda times: Levels(times, "t"),
    "ar1": Autoregression,
    "rw": RandomWalk,
    "matern": MaternInTime,
}
LADDER = (0.5, 1, 2, 3)  # the ν among which a field on a mesh chooses
OPEN_EDGE = 0.7  # the robin that best hides an edge which is no shore
SHORE_ALLOWANCE = 4.0  # of the score: a shore is ignored only on good evidence


class Field(Term):
    """Options left out are chosen by the likelihood.

    Parameters
    ----------
    dynamics : with a time, 'ar1' (the default), 'iid', 'rw', or 'matern' for a smooth course.
    nu : the smoothness. On a mesh it is 0.5, 1, 1.5, 2 or 3.
    anisotropy : whether to estimate a direction of least change.
    axis_ratio, angle : or else that direction, in degrees anticlockwise from the x axis, and how
        many times as far correlations reach along it as across it.
    barrier : whether correlations go round the mesh's shore. If not, and the sites are few, the
        covariance is in closed form and needs no mesh.
    robin : how freely the field flows out at the edge, from 0 for no flux to 1.
    subdivisions : in how many parts each edge of the mesh is cut.
    constant_variance : rescale the field, whose variance is otherwise larger in bays.
    nodes : give the field a mesh of its own, with about so many nodes among the sites.
    stations : add an effect of each site, which changes in time as the field does.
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
        nodes: int | None = None,
        stations: bool = False,
    ) -> None:
        require_one_of(dynamics, "dynamics", [None, *DYNAMICS])
        flags = {"anisotropy": anisotropy, "constant_variance": constant_variance}
        for name, flag in (flags | {"stations": stations}).items():
            require_one_of(flag, name, [True, False])
        require_one_of(barrier, "barrier", [None, True, False])
        require_number(nu, "nu", 0.25, 5)
        require_number(robin, "robin", 0, 10)
        require_number(subdivisions, "subdivisions", 1, 1000, whole=True)
        require_number(nodes, "nodes", 10, meshing.MOST_OWN_NODES, whole=True)
        if t is None and dynamics is not None:
            raise InputError("dynamics needs a time, as in field(x, y, t).")
        if barrier and context.mesh is None:
            raise InputError("barrier=True needs a mesh, whose edge is the shore.")
        self._x, self._y, self._context = x, y, context
        self._support = support = context.rows.support(x, y)
        self.timeline = None if t is None else Timeline(context.rows, t)
        if self.timeline:
            self.in_time = DYNAMICS[dynamics or "ar1"](self.timeline.times)
        self._is_anisotropic, self._has_stations = anisotropy, stations
        if stations:
            meshing.require_few_stations(support)

        wants_mesh = barrier or robin is not None or subdivisions is not None or constant_variance
        self._base, self._parts = context.saved.get("mesh"), subdivisions or 1
        if not context.saved:
            is_exact = not wants_mesh and (stations or meshing.has_few_sites(context, support))
            if nodes:
                self._base = meshing.following(context, support, nodes, barrier is not False)
            elif not is_exact:
                given = None if barrier is False and meshing.has_shore(context) else context.mesh
                self._base = given or meshing.around(support, self.in_time.pattern.size)
        self.mesh: Mesh | None = self._base and meshing.subdivided(self._base, self._parts)
        self._field = self._matern(
            nu, _shape(anisotropy, axis_ratio, angle), robin, constant_variance
        )
        self.prior = WithNugget(self._field, self._sited(support)) if stations else self._field

    def _matern(
        self, nu: float | None, shape: list[Parameter], robin: float | None, is_rescaled: bool
    ) -> Matern | MeshMatern:
        context, support = self._context, self._support
        extent, spacing = meshing.extent_and_spacing(support)
        # Fields over the same axes start at different scales, or they would stay alike.
        twins = [call.label for call in context.calls[: context.number]].count(context.call.label)
        start = extent / 3 / 6**twins
        if self.mesh is None:
            if len(support.sites[0]) > meshing.MOST_SCATTERED_ROWS:  # only a damaged file asks
                raise InputError("So many sites need a mesh.")
            smoothness = NU if nu is None else NU.fixed_at(nu)
            parameters = [range_parameter(extent, spacing, start), *shape, smoothness]
            return Matern(support.sites[0] @ [1, 1j], parameters)
        require_one_of(nu, "On a mesh, nu", [None, *SMOOTHNESSES])
        if robin is None and (is_rescaled or not self.mesh.has_boundary):
            robin = 0 if is_rescaled else OPEN_EDGE
        extent = max(extent, float(np.hypot(*np.ptp(self.mesh.nodes, axis=0))) / 2)
        length = range_parameter(extent, node_spacing(self.mesh, support), start)
        parameters = [length, *shape, ROBIN if robin is None else ROBIN.fixed_at(robin)]
        return MeshMatern(self.mesh, nu or 1, parameters, is_rescaled)

    def loading(self, rows: Rows) -> Loading:
        support = rows.support(self._x, self._y)
        times = self.timeline.keys(rows) if self.timeline else None
        keys = self._sited(support) if self._has_stations else self._keys(support)
        return Loading.of((keys, support.sites[1]), times)

    def _keys(self, support: Support) -> Keys:
        if self.mesh is not None:
            return meshing.on_mesh(self.mesh, support)
        if support.regions is None:
            return Points(support.sites[0] @ [1, 1j])
        return meshing.over_regions(support.regions, self._context.mesh)

    def _sited(self, support: Support) -> Sited:
        """A region is no station, and the stations' effects average out over it."""
        sites = support.sites[0] @ [1, 1j] if support.regions is None else None
        return Sited(self._keys(support), sites)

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
        if self.mesh is None or "nodes" in self._context.call.options:
            return choices | self._nu
        return choices | self._nu | {"subdivisions": self._parts}

    @property
    def state(self) -> dict[str, Any]:
        return {"mesh": self._base}

    def refinements(
        self, given: Collection[str], values: dict[str, float], edf: float
    ) -> list[Options]:
        if self._base is None or {"subdivisions", "nodes"} & {*given}:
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
            f"{spacing:.3g} apart. Give a finer mesh, or more nodes or subdivisions"
        )

    @property
    def _nu(self) -> Options:
        return {"nu": self._field.nu} if isinstance(self._field, MeshMatern) else {}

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
