"""What each row observes of a field, and that as a linear function of its coefficients."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse

from stpde.arrays import Floats, Indices, Mask, chunks, distinct_sites
from stpde.geometry import Mesh
from stpde.spaces.elements import element_values
from stpde.spaces.regions import Cells, Shapes, cut
from stpde.spaces.time import Band, TimeBasis


@dataclass(frozen=True, eq=False)
class Support:
    """The field at points, or its means over regions and intervals, which the points stand for."""

    points: Floats  # x, y and any t
    regions: Shapes | None = None  # the distinct ones
    region: Indices | None = None  # and each row's
    intervals: Floats | None = None  # each row's start and end
    _cut: dict[Mesh, Cells] = field(default_factory=dict, repr=False)

    @property
    def is_pointwise(self) -> bool:
        return self.regions is None and self.intervals is None

    @cached_property
    def sites(self) -> tuple[Floats, Indices]:
        """A point for each distinct place, and for each row the index of its own."""
        if self.region is None:
            return distinct_sites(self.points)
        return self.points[np.unique(self.region, return_index=True)[1], :2], self.region

    @property
    def times(self) -> Floats:
        """Each row's time, or both ends of its interval."""
        return self.points[:, 2:] if self.intervals is None else self.intervals

    @property
    def frame(self) -> Floats:
        """Points that a mesh must hold, to hold every place."""
        if self.regions is None:
            return self.sites[0]
        hull = shapely.convex_hull(shapely.geometrycollections(self.regions))
        return np.vstack([self.sites[0], shapely.get_coordinates(hull)])

    def take(self, rows: slice | Mask) -> "Support":
        intervals = None if self.intervals is None else self.intervals[rows]
        if self.regions is None or self.region is None:
            return Support(self.points[rows], intervals=intervals)
        used, region = np.unique(self.region[rows], return_inverse=True)
        return Support(self.points[rows], self.regions[used], region, intervals)

    def cells(self, mesh: Mesh) -> Cells:
        assert self.regions is not None
        if mesh not in self._cut:
            self._cut[mesh] = cut(mesh, self.regions)
        return self._cut[mesh]

    def meets(self, mesh: Mesh) -> Mask:
        """Whether each row's place lies at least partly in the mesh."""
        sites, site = self.sites
        if self.regions is None:
            return mesh.contains(sites)[site]
        return np.isin(site, self.cells(mesh).region)

    def reached(self, mesh: Mesh) -> Floats:
        """A point or more in every piece of the mesh that the rows see."""
        return self.sites[0] if self.regions is None else self.cells(mesh).centroids

    def sizes(self, mesh: Mesh) -> tuple[Floats | None, Floats | None]:
        """Each row's area within the mesh, if there are regions; and likewise its duration."""
        areas = None if self.regions is None else self.cells(mesh).areas[self.region]
        return areas, None if self.intervals is None else np.ptp(self.intervals, axis=1)

    def sampling(self, mesh: Mesh, time_basis: TimeBasis | None) -> "Sampling":
        sites, site = self.sites
        space = (
            element_values(mesh, sites) if self.regions is None else self.cells(mesh).means(mesh)
        )
        if time_basis is None:
            steady = Band(np.zeros(len(site), np.intp), np.ones((len(site), 1)))
            return Sampling(self, space, steady, 1)
        if self.intervals is None:
            return Sampling(
                self, space, time_basis.local_values(self.points[:, 2]), len(time_basis)
            )
        distinct, interval = distinct_sites(self.intervals)
        return Sampling(self, space, time_basis.means(*distinct.T).take(interval), len(time_basis))


@dataclass(frozen=True, eq=False)
class Sampling:
    """Row i of the design is time[i] ⊗ space[site[i]]."""

    support: Support
    space: sparse.csr_array  # (distinct places, nodes)
    time: Band
    n_functions: int  # of time

    @property
    def site(self) -> Indices:
        return self.support.sites[1]

    def matrix(self) -> sparse.csr_array:
        return tensor_rows(self.space[self.site], self.time, self.n_functions)

    def in_time(self, functions: Floats) -> Floats:
        """What each row sees of some functions of time, given as columns of coefficients."""
        return self.time.matrix(self.n_functions) @ functions

    def of(self, nodal: Floats) -> Floats:
        """What each row sees of the field with this table of coefficients, nodes by functions."""
        values, flat = np.empty(len(self.site)), nodal.T.ravel()
        for rows in chunks(
            len(values), self.time.width * np.diff(self.space.indptr).max(initial=1)
        ):
            design = tensor_rows(
                self.space[self.site[rows]], self.time.take(rows), self.n_functions
            )
            values[rows] = design @ flat
        return values


def tensor_rows(space: sparse.csr_array, time: Band, n_functions: int) -> sparse.csr_array:
    """Each row's values in time times its values in space, time-major."""
    (n_rows, n_nodes), counts = space.shape, np.diff(space.indptr)
    starts = np.repeat(time.first.astype(np.int32) * n_nodes, counts) + space.indices.astype(
        np.int32
    )
    columns = starts[:, None] + n_nodes * np.arange(time.width, dtype=np.int32)
    values = np.repeat(time.values, counts, axis=0)
    values *= space.data[:, None]
    entries = (values.ravel(), columns.ravel(), time.width * space.indptr.astype(np.int32))
    rows = sparse.csr_array(entries, shape=(n_rows, n_functions * n_nodes))
    rows.eliminate_zeros()
    return rows
