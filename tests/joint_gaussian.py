"""F-DCM as one dense Gaussian, built from its definition and the fitted attributes alone."""

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import gamma, kv
from scipy.stats import multivariate_normal


def splines(knots, levels):
    return BSpline.design_matrix(levels, np.pad(knots, 3, "edge"), 3).toarray()


def matern(distances, nu, scale):
    x = np.sqrt(2 * nu) * np.maximum(distances, 1e-30) / scale
    return x**nu * kv(nu, x) / gamma(nu) / 2 ** (nu - 1)


def distances(a, b, geographic, nu):
    if not geographic:
        return np.linalg.norm(a[:, None] - b, axis=2)
    (lon, lat), (lon2, lat2) = np.radians(a).T[..., None], np.radians(b).T
    half = (
        np.sin((lat - lat2) / 2) ** 2 + np.cos(lat) * np.cos(lat2) * np.sin((lon - lon2) / 2) ** 2
    )
    return 2 * 6371.0088 * (np.arcsin(np.sqrt(half)) if nu == 0.5 else np.sqrt(half))


def covariance(model, a, b, **changed):
    """Between the noise-free coefficients at two tables of x, y, t, u and covariates."""
    value = {name: pair[0] for name, pair in model.estimates().items()} | changed
    g, size = value["transition"], len(value["transition"])
    lags = np.rint((a[:, 2, None] - b[:, 2]) / model.time_step_).astype(int)[..., None, None]
    stationary = value["innovation"] / (1 - np.outer(g, g))
    blocks = g[:, None] ** lags.clip(0) * stationary * g ** (-lags).clip(0)
    each = zip(model.nu_, np.broadcast_to(model.loadings, model.n_components), strict=True)
    for p, (nu, column) in enumerate(each):
        apart = distances(a[:, :2], b[:, :2], model.geographic, nu)
        kernel = matern(apart, nu, value["range"][p])
        if column is not None:
            kernel *= np.outer(a[:, column], b[:, column])
        across = np.outer(value["alpha"][p], value["alpha"][p]) * value["correlation"][p]
        blocks = blocks + (lags == 0) * kernel[..., None, None] * across
    return blocks.transpose(0, 2, 1, 3).reshape(len(a) * size, -1)


def design(model, table):
    return np.kron(np.column_stack([np.ones(len(table)), table[:, 4:]]), np.eye(len(model.levels_)))


def observed(model):
    return model.profiles_.X[model.profiles_.starts]


def data_covariance(model, **changed):
    places = observed(model)
    noise = np.tile(changed.get("sigma2", model.sigma2_), len(places))
    return covariance(model, places, places, **changed) + np.diag(noise)


def beta(model):
    return np.r_[model.intercept_, model.beta_.ravel()]


def log_likelihood(model, **changed):
    mean = design(model, observed(model)) @ beta(model)
    return multivariate_normal(mean, data_covariance(model, **changed)).logpdf(
        model.coefficients_.ravel()
    )


def kriging(model, table):
    """Universal kriging at the rows: their means and covariance, and β with its covariance."""
    X, c = design(model, observed(model)), model.coefficients_.ravel()
    precision = np.linalg.inv(data_covariance(model))
    of_beta = np.linalg.inv(X.T @ precision @ X)
    estimate = of_beta @ X.T @ precision @ c
    phi = splines(model.knots_, table[:, 3])
    pick = (np.eye(len(table))[..., None] * phi).reshape(len(table), -1)
    cross, X0 = pick @ covariance(model, table, observed(model)), pick @ design(model, table)
    slack = X0 - cross @ precision @ X
    mean = X0 @ estimate + cross @ precision @ (c - X @ estimate)
    spread = pick @ covariance(model, table, table) @ pick.T - cross @ precision @ cross.T
    return mean, spread + slack @ of_beta @ slack.T, estimate, of_beta
