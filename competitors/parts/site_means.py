"""Mundlak's device: each site's mean of a covariate, as a further covariate.

A covariate's effect between sites may differ from its effect over time at one site. With a
lasting effect at each site, the likelihood finds the second, while a new site needs the first.
"""

import numpy as np
from scipy.spatial import KDTree

from stpde.arrays import Floats, distinct_sites


class SiteMeans:
    """Of the standardised covariates that vary both between sites and within them."""

    def __init__(self, points: Floats, covariates: Floats) -> None:
        sites, site = distinct_sites(points)
        totals = np.zeros((len(sites), covariates.shape[1]))
        np.add.at(totals, site, covariates)
        means = totals / np.bincount(site)[:, None]
        between = np.mean(means[site] ** 2, axis=0)  # a share of the variance
        self._varies = (between > 0.1) & (between < 1 - 1e-6)
        self._tree, self._means = KDTree(sites), means[:, self._varies]
        self._between = between[self._varies]

    def at(self, points: Floats, covariates: Floats) -> tuple[Floats, Floats]:
        """The means and their variances. A new site's are regressed on the row's own values."""
        distance, site = self._tree.query(points[:, :2])
        new = distance[:, None] > 0
        means = np.where(new, self._between * covariates[:, self._varies], self._means[site])
        return means, new * self._between * (1 - self._between)
