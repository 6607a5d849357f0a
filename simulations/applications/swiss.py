"""Swiss rainfall on 8 May 1986: its anisotropy, the effect of elevation, and the SIC97 contest."""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy.special import ndtr

from competitors import Sample
from simulations.claims import LEVEL, verdict_row
from simulations.figures.saving import save_figure
from simulations.figures.swiss import rainfall_map
from simulations.scoring import Batch
from simulations.study import Replicate
from stpde import SRPDE
from stpde.io.tables import write_csv


def analyse(observations: Path, folder: Path) -> None:
    """The analysis of all 467 stations in Bernardi's thesis."""
    data = _read(observations)
    models = {
        method: _model(method).fit(data[["x", "y"]], data["rainfall"])
        for method in ["cascade", "reml"]
    }
    table = pd.DataFrame([_describe(method, model, data) for method, model in models.items()])
    write_csv(table, folder / "anisotropy.csv")
    write_csv(_claims(table.iloc[0]), folder / "claims.csv")
    save_figure(rainfall_map(models["cascade"], data), folder / "map.png")


def contest(observations: Path) -> Batch:
    """The 367 stations from the other 100, in tenths of a millimetre."""
    data = _read(observations)
    sites, tenths = data[["x", "y"]].to_numpy(), 10 * data["rainfall"].to_numpy()
    given = (data["split"] == "fit").to_numpy()
    frame = shapely.multipoints(sites).convex_hull.buffer(15, quad_segs=4)
    sample = Sample(sites[given], tenths[given], frame, has_time=False, has_boundary=False)
    return Batch("swiss", sites[~given], [Replicate(0, sample, tenths[~given])], held_out=True)


def _read(observations: Path) -> pd.DataFrame:
    data = pd.read_csv(observations)
    data[["x", "y", "elevation"]] /= 1000
    data["rainfall"] /= 10  # so kilometres and millimetres
    return data


def _model(method: str) -> SRPDE:
    return SRPDE(anisotropy=method, criterion="reml" if method == "reml" else "gcv")


def _describe(method: str, model: SRPDE, data: pd.DataFrame) -> dict[str, object]:
    """The fit without elevation, and a Wald test of elevation in a fit with it."""
    fuller = _model(method).fit(data[["x", "y", "elevation"]], data["rainfall"])
    beta, se = fuller.beta_[0], fuller.beta_se_[0]
    return {
        "method": method,
        "degrees_north_of_east": np.degrees(model.angle_),
        "axis_ratio": model.axis_ratio_,
        "edf": model.edf_,
        "elevation_mm_per_km": beta,
        "elevation_se": se,
        "elevation_p_value": 2 * ndtr(-abs(beta / se)),
    }


def _claims(cascade: pd.Series) -> pd.DataFrame:
    degrees, p_value = cascade["degrees_north_of_east"], cascade["elevation_p_value"]
    direction = verdict_row(
        "swiss",
        "the anisotropy runs from north-east to south-west",
        abs(degrees - 45) < 22.5,
        f"{degrees:.0f} degrees north of east, with an axis ratio of {cascade['axis_ratio']:.1f}",
    )
    elevation = verdict_row(
        "swiss",
        "elevation is not significant",
        p_value >= LEVEL,
        f"effect {cascade['elevation_mm_per_km']:.2f} mm per km, standard error "
        f"{cascade['elevation_se']:.2f}; Wald p = {p_value:.2g}",
    )
    return pd.DataFrame([direction, elevation])
