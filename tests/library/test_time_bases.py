"""Derivatives, cycles and the parabolic model, against dense algebra."""

import numpy as np
import pytest
from dense import Dense, element_matrices, element_values
from numpy.testing import assert_allclose
from problems import COARSE, KNOTS, in_space_time
from scipy import linalg
from sklearn.model_selection import cross_val_score

from stpde import STPDE, Fourier, InputError, Operator, Parabolic, Splines

X, Y = in_space_time("scattered", 30, 1)
R0, R1 = element_matrices(COARSE)
P_S = R1 @ np.linalg.solve(R0, R1)
SMOOTHING = {"lambda_s": 0.05, "lambda_t": 0.01}


def assert_is_ridge(model, field_rows, penalty, known=0):
    """Mean, standard error and edf are those of the penalised regression on these columns."""
    rows = np.hstack([X[:, 3:], field_rows])
    inverse = np.linalg.inv(rows.T @ rows + linalg.block_diag(0, penalty))
    hat = rows @ inverse @ rows.T
    mean = known + hat @ (Y - known)
    sigma2 = np.sum((Y - mean) ** 2) / (len(Y) - np.trace(hat))
    assert_allclose(model.predict(X, True), [mean, np.sqrt(sigma2 * hat.diagonal())], atol=1e-6)
    assert_allclose(model.edf_, np.trace(hat), 1e-6)


def products(in_time):
    return linalg.khatri_rao(element_values(COARSE, X[:, :2]).T, in_time.T).T


def separable(k0, p_t):
    return 0.05 * np.kron(P_S, k0) + 0.01 * np.kron(R0, p_t)


@pytest.mark.parametrize("solver", ["dense", "two-level"])
@pytest.mark.parametrize("derivative", [1, 3])
def test_derivatives(derivative, solver, use_solver):
    use_solver(solver)
    spline = Dense(COARSE, X[:2], Y[:2], knots=KNOTS).spline
    nodes, weights = np.polynomial.legendre.leggauss(6)
    t, w = (KNOTS[:-1, None] + 0.375 * (nodes + 1)).ravel(), np.tile(0.375 * weights, 4)
    penalty = separable(*(spline(t, d).T * w @ spline(t, d) for d in (0, derivative)))
    model = STPDE(COARSE, knots=KNOTS, time_basis=Splines(derivative), **SMOOTHING).fit(X, Y)
    assert_is_ridge(model, products(spline(X[:, 2])), penalty)


@pytest.mark.parametrize("solver", ["dense", "two-level"])
def test_harmonic_acceleration(solver, use_solver):
    use_solver(solver)
    period, t = 2.5, np.arange(100) / 40
    speeds = 2 * np.pi / period * np.array([0, 1, 1, 2, 2, 3, 3])

    def waves(times, order=0):
        return speeds**order * np.cos(
            times[:, None] * speeds + np.pi / 2 * (order + np.arange(7) % 2)
        )

    acceleration = speeds[1] ** 2 * waves(t, 1) + waves(t, 3)
    penalty = separable(*(one.T @ one / 40 for one in (waves(t), acceleration)))
    model = STPDE(COARSE, time_basis=Fourier(period, 3), **SMOOTHING).fit(X, Y)
    assert_is_ridge(model, products(waves(X[:, 2])), penalty)
    assert_allclose(model.predict(X + [0, 0, 1000 * period, 0]), model.predict(X), atol=1e-9)


@pytest.mark.parametrize(
    ("times", "reaction"),
    [([0, 0.5, 1.5, 2, 3], 0.4), (np.linspace(-3, 4, 22), 0)],  # the second starts with no data
)
def test_the_parabolic_model_with_an_estimated_start(times, reaction):
    unit, source = np.eye(len(times)), 2 * reaction
    steps, stiffness = np.diff(times), R1 + reaction * R0
    change = np.diff(unit, axis=0) / steps[:, None]
    misfit = np.kron(R0, change) + np.kron(stiffness, unit[1:])
    start = np.kron(stiffness, unit[:1])
    penalty = 0.05 * misfit.T @ np.kron(np.linalg.inv(R0), np.diag(steps)) @ misfit
    penalty += 0.2 * start.T @ np.linalg.solve(R0, start)
    hats = np.column_stack([np.interp(X[:, 2], times, one) for one in unit])
    operator = Operator(reaction=reaction, forcing=source)
    model = Parabolic(COARSE, lambda_s=0.05, lambda_initial=0.2, operator=operator, times=times)
    assert_is_ridge(model.fit(X, Y), products(hats), penalty, known=2 * bool(reaction))


@pytest.mark.parametrize(
    ("make", "pattern"),
    [
        (lambda: STPDE(time_basis=Splines(4)), "1, 2 or 3"),
        (lambda: STPDE(time_basis=Fourier(0)), "period must be a positive"),
        (lambda: STPDE(time_basis=Fourier(1), knots=KNOTS), "has no knots"),
        (lambda: STPDE(COARSE, time_basis=Fourier(1.5)), "2 distinct times of the cycle"),
        (lambda: Parabolic(COARSE, initial=0), "give times too"),
        (lambda: Parabolic(COARSE, initial=[1, 2], times=KNOTS), "one value for each of"),
        (lambda: Parabolic(COARSE, times=[0, 1]), "lie outside the knots"),
    ],
)
def test_refusals(make, pattern):
    with pytest.raises(InputError, match=pattern):
        make().fit(*in_space_time())


def test_the_parabolic_model_can_be_cross_validated_on_scattered_times():
    model = Parabolic(COARSE, lambda_s=0.01, lambda_initial=0.01)
    assert cross_val_score(model, X, Y, cv=3).min() > 0.5
