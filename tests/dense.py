"""The oracle: the formulas of Bernardi et al. (2017) as printed, sharing no code with stpde."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline


def element_matrices(mesh, diffusion=((1, 0), (0, 1))):
    r0, r1 = np.zeros((2, len(mesh.nodes), len(mesh.nodes)))
    affine = np.concatenate([np.ones((len(mesh.triangles), 3, 1)), mesh.nodes[mesh.triangles]], 2)
    areas, gradients = abs(np.linalg.det(affine))[:, None, None] / 2, np.linalg.inv(affine)[:, 1:]
    cells = mesh.triangles[:, :, None], mesh.triangles[:, None]
    np.add.at(r0, cells, areas * (np.ones((3, 3)) + np.eye(3)) / 12)
    np.add.at(r1, cells, areas * gradients.mT @ diffusion @ gradients)
    return r0, r1


def element_values(mesh, points):
    psi = np.zeros((len(points), len(mesh.nodes)))
    for triangle in mesh.triangles:
        affine = np.column_stack([np.ones(3), mesh.nodes[triangle]])
        weights = np.column_stack([np.ones(len(points)), points]) @ np.linalg.inv(affine)
        inside = weights.min(axis=1) > -1e-12
        psi[inside] = 0
        psi[np.ix_(inside, triangle)] = weights[inside]
    return psi


class Dense:
    """The matrices of one problem. `fit` solves it at given smoothing parameters."""

    def __init__(self, mesh, X, y, weights=None, knots=None, penalty="mass", diffusion=None):
        self.mesh, self.spline, self.n_axes = mesh, None, 2 if knots is None else 3
        r0, r1 = element_matrices(mesh, np.eye(2) if diffusion is None else diffusion)
        p_s = r1.T @ np.linalg.solve(r0, r1)
        self.penalties = [p_s]
        if knots is not None:
            self.spline = BSpline(np.pad(knots, 3, "edge"), np.eye(len(knots) + 2), 3)
            nodes, gauss = np.polynomial.legendre.leggauss(8)
            half = np.diff(knots)[:, None] / 2
            t, w = (knots[:-1, None] + half * (nodes + 1)).ravel(), (half * gauss).ravel()
            k0, p_t = (self.spline(t, d).T * w @ self.spline(t, d) for d in (0, 2))
            if penalty == "identity":
                k0, r0 = np.eye(len(k0)), np.eye(len(r0))
            self.penalties = [np.kron(p_s, k0), np.kron(r0, p_t), np.kron(p_s, p_t)]
        root = np.ones(len(y)) if weights is None else np.sqrt(weights)
        self.B = root[:, None] * self.basis(X)
        self.W, self.z = root[:, None] * X[:, self.n_axes :], root * y

    def basis(self, X):
        psi = element_values(self.mesh, X[:, :2])
        if self.spline is None:
            return psi
        return np.array([np.kron(a, b) for a, b in zip(psi, self.spline(X[:, 2]), strict=True)])

    def with_diffusion(self, diffusion):
        """The same spatial problem under another K."""
        r0, r1 = element_matrices(self.mesh, diffusion)
        self.penalties = [r1.T @ np.linalg.solve(r0, r1)]
        return self

    def fit(self, *lambdas):
        B, W, z, n = self.B, self.W, self.z, len(self.z)
        parts = self.penalties[: len(lambdas)]
        self.P = sum(value * part for value, part in zip(lambdas, parts, strict=True))
        ols = np.linalg.solve(W.T @ W, W.T)
        Q = np.eye(n) - W @ ols
        self.to_c = np.linalg.solve(B.T @ Q @ B + self.P, B.T @ Q)
        self.to_beta = ols @ (np.eye(n) - B @ self.to_c)
        S = W @ ols + Q @ B @ self.to_c
        self.c, self.beta, self.edf = self.to_c @ z, self.to_beta @ z, np.trace(S)
        self.rss = np.sum((z - S @ z) ** 2)
        self.sigma2, self.gcv = self.rss / (n - self.edf), n * self.rss / (n - self.edf) ** 2
        return self

    def hessian(self):
        X = np.hstack([self.W, self.B])
        return X.T @ X + np.pad(self.P, (self.W.shape[1], 0))

    def covariance(self, kind):
        """Of β and then c."""
        if kind == "posterior":
            return self.sigma2 * np.linalg.inv(self.hessian())
        maps = np.vstack([self.to_beta, self.to_c])
        return self.sigma2 * maps @ maps.T

    @property
    def reml(self):
        """Minus twice the log restricted likelihood, for a mesh in one piece."""
        nullity = self.n_axes - 1
        contrasts = len(self.z) - nullity - self.W.shape[1]
        prior = np.log(np.linalg.eigvalsh(self.P)[nullity:]).sum()
        objective = self.rss + self.c @ self.P @ self.c
        return contrasts * np.log(objective) + np.linalg.slogdet(self.hessian())[1] - prior


def assert_is_the_oracle(model, oracle, X):
    rows = np.hstack([X[:, oracle.n_axes :], oracle.basis(X)])
    mean, se = model.predict(X, return_std=True)
    assert_allclose(mean, rows @ np.r_[oracle.beta, oracle.c], atol=1e-6)
    assert_allclose(se**2, np.einsum("pi,pi->p", rows @ oracle.covariance("posterior"), rows), 1e-6)
    assert_allclose([model.edf_, model.gcv_], [oracle.edf, oracle.gcv], 1e-6)
    count, few = len(oracle.beta), X[:4, : oracle.n_axes]
    for kind, errors in [("sampling", model.beta_se_), ("posterior", model.beta_posterior_se_)]:
        covariance = oracle.covariance(kind)
        assert_allclose(errors**2, covariance.diagonal()[:count], 1e-6)
        of_field = oracle.basis(few) @ covariance[count:, count:] @ oracle.basis(few).T
        assert_allclose(model.field_covariance(few, kind=kind), of_field, atol=1e-7)
        assert_allclose(model.field_se(few, kind) ** 2, of_field.diagonal(), 1e-6)
