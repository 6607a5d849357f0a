"""Warnings about a fit that deserves a second look."""

import warnings
from collections.abc import Mapping

import numpy as np

from stpde.arrays import Floats, distinct_sites
from stpde.errors import SmoothingWarning, counted
from stpde.geometry import Mesh
from stpde.models.estimate import Estimate

FEW_TRIANGLES = 20
FOR_GCV = " or try criterion='reml'"
UNSMOOTHED = {
    "lambda_s": "the fit is not smoothed in space. The data may have little noise, or repeat each "
    "other, or vary on a finer scale than the mesh",
    "lambda_t": "the fit is not smoothed in time. The data may have little noise, or vary on a "
    "finer scale than the basis in time",
    "lambda_initial": "the initial state is not smoothed",
}


def check_smoothing(estimate: Estimate, at_bound: Mapping[str, int]) -> None:
    data = estimate.data
    if "lambda_st" in at_bound:
        # Either penalty in time may vanish, and leave the smoothing to the other.
        in_time = (
            at_bound["lambda_t"] if at_bound["lambda_t"] > 0 or at_bound["lambda_st"] < 0 else 0
        )
        at_bound = {"lambda_s": at_bound["lambda_s"], "lambda_t": in_time}
    messages = [
        f"The best {name} lies at the end of the search: "
        f"{UNSMOOTHED[name] if end < 0 else _smoothest(estimate, name)}."
        for name, end in at_bound.items()
        if end
    ]
    if -1 in at_bound.values() and estimate.criterion == "gcv":
        messages[-1] += " GCV is prone to this; REML is less so."
    n_distinct = len(np.unique(data.y))
    if estimate.edf > 0.95 * n_distinct:  # or there is no need to sort whole rows
        rows = np.column_stack([data.points, data.covariates, data.y])
        n_distinct = len(np.unique(rows, axis=0))
    if not messages and estimate.edf > 0.95 * n_distinct and np.ptp(data.y) > 0:
        messages.append(
            f"The fit all but interpolates: {estimate.edf:.1f} degrees of freedom for "
            f"{n_distinct} distinct rows. If the data are noisy, remove any copied rows"
            f"{FOR_GCV if estimate.criterion == 'gcv' else ''}, and do not trust these standard "
            "errors."
        )
    for message in messages:
        warnings.warn(message, SmoothingWarning, stacklevel=4)


def check_dispersion(estimate: Estimate) -> None:
    if not estimate.family.has_dispersion and estimate.deviance > 2 * estimate.residual_df > 0:
        warnings.warn(
            f"The data vary {estimate.deviance / estimate.residual_df:.2g} times as much as a "
            f"{estimate.family.name} response would, so the standard errors are too small. Divide "
            "the weights by about that.",
            SmoothingWarning,
            stacklevel=4,
        )


def describe_crowding(mesh: Mesh, points: Floats) -> str | None:
    """If the sites lie in so few triangles that no field on the mesh can tell them apart."""
    sites = distinct_sites(points)[0]
    n_used = len(np.unique(mesh.locate(sites[:: 1 + len(sites) // 10_000])[0]))
    if n_used > min(len(sites) / 3, len(mesh.triangles) / 20, FEW_TRIANGLES):
        return None
    return f"{counted(len(sites), 'site')} lie in only {counted(n_used, 'triangle')}"


def _smoothest(estimate: Estimate, name: str) -> str:
    basis = estimate.basis
    if name == "lambda_initial":
        return "the data show no pattern in the initial state, so it is the steady one"
    if name == "lambda_t" and basis.time_basis:
        course = basis.time_basis.smoothest
        lacking = "curvature" if course == "linear" else "finer pattern"
        return f"the data show no {lacking} in time, so the field is {course} in time"
    if crowding := describe_crowding(basis.mesh, estimate.data.points):
        return f"the mesh is too coarse to show a pattern in space, as {crowding}"
    if basis.separable and basis.has_free_level and not basis.baseline.any():
        return "the data show no pattern in space, so the field is flat on each piece"
    return "the data show no departure from the operator's equation, so the field solves it"
