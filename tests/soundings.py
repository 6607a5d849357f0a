"""Small sets of profiles for the tests."""

import numpy as np

from simulations.fields.profiles import Atmosphere


def soundings(n_sites=9, n_times=12, n_basis=4, missing=0.25, seed=0):
    """Rows of x, y, t, u and one scalar covariate, and their values."""
    rng, air = np.random.default_rng(seed), Atmosphere(n_basis)
    sites = rng.random((n_sites, 2))
    return air.observe(sites, air.coefficients(sites, n_times, rng), missing, rng)
