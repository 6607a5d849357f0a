import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def panel():
    """Fifteen sites at four times, with a response z and counts c."""
    rng, n = np.random.default_rng(0), 60
    x, y = np.tile(rng.uniform([0.1, 0.1], [3.9, 2.1], (15, 2)).T, 4)
    t, w, v = np.repeat(np.arange(4.0), 15), rng.normal(size=n), rng.uniform(0, 6, n)
    eta = np.sin(1.5 * x + t / 2) + np.cos(2 * y) + w / 2 + np.sin(v) / 2
    responses = {"z": rng.normal(eta, 0.2), "c": rng.poisson(2 * np.exp(eta))}
    return pd.DataFrame({"x": x, "y": y, "t": t, "w": w, "v": v, "g": [*"abcd"] * 15} | responses)
