"""Warnings about a choice of λ that deserves a second look."""

import warnings
from collections.abc import Mapping

import numpy as np

from stpde.errors import SmoothingWarning
from stpde.models.estimate import Estimate

AT_THE_END = {
    ("lambda_s", 1): "the data show no pattern in space, so the field is flat on each piece",
    ("lambda_t", 1): "the data show no curvature in time, so the field is linear in time",
    ("lambda_s", -1): "the fit is not smoothed in space. The data may have little noise, or "
    "repeat each other, or vary on a finer scale than the mesh",
    ("lambda_t", -1): "the fit is not smoothed in time. The data may have little noise, or "
    "vary on a finer scale than the knots",
}


def warn_if_doubtful(estimate: Estimate, ends: Mapping[str, int]) -> None:
    data = estimate.data
    messages = [
        f"The best {name} lies at the end of the search: {AT_THE_END[name, end]}."
        for name, end in ends.items()
        if end
    ]
    if -1 in ends.values() and estimate.criterion == "gcv":
        messages[-1] += " GCV is prone to this; REML is less so."
    n_distinct = len(np.unique(data.y))
    if estimate.edf > 0.95 * n_distinct:  # or there is no need to sort whole rows
        rows = np.column_stack([data.points, data.covariates, data.y])
        n_distinct = len(np.unique(rows, axis=0))
    if not messages and estimate.edf > 0.95 * n_distinct and np.ptp(data.y) > 0:
        messages.append(
            f"The fit all but interpolates: {estimate.edf:.1f} degrees of freedom for "
            f"{n_distinct} distinct rows. If the data are noisy, remove any copied rows or try "
            "criterion='reml', and do not trust these standard errors."
        )
    for message in messages:
        warnings.warn(message, SmoothingWarning, stacklevel=3)
