"""A sum of Gaussian processes under any likelihood, by dense algebra on covariance matrices.

Nothing here calls the library. A kernel is a function of a table and of a term's parameters, as
`Model.parameters_` names them, and gives the covariance among the table's rows. The fitted rows
come first, and have `fitted` true. A row may have a `region`, and an interval that lasts `until`.
"""

from itertools import pairwise

import numpy as np
import shapely
from scipy import integrate, linalg, special, stats
from scipy.interpolate import BSpline


def matern(lags, nu):
    """The correlation at these distances, in ranges."""
    z = np.sqrt(8 * nu) * np.maximum(lags, 1e-30)
    return 2 ** (1 - nu) / special.gamma(nu) * z**nu * special.kv(nu, z)


def stretch(p):
    """The matrix of determinant one that takes a circle to the ellipse of equal correlation."""
    angle, ratio = np.radians(p.get("angle", 0)), p.get("axis_ratio", 1)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return turn @ np.diag([ratio**0.5, ratio**-0.5]) @ turn.T


def correlation(lags, p):
    return matern(np.linalg.norm(lags @ np.linalg.inv(stretch(p)), axis=-1) / p["range"], p["nu"])


def on_plane(table, p):
    """A region, which must be a box, is the mean of 8 × 8 points."""
    sites, shares = table[["x", "y"]].to_numpy(), np.eye(len(table))
    for row, region in enumerate(table.region):
        if region is not None:
            low, high = np.reshape(region.bounds, (2, 2))
            inner = low + (high - low) * (np.mgrid[:8, :8].reshape(2, -1).T + 0.5) / 8
            sites, shares = np.vstack([sites, inner]), np.pad(shares, [(0, 0), (0, 64)])
            shares[row, row], shares[row, -64:] = 0, 1 / 64
    return shares @ correlation(sites[:, None] - sites, p) @ shares.T


def at_nodes(mesh, p, constant_variance=False):
    """A function of the operator 1 − ∇·K∇ / κ², through its eigenvalues."""
    n, nu, diffusion = len(mesh.nodes), p["nu"], stretch(p) @ stretch(p)
    kappa, mass, operator = np.sqrt(8 * nu) / p["range"], np.zeros(n), np.zeros((n, n))
    for corners in mesh.triangles:
        affine = np.c_[np.ones(3), mesh.nodes[corners]]
        area, gradients = abs(np.linalg.det(affine)) / 2, np.linalg.inv(affine)[1:]
        mass[corners] += area / 3
        operator[np.ix_(corners, corners)] += area * gradients.T @ diffusion @ gradients / kappa**2
    for ends in mesh.boundary_edges:
        length = np.linalg.norm(np.linalg.solve(stretch(p), np.subtract(*mesh.nodes[ends])))
        operator[ends, ends] += p["robin"] / kappa * length / 2

    def spectrum(x):
        a, weight, b = (3.55855, 25.3424, 1570.5) if nu < 1 else (1.09279, 12.2705, 127.118)
        half = 1 / (x + a) + weight / (x + b)  # about a multiple of x^(−½)
        return x ** -(nu + 0.5) * half if nu % 1 else x ** -(nu + 1.0)

    values, vectors = linalg.eigh(operator, np.diag(mass))
    on_whole_plane = integrate.quad(lambda u: spectrum(np.exp(u)) * np.exp(u), 0, 40)[0]
    covariance = vectors * spectrum(1 + values) @ vectors.T * 4 * np.pi / kappa**2 / on_whole_plane
    sd = np.sqrt(covariance.diagonal())
    return covariance / np.outer(sd, sd) if constant_variance else covariance


def on_mesh(table, p, mesh, constant_variance=False):
    """Beyond the mesh its edge's value fades, and an independent field makes up the variance."""
    triangles = shapely.polygons(mesh.nodes[mesh.triangles])
    to_weights = np.linalg.inv(np.insert(mesh.nodes[mesh.triangles], 0, 1, axis=2))
    sites, outline = table[["x", "y"]].to_numpy(), shapely.union_all(triangles)
    nearest = shapely.get_coordinates(shapely.shortest_line(outline, shapely.points(sites)))[::2]
    hats, fading = np.zeros((len(table), len(mesh.nodes))), correlation(sites - nearest, p)
    for row, region in enumerate(table.region):
        if region is None:
            parts = [(shapely.distance(triangles, shapely.Point(nearest[row])).argmin(), 1)]
            centres = nearest[[row]]
        else:
            cells = shapely.intersection(triangles, region)
            areas, fading[row] = shapely.area(cells), 1
            parts = [(k, areas[k] / areas.sum()) for k in np.flatnonzero(areas)]
            centres = shapely.get_coordinates(shapely.centroid(cells[areas > 0]))
        for (k, share), centre in zip(parts, centres, strict=True):
            hats[row, mesh.triangles[k]] += fading[row] * share * np.r_[1, centre] @ to_weights[k]
    rest = np.sqrt(np.where(fading < 1 - 1e-12, 1 - fading**2, 0))
    beyond = np.outer(rest, rest) * correlation(sites[:, None] - sites, p)
    return hats @ at_nodes(mesh, p, constant_variance) @ hats.T + beyond


def in_time(table, p, dynamics):
    """A mean over an interval takes the process as constant over each cell of time."""
    fitted = table[table.fitted]
    has_periods = fitted.until.notna().all()
    marks = np.unique(np.r_[fitted.t, fitted.until] if has_periods else fitted.t)
    times = (marks[1:] + marks[:-1]) / 2 if has_periods else marks
    origin, step = times[0], np.sort(np.diff(times))[(len(times) - 2) // 2]
    within = marks[:-1]
    if not has_periods:
        gaps = [(a, b, max(round((b - a) / step), 1)) for a, b in pairwise(marks)]
        within = np.concatenate([np.linspace(*gap, endpoint=False) for gap in gaps])
    grid = np.r_[marks[0] - step * np.arange(40, 0, -1), within, marks[-1] + step * np.arange(40)]
    middles = (grid[1:] + grid[:-1]) / 2
    edges, cells = (grid, middles) if has_periods else (middles, grid[1:-1])
    t = table.t.to_numpy(float, copy=True)
    if has_periods:
        inside = (t >= marks[0]) & (t <= marks[-1])
        t[inside] = times[np.searchsorted(marks[1:-1], t[inside], "right")]
    shares = np.eye(len(t), len(t) + len(cells))
    for row in np.flatnonzero(table.until.notna()):
        overlaps = np.diff(edges.clip(table.t[row], table.until[row]))
        shares[row] = np.r_[0 * t, overlaps / overlaps.sum()]
    steps = (np.r_[t, cells] - origin) / step
    if dynamics == "ar1" and p["rho"] < 0:
        steps = steps.round()
    lags = np.abs(steps[:, None] - steps)
    if dynamics == "ar1":
        kernel = (np.sign(p["rho"]) * abs(p["rho"]) ** step) ** lags
    elif dynamics == "rw":
        kernel = 1 + np.minimum.outer(abs(steps), abs(steps)) * (np.outer(steps, steps) > 0)
    else:
        kernel = lags < 1e-9
    return shares @ kernel @ shares.T


def same(labels):
    return np.equal.outer(*[np.asarray(labels, object)] * 2).astype(float)


def spline(table, k, period=None):
    """The inverse of the penalty ∫f''², centred and scaled over the fitted rows."""
    v, fitted = table.v.to_numpy(), table.fitted.to_numpy()
    if period:
        orders = np.arange(1, k // 2 + 1)
        kernel = np.cos(2 * np.pi / period * (v[:, None] - v)[..., None] * orders) @ orders**-4.0
    else:
        knots = np.quantile(np.unique(v[fitted]), np.linspace(0, 1, k - 2))
        basis = BSpline(np.pad(knots, 3, mode="edge"), np.eye(k), 3)
        nodes, weights = np.polynomial.legendre.leggauss(4)
        at = (knots[:-1, None] + np.outer(np.diff(knots), nodes + 1) / 2).ravel()
        weights = np.outer(np.diff(knots), weights).ravel()
        values, vectors = linalg.eigh(*(basis(at, d).T * weights @ basis(at, d) for d in (2, 0)))
        near = v.clip(knots[0], knots[-1])
        curves = (basis(near) + (v - near)[:, None] * basis(near, 1)) @ vectors[:, 2:]
        kernel = curves / values[2:] @ curves.T
    centring = np.eye(len(v)) - fitted / fitted.sum()
    kernel = centring @ kernel @ centring.T
    return kernel / kernel.diagonal()[fitted].mean()


def log_density(family, y, w, side, eta, p):
    """A row of weight w is the mean of w observations. `side` is ±1 where y is only a limit."""
    if family == "student":
        return stats.t.logpdf(y, p["df"], eta, p["sigma"] / w**0.5)
    if family.endswith("gaussian"):
        z = (y - eta) * w**0.5 / p["sigma"]
        exact = stats.norm.logpdf(z) + np.log(w**0.5 / p["sigma"])
        return np.where(side, special.log_ndtr(-side * z), exact)
    count, mean = np.round(w * y), np.exp(eta)
    if family == "binomial":
        return stats.binom.logpmf(count, w, special.expit(eta))
    if family == "poisson":
        return stats.poisson.logpmf(count, w * mean)
    if family == "negative_binomial":
        return stats.nbinom.logpmf(count, w * p["theta"], p["theta"] / (p["theta"] + mean))
    if family == "gamma":
        return stats.gamma.logpdf(y, w * p["shape"], scale=mean / w / p["shape"])
    rate, shape, scale = compound_poisson(mean, w, p)
    n = np.arange(1, 150).reshape(-1, *np.ones(np.ndim(eta), int))
    logs = n * (np.log(rate) + shape * np.log(y.clip(1e-300) / scale))
    logs -= special.gammaln(n + 1) + special.gammaln(n * shape)
    positive = special.logsumexp(logs, axis=0) - y / scale - np.log(y.clip(1e-300))
    return np.where(y > 0, positive, 0) - rate


def compound_poisson(mean, w, p):
    """The rate of a Tweedie's amounts, and their gamma distribution's shape and scale."""
    phi, power = p["phi"] / w, p["power"]
    rate = mean ** (2 - power) / phi / (2 - power)
    return rate, (2 - power) / (power - 1), phi * (power - 1) * mean ** (power - 1)


def sample(family, eta, w, p, rng):
    mean = np.exp(eta.clip(max=50))
    if family == "student":
        return eta + p["sigma"] / w**0.5 * rng.standard_t(p["df"], eta.shape)
    if family.endswith("gaussian"):
        return rng.normal(eta, p["sigma"] / w**0.5)
    if family == "binomial":
        return rng.binomial(np.asarray(w, int), special.expit(eta)) / w
    if family == "poisson":
        return rng.poisson(w * mean) / w
    if family == "negative_binomial":
        return rng.poisson(rng.gamma(w * p["theta"], mean / p["theta"])) / w
    if family == "gamma":
        return rng.gamma(w * p["shape"], mean / w / p["shape"])
    rate, shape, scale = compound_poisson(mean, w, p)
    return rng.gamma(shape * rng.poisson(rate), scale)


class Laplace:
    """η = offset + X β + f, with a flat prior on β and f ~ N(0, K), over fitted and new rows.

    At the mode f = K a, where a is the rows' score and X'a = 0. Newton's method solves for (a, β).
    """

    def __init__(self, K, X, offset, log_likelihoods, eta, step=0.01):
        """`eta` is a start at the fitted rows, and `step` the spacing of differences in it."""
        n, q = len(eta), X.shape[1]
        shifts = step * np.arange(-3, 4)
        stencil = (
            np.linalg.inv(np.vander(shifts, increasing=True)) * special.factorial(range(7))[:, None]
        )
        seen = np.c_[K[:, :n], X]
        for _ in range(30):
            level, score, second, third = (stencil @ log_likelihoods(eta + shifts[:, None]))[:4]
            W = -second
            system = np.r_[
                W[:, None] * seen[:n] + np.eye(n, n + q), np.c_[X[:n].T, np.zeros((q, q))]
            ]
            solution = np.linalg.solve(system, np.r_[W * (eta - offset[:n]) + score, np.zeros(q)])
            self.mode = offset + seen @ solution
            change, eta = np.abs(self.mode[:n] - eta).max(), self.mode[:n]
            if change < 1e-8:
                break
        assert change < 1e-7, "the oracle did not converge"
        a, self.beta = solution[:n], solution[n:]
        of_prior = a @ K[:n, :n] @ a + np.linalg.slogdet(system)[1] - q * np.log(2 * np.pi)
        self.log_likelihood = level.sum() - of_prior / 2
        inverse = np.linalg.inv(system) * np.r_[W, np.ones(q)]
        self.covariance = K - seen @ inverse @ seen.T
        self.beta_covariance, self._projection = -inverse[n:, n:], inverse[:n, :n]
        self.sd = np.sqrt(self.covariance.diagonal().clip(0))
        self.edf = W @ self.covariance.diagonal()[:n]
        self.mean = self.mode + self.covariance[:, :n] @ (third * self.sd[:n] ** 2) / 2

    def edf_of(self, K):
        """Of one of the terms that sum to K."""
        n = len(self._projection)
        return np.sum(self._projection * K[:n, :n])
