"""The pde term on each back end, against the dense formulas and the presets."""

import numpy as np
import pandas as pd
import pytest
from dense import Dense
from numpy.testing import assert_allclose
from problems import COARSE, KNOTS, in_space, in_space_time
from scipy import linalg

from stpde import SRPDE, STPDE, InputError, Model, Operator, load
from stpde.inference.estimation import Trial

IN_TIME = f"pde(x, y, t, knots={KNOTS.tolist()}"


def table(X, y):
    frame = pd.DataFrame(X, columns=[*"xyt"[: X.shape[1] - 1], "w"])
    group = np.arange(len(y)) % 7
    return frame.assign(g=group, z=y + 0.4 * np.sin(3.0 * group))


def oracle(frame, lambdas, sd, sigma):
    """Of z ~ w + pde + (1 | g): log L, and a function from rows to means and variances."""
    axes = [*"xyt"[: len(lambdas) + 1]]
    knots = KNOTS if "t" in axes else None
    dense = Dense(COARSE, frame[[*axes, "w"]].to_numpy(), frame.z.to_numpy(), knots=knots)
    penalty = sum(value * part for value, part in zip(lambdas, dense.penalties, strict=False))
    # A flat prior on the coefficients of a constant and, in time, of a line from −1 to 1.
    free = np.ones((len(COARSE.nodes), 1))
    if knots is not None:
        greville = np.convolve(np.pad(KNOTS, 2, "edge"), np.ones(3) / 3, "valid")
        free = np.kron(free, np.column_stack([np.ones(7), 2 * greville / 3 - 1]))
    of_prior = np.log(np.linalg.eigvalsh(penalty / sigma**2)[free.shape[1] :]).sum()
    of_prior -= np.linalg.slogdet(free.T @ free)[1] + 14 * np.log(sd)

    def design(rows):
        return np.hstack([rows[["w"]], dense.basis(rows[axes].to_numpy()), np.eye(7)[rows.g]])

    Z, z = design(frame), frame.z.to_numpy()
    Q = linalg.block_diag(0, penalty / sigma**2, np.eye(7) / sd**2)
    H = Z.T @ Z / sigma**2 + Q
    u = np.linalg.solve(H, Z.T @ z / sigma**2)
    score = np.sum((z - Z @ u) ** 2) / sigma**2 + u @ Q @ u + np.linalg.slogdet(H)[1] - of_prior
    score += len(z) * np.log(2 * np.pi * sigma**2) - (1 + free.shape[1]) * np.log(2 * np.pi)
    return -score / 2, lambda rows: (
        design(rows) @ u,
        design(rows) @ np.linalg.solve(H, design(rows).T),
    )


@pytest.mark.parametrize(
    ("backend", "has_time"),
    [("dense", False), ("sparse", False), ("dense", True), ("sparse", True), ("two-level", True)],
)
def test_each_back_end_is_the_oracle(use_solver, backend, has_time):
    use_solver(backend)
    frame = table(*(in_space_time("gaps", 20, 1) if has_time else in_space(60, 1)))
    term = f"{IN_TIME}, lambda_s=0.02, lambda_t=0.3)" if has_time else "pde(x, y, lambda_s=0.02)"
    model = Model(f"z ~ w + {term} + group(g, sd=0.3)", COARSE, priors=False).fit(frame)
    sigma = model.parameters_.estimate["gaussian", "sigma"]
    log_likelihood, posterior = oracle(frame, [0.02, 0.3][: 1 + has_time], 0.3, sigma)
    assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=1e-6)
    new = frame[:6].assign(x=frame.x[6:12].to_numpy() / 3, y=0.1)
    (mean, covariance), (predicted, se) = posterior(new), model.predict(new, return_std=True)
    assert_allclose(predicted, mean, atol=1e-7)
    factor, design = (
        model.fit_.trial.laplace.mode.factor,
        model.fit_.predictor.design(model._rows(new)),
    )
    assert_allclose(factor.variances(design), covariance.diagonal(), 1e-6)
    assert (se**2 >= covariance.diagonal() * (1 - 1e-6)).all()
    assert model.total(new).se.item() == pytest.approx(np.sqrt(covariance.sum()), rel=0.02)
    assert_allclose(np.cov(model.simulate(new, 2000, 0).T), covariance, atol=0.15 * se.max() ** 2)


@pytest.mark.parametrize("backend", ["dense", "sparse"])
@pytest.mark.parametrize(
    ("terms", "family"),
    [
        (f"{IN_TIME}, interaction=True, anisotropy=True) + s(w, k=5)", "gaussian"),
        ("pde(x, y, t, period=4, harmonics=2, penalty='identity') + (1 | g)", "gamma"),
        ("pde(x, y, reaction=1, forcing=2, dirichlet=0.5) + ar1(t)", "student"),
        ("pde(x, y, anisotropy=True) + pde(x, y, by=w)", "poisson"),
    ],
)
def test_the_gradient_is_the_derivative_of_the_score(
    use_solver, backend, terms, family, monkeypatch
):
    use_solver(backend)
    monkeypatch.setattr("stpde.inference.optimiser.Descent._newton_step", lambda _, h, g: 0 * g)
    frame = table(*in_space_time("gaps", 12, 1))
    frame["z"] = np.ceil(np.exp(frame.z / 2))
    fit = Model(f"z ~ {terms}", COARSE, family=family).fit(frame).fit_
    x, direction = fit.trial.x + 0.2, np.cos(np.arange(len(fit.trial.x)))
    before, at, after = (Trial(fit.estimation, x + step * direction) for step in (-1e-4, 0, 1e-4))
    assert at.gradient @ direction == pytest.approx((after.score - before.score) / 2e-4, rel=1e-3)


@pytest.mark.parametrize("backend", ["dense", "two-level"])
def test_it_chooses_as_the_preset_does(use_solver, backend):
    X, y = in_space_time("gaps", 40, 1)
    preset = STPDE(COARSE, criterion="reml").fit(X, y)
    use_solver(backend)
    model = Model("z ~ w + pde(x, y, t)", COARSE).fit(frame := table(X, y).assign(z=y))
    tolerance = 0.01 if backend == "dense" else 0.3
    assert_allclose(model.parameters_.estimate.iloc[:2], preset.estimate_.lambdas, tolerance)
    assert_allclose(model.predict(frame), preset.predict(X), atol=tolerance / 5)
    assert list(model.coefficients_.index) == ["w"]


def test_an_operator_and_its_own_level_survive_saving(tmp_path):
    X, y = in_space(60, 1)
    frame, operator = table(X, y).assign(z=y + 100), Operator(advection=[1, 0.5])
    formula = "z ~ w + pde(x, y, lambda_s=0.05, advection=[1, 0.5])"
    Model(formula, COARSE).fit(frame).save(tmp_path / "model")
    model, preset = load(tmp_path / "model"), SRPDE(COARSE, lambda_s=0.05, operator=operator)
    assert_allclose(model.predict(frame), preset.fit(X, y + 100).predict(X), atol=1e-8)
    field = model.predict(frame, terms="pde(x, y)")
    assert_allclose(field, preset.field(X[:, :2]), atol=1e-7)
    assert np.isnan(model.predict({"x": [1.5], "y": [1.5], "w": [0]})).all()


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("pde(x, y, knots=[0, 3])", "knots needs a time"),
        ("pde(x, y, sd=1)", "no sd"),
        ("pde(x, y, anisotropy=True, reaction=1)", "not both"),
        ("pde(x, y, t, knots=[0, 1])", "outside its mesh or its knots"),
        ("t + pde(x, y, t)", "t cannot be told apart"),
        ("pde(x, y, t, lambda_st=1)", "no option 'lambda_st'"),
    ],
)
def test_refusals(terms, message):
    with pytest.raises(InputError, match=message):
        Model(f"z ~ {terms}", COARSE).fit(table(*in_space_time("panel", 8, 1)))
