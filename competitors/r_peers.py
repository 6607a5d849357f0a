"""The R packages nearest to stpde, fdaPDE and sdmTMB, each on a mesh sized from the sample."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd
import shapely

from competitors.external import External, r_versions
from competitors.method import Sample
from stpde.arrays import Floats, distinct_sites

INSET = 1e-6  # towards a triangle's centre, so that R too finds a point on the boundary inside


class OnMesh(External):
    """A script that also reads nodes.csv, triangles.csv and settings.csv.

    Both packages start their searches from fixed values, so they get data without units: x and y
    within the unit square, t in typical steps from the first time, and the rest standardised.
    """

    interpreter = ("Rscript",)
    opt_in = True
    families: ClassVar[tuple[str, ...]]

    # The mesh has so many nodes for each site, within these limits, the last for all times at once.
    nodes_per_site = 3.0
    least_nodes, most_nodes = 400, 3000
    least_nodes_in_time, most_coefficients = 60, 4000

    def decline(self, sample: Sample) -> str | None:
        if sample.family not in self.families:
            return f"has no {sample.family} family"
        if sample.has_time:
            count, most = self._n_slices(sample), self.most_coefficients // self.least_nodes_in_time
            if len(np.unique(sample.X[:, 2])) < 3:
                return "needs three or more times"
            if count > most:
                return f"would need a field for each of {count:,} times, and can afford {most}"
        return super().decline(sample)

    def fit(self, sample: Sample) -> None:
        from stpde import Mesh

        sites, frame = sample.X[:, :2], shapely.get_coordinates(sample.domain)
        if sample.has_boundary:
            mesh = Mesh.from_polygon(sample.domain, n_nodes=self._n_nodes(sample))
            mesh = mesh.pieces_holding(mesh.snap(sites))
        else:
            mesh = Mesh.around(np.vstack([sites, frame]), n_nodes=self._n_nodes(sample))
        self._mesh = Mesh(mesh.nodes, mesh.triangles)  # as R sees it, without the true coastline
        self._origin, self._unit = sample.X.mean(axis=0), sample.X.std(axis=0)
        self._origin[:2], self._unit[:2] = frame.min(axis=0), np.ptp(frame, axis=0).max()
        if sample.has_time:
            self._origin[2], self._unit[2] = sample.X[:, 2].min(), _time_step(sample)
        self._unit[self._unit == 0] = 1
        self._is_gaussian, self._n_axes = sample.family == "gaussian", sample.n_axes
        self._centre, self._spread = 0.0, 1.0
        if self._is_gaussian:
            self._centre, self._spread = sample.y.mean(), sample.y.std() or 1.0
        y = (sample.y - self._centre) / self._spread
        super().fit(replace(sample, X=self._standardised(sample.X), y=y))

    def tables(self, sample: Sample) -> dict[str, pd.DataFrame]:
        nodes = (self._mesh.nodes - self._origin[:2]) / self._unit[:2]
        triangles = self._mesh.triangles + 1
        (a, b), (c, d) = np.diff(nodes[triangles - 1], axis=1).transpose(1, 2, 0)
        anticlockwise = np.where((a * d > b * c)[:, None], triangles, triangles[:, ::-1])
        area = self._mesh.areas.sum() / self._unit[0] ** 2
        return {
            "data": super().tables(sample)["data"],
            "nodes": pd.DataFrame(nodes, columns=["x", "y"]),
            "triangles": pd.DataFrame(anticlockwise, columns=["a", "b", "c"]),
            "settings": pd.DataFrame({"family": [sample.family], "area": [area]}),
        }

    def predict(self, X: Floats) -> Floats:
        return self._centre + self._spread * super().predict(self._standardised(X))

    def predict_se(self, X: Floats) -> Floats | None:
        se = super().predict_se(self._standardised(X))
        return None if se is None else self._spread * se

    def estimates(self) -> dict[str, float]:
        units = {"noise_variance": self._spread**2, "range": self._unit[0]}
        if len(self._unit) > self._n_axes:
            slope = self._spread / self._unit[self._n_axes]
            units |= dict.fromkeys(["beta", "beta_se", "beta_posterior_se"], slope)
        found = {name: value * units.get(name, 1) for name, value in super().estimates().items()}
        return found | {"nodes": float(len(self._mesh.nodes))}

    def _standardised(self, X: Floats) -> Floats:
        """X in standard units, with any point outside the mesh snapped to it."""
        mesh = self._mesh
        triangle, weights = mesh.locate(mesh.snap(X[:, :2]))
        weights = weights.clip(INSET)
        weights /= weights.sum(axis=1, keepdims=True)
        sites = np.einsum("nk,nkd->nd", weights, mesh.nodes[mesh.triangles[triangle]])
        return (np.column_stack([sites, X[:, 2:]]) - self._origin) / self._unit

    def _n_nodes(self, sample: Sample) -> int:
        wanted = self.nodes_per_site * len(distinct_sites(sample.X)[0])
        count = int(np.clip(wanted, self.least_nodes, self.most_nodes))
        if sample.has_time:
            return min(count, self.most_coefficients // self._n_slices(sample))
        return count

    def _n_slices(self, sample: Sample) -> int:
        return round(np.ptp(sample.X[:, 2]) / _time_step(sample)) + 1


class FdaPDE(OnMesh):
    """fdaPDE's regression with the Laplacian penalty, separable in space-time, with λ by GCV."""

    name = "fdapde"
    script, version_command = "r/fdapde.R", r_versions("fdaPDE")
    families = ("gaussian", "poisson", "binomial", "gamma")
    gives_se = True
    max_rows = 20_000

    def predict_se(self, X: Floats) -> Floats | None:
        """fdaPDE has none for other families, and in space-time needs a large dense inverse."""
        return super().predict_se(X) if self._is_gaussian and self._n_axes == 2 else None


class SdmTMB(OnMesh):
    """sdmTMB's Matérn fields by REML: a lasting one and, with time, one that follows an AR(1)."""

    name = "sdmtmb"
    script, version_command = "r/sdmtmb.R", r_versions("sdmTMB")
    families = ("gaussian", "poisson", "binomial", "gamma")
    gives_se = True
    nodes_per_site, least_nodes = 6.0, 800  # a field's short axis needs them


def _time_step(sample: Sample) -> float:
    gaps = np.diff(np.unique(sample.X[:, 2]))
    return float(np.median(gaps)) if len(gaps) else 1.0
