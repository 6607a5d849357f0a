"""Each refusal is a ValueError that names its cause."""

import numpy as np
import pandas as pd
import pytest
import shapely
from problems import COARSE, ELL, in_space_time

from stpde import SRPDE, STPDE, InputError, Mesh

X, y = in_space_time(n_covariates=1)
FRAME = pd.DataFrame(X, columns=["x", "y", "t", "rain"])


def refuses(pattern):
    assert issubclass(InputError, ValueError)
    return pytest.raises(InputError, match=pattern)


def changed(array, index, value):
    copy = np.array(array)
    copy[index] = value
    return copy


@pytest.mark.parametrize(
    ("arguments", "pattern"),
    [
        ((changed(X, ([3, 7], 3), np.nan), y), "column 3.*NaN.*rows 3, 7"),
        ((FRAME.assign(t=changed(X[:, 2], 5, np.inf)), y), "column 't'.*infinity.*row 5"),
        ((X, changed(y, slice(9), np.nan)), "y has NaN.*rows 0, 1, 2, 3, 4 and 4 more"),
        ((X, np.ma.masked_equal(y, y[4])), "y has NaN.*row 4"),
        ((X, y[1:]), "one value for each of 125 rows"),
        ((X, y * 1j), "complex"),
        ((X[:, :2], y), "needs the columns x, y, t"),
        ((X[:, 0], y), "a row for each point"),
        ((X[:0], y[:0]), "no rows"),
        ((X[:3], y[:3]), "Found 3 observation.*at least 4"),
        ((FRAME.assign(rain="wet"), y), "column 'rain'.*numbers"),
        ((FRAME.assign(t=pd.to_datetime(FRAME.t, unit="D", utc=True)), y), "column 't'.*dates"),
        ((X, y, changed(np.ones(125), 2, -1)), "negative in row 2"),
        ((X, y, np.zeros(125)), "Every sample_weight is zero"),
        ((FRAME.assign(t=4), y), "1 distinct time; at least 2"),
        ((changed(X, (8, 0), 2.5), y), r"row 8 lie outside.*distance.*mesh.contains.*mesh.snap"),
        ((changed(X, (8, slice(2)), 0.5), y), r"row 8 .*in a hole.*up to 0\.1\."),
        ((FRAME.assign(level=0.1), y), "'level' cannot be told apart"),
        ((FRAME.assign(year=2000 + 3 * FRAME.t), y), "'year' cannot be told apart"),
        ((FRAME.assign(inches=FRAME.rain / 25.4), y), "'inches' cannot be told apart"),
    ],
)
def test_bad_data(arguments, pattern):
    with refuses(pattern):
        STPDE(COARSE).fit(*arguments)


@pytest.mark.parametrize(
    ("settings", "pattern"),
    [
        ({"lambda_s": 0}, "lambda_s must be a positive"),
        ({"lambda_t": np.nan}, "lambda_t must be a positive"),
        ({"lambda_t": [1, 2]}, "lambda_t must be a positive"),
        ({"criterion": "aic"}, "'gcv' or 'reml'"),
        ({"penalty": "lumped"}, "'mass' or 'identity'"),
        ({"time_quadrature": 2}, "time_quadrature"),
        ({"time_quadrature": 3, "knots": [0, 3]}, "time_quadrature.*from 4"),
        ({"knots": 5}, "break points"),
        ({"knots": [0, 1, 1, 3]}, "1 is repeated"),
        ({"knots": [0, 1, 2]}, "outside the knots, which run from 0 to 2"),
        ({"knots": np.linspace(0, 3, 5000)}, "2 to 1,000"),
        ({"mesh": ELL}, "Mesh.from_polygon"),
    ],
)
def test_bad_settings(settings, pattern):
    with refuses(pattern):
        STPDE(COARSE).set_params(**settings).fit(X, y)


def test_bad_questions():
    model = STPDE(COARSE).fit(FRAME, y)
    for call, pattern in [
        (lambda: model.predict(X[:, :3]), r"4 columns \(x, y, t and 1 covariate"),
        (lambda: model.predict(FRAME.drop(columns="rain")), "lacks the columns.*rain"),
        (lambda: model.predict(changed(X, (1, 0), np.nan)), "NaN.*row 1"),
        (lambda: model.field_se(FRAME, kind="bayes"), "'posterior' or 'sampling'"),
        (lambda: model.field_interval(FRAME, level=95), "between 0 and 1"),
        (lambda: model.field_covariance(np.zeros((20_000, 3))), "in parts"),
    ]:
        with refuses(pattern):
            call()


def test_a_piece_with_data_needs_two_times():
    mesh = Mesh.from_polygon(ELL | shapely.box(5, 5, 6, 6), 0.1)
    with refuses(r"piece of the mesh around \(5\.\d+, 5\.\d+\).*1 distinct time; at least 2"):
        STPDE(mesh).fit(changed(X, (0, slice(2)), 5.5), y)


def test_one_site_gives_no_default_mesh():
    with refuses("1 distinct site.*at least 2"):
        SRPDE().fit(np.ones((5, 2)), np.arange(5))


def test_problems_past_the_limits():
    with refuses("nodes, and the limit in space-time is 6,000"):
        STPDE(Mesh.from_polygon(ELL, 2e-4)).fit(X, y)
    with refuses("rows, and the limit is 10,000,000"):
        SRPDE().fit(np.broadcast_to(0.0, (10**9, 2)), y)
