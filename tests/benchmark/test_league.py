"""Data sets as folders, their folds, and the standings, against sums done by hand."""

import numpy as np
import pandas as pd
import pytest
import shapely
import yaml
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from competitors import Method, find_methods
from simulations.claims import Beats
from simulations.league.datasets import RealData, find_datasets, our_datasets
from simulations.league.race import TASKS, score_race
from simulations.league.reading import race_of
from simulations.league.standings import COLUMNS, divisions, league
from simulations.run.plan import Plan
from simulations.studies.anisotropic import STUDIES
from simulations.tables import held_out_ratios, scores_table
from simulations.trial import InProcess
from stpde import InputError
from stpde.arrays import distinct_sites


def panel(n_sites=20, n_times=8, seed=0):
    rng = np.random.default_rng(seed)
    x, y = np.repeat(100 + 900 * rng.random((2, n_sites)), n_times, axis=1)
    t = np.tile(np.arange(n_times), n_sites)
    return pd.DataFrame({"e": x, "n": y, "t": t, "z": x / 300 + t + rng.normal(size=len(t))})


def folder(parent, table, name="mine", **settings):
    (parent / name).mkdir(exist_ok=True)
    table.to_csv(parent / name / "observations.csv", index=False)
    keys = {"x": "e", "y": "n", "value": "z"} | settings
    (parent / name / "dataset.yaml").write_text(yaml.safe_dump(keys))
    return RealData(parent / name)


class Level(Method):
    shift = 0

    def fit(self, sample):
        self.level = sample.y.mean() + self.shift

    def predict(self, X):
        return np.full(len(X), self.level)

    def predict_se(self, X):
        return np.full(len(X), 3.0)

    def noise_variance(self):
        return 16


class Off(Level):
    shift = 2


class Fickle(Level):
    def predict(self, X):
        return super().predict(X) * (np.nan if X[:, 2].min() == 7 else 1)


@given(st.integers(6, 25), st.integers(4, 12), st.integers(2, 6), st.integers(0, 99))
def test_each_task_holds_out_what_it_says(tmp_path_factory, n_sites, n_times, n_folds, seed):
    table = panel(n_sites, n_times, seed)
    race = race_of(folder(tmp_path_factory.mktemp("sets"), table, time="t"), range(2), n_folds)
    site, time = distinct_sites(race.sample.X)[1], race.sample.X[:, 2]
    counts = {task: np.zeros(len(site), dtype=int) for task in TASKS}
    for task, _, _, fitted, held in race.folds:
        assert held.any() and not (fitted & held).any()
        known = np.isin(site[held], site[fitted])
        assert not known.any() if task == "sites" else known.all()
        assert task != "forecast" or time[fitted].max() < time[held].min()
        counts[task] += held
    assert (counts["sites"] == 2).all() and counts["gaps"].max() == 2
    assert counts["gaps"][(time > 0) & (time < n_times - 1)].min() == 2
    assert counts["forecast"].max() == 1 and counts["forecast"][time == n_times - 1].all()


def test_repeats_differ_and_depend_on_no_batch(tmp_path):
    data = folder(tmp_path, panel(30, 1))
    both, second = (race_of(data, repeats, 5).folds for repeats in [range(2), range(1, 2)])
    assert {fold.task for fold in both} == {"sites"}
    assert not np.array_equal(both[0].held, both[5].held)
    assert np.array_equal([fold.held for fold in both[5:]], [fold.held for fold in second])


def test_new_sites_at_every_time_leave_no_gaps_to_fill(tmp_path):
    table = panel(80, 1).assign(t=np.arange(80) % 4)
    folds = race_of(folder(tmp_path, table, time="t"), range(1), 5).folds
    assert {fold.task for fold in folds} == {"sites", "forecast"}


@pytest.mark.parametrize(
    ("split", "task", "sizes"),
    [
        (lambda it: it.index // 8 % 3 - 1, "sites", [56, 48]),
        (lambda it: np.array(["NA", "10", "9"])[it.index // 8 % 3], "sites", [48, 56]),
        (lambda it: np.array(["-1", "a", "b"])[it.index // 8 % 3], "sites", [56, 48]),
        (lambda it: np.array(["train", "val", "test"])[it.index // 8 % 3], "sites", [104]),
        (lambda it: np.where(it.index < 24, "Test", "train"), "sites", [24]),
        (lambda it: np.where(it.t > 5, "validation", "fit"), "forecast", [40]),
        (lambda it: np.where(it.index % 3, "a", "b"), "gaps", [106, 54]),
    ],
)
def test_a_given_split_is_followed(tmp_path, split, task, sizes):
    data = folder(tmp_path, panel().assign(part=split), time="t", split="part")
    folds = race_of(data, range(1), 5).folds
    assert [(fold.task, fold.held.sum()) for fold in folds] == [(task, size) for size in sizes]


def test_a_split_of_true_and_false_is_refused(tmp_path):
    with pytest.raises(InputError, match="fitted or held out"):
        race_of(
            folder(tmp_path, panel().assign(part=lambda it: it.t > 2), split="part"), range(1), 5
        )


def test_dropped_rows_are_noted(tmp_path):
    table = panel().assign(z=lambda it: it.z.where(it.index > 2))
    assert "Dropped 3 observations" in race_of(folder(tmp_path, table), range(1), 5).notes[0]


def test_a_method_may_keep_its_own_noise_variance():
    method = Level()
    method.noise_variance = 2.0
    assert method.predict_sd(np.zeros((1, 2))) is None


def test_a_boundary_is_found_and_covariates_may_be_text(tmp_path):
    table = panel(30, 1).assign(bed=["mud", "sand", "rock"] * 10)
    data = folder(tmp_path, table, covariates="bed", crs=32632)
    (data.folder / "shore.wkt").write_text(shapely.box(0, 0, 1000, 1000).wkt)
    sample = race_of(data, range(1), 3).sample
    assert sample.has_boundary and sample.domain.area == pytest.approx(1e6)
    assert sample.covariates.shape == (30, 2) and data.files[-1].name == "shore.wkt"
    (data.folder / "land.wkt").write_text(shapely.box(-10, -10, 1010, 50).wkt)
    assert race_of(data, range(1), 3).sample.domain.area == pytest.approx(0.95e6)
    assert data.files[-1].name == "land.wkt"


def test_the_standings_are_sums_over_all_held_out_rows(tmp_path):
    race = race_of(folder(tmp_path, panel(), time="t"), range(2), 3)
    rows, squares = [], {}
    for method in [Off, Level, Fickle]:
        own, squares["mine", method.__name__] = score_race(
            race, method.__name__, InProcess(method), quiet=True
        )
        rows += own
    table = league(scores_table(rows), squares, ["mine"])
    assert list(table)[: len(COLUMNS)] == COLUMNS
    table = table.set_index(["task", "method"])
    y, site = race.sample.y, distinct_sites(race.sample.X)[1]
    for task in TASKS:
        folds = [fold for fold in race.folds if fold.task == task]
        errors = np.concatenate([y[fold.fitted].mean() - y[fold.held] for fold in folds])
        z = errors / 5
        crps = 5 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
        expected = [np.sqrt(np.mean(errors**2)), abs(errors).mean(), crps.mean()]
        assert_allclose(table.loc[(task, "Level"), ["rmse", "mae", "crps"]].astype(float), expected)
        assert table.coverage[task, "Level"] == pytest.approx(np.mean(abs(z) < 1.96))
        at = np.concatenate([site[fold.held] for fold in folds])
        ratios = held_out_ratios({"Level": errors, "Off": errors + 2}, at)
        assert_allclose(table.loc[task].loc[ratios.index, ratios.columns], ratios)
    # It failed one forecast, so it is not ranked on the easier rest.
    fickle = table.loc[("forecast", "Fickle")]
    assert [fickle.n_ok, fickle.n_failed] == [2, 1] and fickle[["rmse", "ratio"]].isna().all()


def test_the_mean_over_sets_is_geometric_and_keeps_the_kinds_apart():
    rmse = {"a": [1, 2], "b": [1, 8], "timed": [3, 1]}
    rows = [
        {"study": name, "task": "sites", "method": method, "n": 1, "status": "ok", "rmse": value}
        for name, values in rmse.items()
        for method, value in zip("uv", values, strict=True)
    ]
    squares = {(row["study"], row["method"]): np.full((3, 1), row["rmse"] ** 2) for row in rows}
    table = league(scores_table(rows), squares, ["timed"]).query("method == 'v'")
    assert_allclose(table[["mean_ratio", "n_sets"]], [[4, 2], [4, 2], [1, 1]])
    # One that ran only where it was best does not lead.
    rows.append(rows[0] | {"method": "picky", "rmse": 0.5})
    squares["a", "picky"] = np.full((3, 1), 0.25)
    ranked = divisions(league(scores_table(rows), squares, ["timed"]), ["timed"])
    assert list(ranked["In space: new sites"].method.unique()) == ["u", "v", "picky"]


@pytest.mark.parametrize(
    ("settings", "pattern"),
    [
        ({"value": None}, "'value' is a required"),
        ({"covariate": ["t"]}, "Did you mean 'covariates'"),
        ({"family": "normal"}, "family: 'normal' is not one of"),
        ({"boundary": "lake.geojson"}, "has no lake.geojson"),
        ({"value": "zz"}, "The data set mine: .*'zz'"),
        ({"value": False}, "Put it in quotes"),
        ({"split": "part"}, "'part'"),
        ({"family": "poisson"}, "must be zero or more"),
    ],
)
def test_a_faulty_set_names_the_cause(tmp_path, settings, pattern):
    with pytest.raises(InputError, match=pattern):
        race_of(folder(tmp_path, panel(), **settings), range(1), 5)


def test_finding_sets(tmp_path):
    with pytest.raises(InputError, match=r"any folder in it has a dataset\.yaml"):
        find_datasets([tmp_path])
    folder(tmp_path, panel(), "colorado")
    (folder(tmp_path, panel(), "bare").folder / "dataset.yaml").unlink()
    plan = Plan({"datasets": [str(tmp_path)]})
    assert plan.datasets["colorado"].folder == tmp_path / "colorado"
    assert "bare is left out" in plan.notes and plan.notes.count("stpde data fetch") == 1
    assert "mean" in plan.methods("league/swiss") and "mean" not in plan.methods("holed")
    folder(tmp_path, panel(), "roads")
    with pytest.raises(InputError, match="taken by a study"):
        Plan({"datasets": [str(tmp_path)]})


def test_a_redundant_method_enters_when_named():
    usual, named = Plan({}), Plan({"also": ["stpde_identity", "gam"]})
    for race, method in [("league/pm10", "stpde_identity"), ("matern_covariate", "gam")]:
        assert method not in usual.methods(race) and method in named.methods(race)
    assert "stpde_identity" in usual.methods("pm10") and "gam" in usual.methods("matern")
    assert set(usual.methods("matern_covariate")) == {
        "srpde_cascade",
        "stpde_auto",
        *(claim.loser for claim in STUDIES[1].claims if isinstance(claim, Beats)),
    }


def test_an_absent_set_says_how_to_get_it():
    assert "`stpde data fetch aral`" in Plan({"studies": ["aral", "narain"]}).notes
    with pytest.raises(InputError, match="stpde data fetch heaton"):
        Plan({"studies": ["heaton"]})


def test_every_shipped_set_reads_and_credits_its_source():
    sets = our_datasets()
    assert sorted(sets) == ["colorado", "narain", "ozone2", "pm10", "swiss"]
    for data in sets.values():
        assert len(race_of(data, range(1), 5).sample.y) == data.n_rows
        assert data.about["citation"] and data.about["licence"]


def test_our_methods_take_the_family_and_hold_their_last_field(tmp_path):
    table = panel(25, 5)
    table["z"] = np.random.default_rng(0).poisson(np.exp(1 + table.e / 500))
    sample = race_of(folder(tmp_path, table, time="t", family="poisson"), range(1), 2).sample
    method = find_methods()["stpde_reml"]()
    method.fit(sample)
    last = sample.X[sample.X[:, 2] == 4]
    assert_allclose(method.predict(last + [0, 0, 9]), method.predict(last))
    assert_allclose(
        method.predict_sd(last) ** 2, method.predict(last) + method.predict_se(last) ** 2
    )
