"""The estimates of a fit, with their uncertainty, as data frames."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr, stdtrit

from stpde.arrays import Floats
from stpde.models.additive.fit import Fit

Z = ndtri(0.975)


def coefficients(fit: Fit) -> pd.DataFrame:
    """Intervals and p-values are Student's, since the errors are themselves estimates."""
    estimate, covariance, df = fit.coefficients
    se = np.sqrt(covariance.diagonal())
    half = stdtrit(df, 0.975) * se
    p_value = 2 * stdtr(df, -np.abs(estimate) / se.clip(min=1e-300))
    columns = {"estimate": estimate, "se": se, "lower": estimate - half, "upper": estimate + half}
    return pd.DataFrame(columns | {"p_value": p_value}, pd.Index(fit.predictor.names, name="term"))


def term_edf(fit: Fit) -> pd.Series:
    """Each term's unpenalised columns count too."""
    owners = fit.predictor.owners
    free = [np.sum(owners == k) + one.prior.prior.nullity for k, one in enumerate(fit.effects)]
    labels = pd.Index([effect.label for effect in fit.effects], name="term")
    return pd.Series(fit.edfs + free, labels, name="edf")


def parameters(fit: Fit) -> pd.DataFrame:
    """Wald intervals on the working scales. One that was given, or lies at a bound, has none."""
    coordinates, covariance = fit.coordinates, fit.uncertainty.covariance
    x = coordinates.of(fit.values)

    def report(x: Floats) -> dict[tuple[str, str], float]:
        return fit.reported(coordinates.values(x.clip(coordinates.lower, coordinates.upper)))

    table = pd.DataFrame({"estimate": pd.Series(fit.reported(fit.values), dtype=float)})
    table[["se", "lower", "upper"]] = np.nan
    changes = [_change(report, x, step) for step in 1e-5 * np.eye(len(x))]
    for key, gradient in zip(table.index, np.reshape(changes, (len(x), len(table))).T, strict=True):
        if (se := np.sqrt(gradient @ covariance @ gradient)) > 0:
            # The line along which this parameter changes most for a given loss of likelihood.
            path = x + np.outer(np.linspace(-Z, Z, 11), covariance @ gradient / se)
            along = np.array([report(point)[key] for point in path])
            if key[1] == "angle":
                half = min(Z * se, 90)
                along = along[5] + np.array([-half, half])
            table.loc[key, ["se", "lower", "upper"]] = se, along.min(), along.max()
    table.index = pd.MultiIndex.from_tuples(list(table.index), names=["term", "parameter"])
    return table


def _change(
    report: Callable[[Floats], dict[tuple[str, str], float]], x: Floats, step: Floats
) -> Floats:
    before, after = report(x - step), report(x + step)
    changes = np.array([after[key] - before[key] for key in before])
    is_angle = [name == "angle" for _, name in before]
    return np.where(is_angle, (changes + 90) % 180 - 90, changes) / (2 * step.sum())
