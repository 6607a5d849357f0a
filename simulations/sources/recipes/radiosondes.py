"""Temperature profiles over Europe, from the weather balloons of January 2015."""

from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd
from scipy.io import loadmat

from simulations.sources.source import Prepared, Source, pinned

FILES = pinned(
    "graspa-group/d-stem",
    "010ce2e2dfb85ed32500a3c986435d015eb41bc3",
    {
        "Demo/f-HDGM/Radiosonde/Data/RAOB.mat": (
            "2488383ed891132961b99e5ba68774a2ce2b33ddb59480a353c9dfcbb96802dd"
        ),
    },
)


def prepare(workspace: Path) -> Prepared:
    launches = _read_table(workspace).query("lat > 35 and -15 < lon < 35")
    launches = launches[launches.duplicated(["lat", "lon"], keep=False)]
    number = launches.groupby(["lat", "lon"]).ngroup() + 1
    launches.insert(0, "station", number.map("S{:02}".format))
    table = launches.explode(["pressure", "temperature"]).infer_objects().dropna()
    # The source holds single-precision numbers, whose further digits are noise.
    table = table.round({"lon": 4, "lat": 4, "pressure": 2, "temperature": 2})
    return Prepared(table.sort_values(["station", "time", "pressure"]))


def _read_table(workspace: Path) -> pd.DataFrame:
    """A row for each launch, with arrays of pressure and temperature."""
    cells = _object_cells(workspace)
    milliseconds, columns, names = cells[2], cells[3].ravel(), cells[8].ravel()
    column = {name.item(): values.ravel() for name, values in zip(names, columns, strict=True)}
    table = {
        "lon": column["X_coordinate"],
        "lat": column["Y_coordinate"],
        "time": pd.to_datetime(milliseconds.ravel(), unit="ms").strftime("%Y-%m-%dT%H:%M"),
        "pressure": [levels.ravel() for levels in column["X_h_Pressure"]],
        "temperature": [levels.ravel() for levels in column["Y"]],
    }
    return pd.DataFrame(table)


def _object_cells(workspace: Path) -> Any:
    """The contents of MATLAB's objects, such as tables, which SciPy leaves as raw bytes.

    After an 8-byte header they are one more variable, which SciPy reads once it has a name.
    """
    variable = bytearray(loadmat(workspace)["__function_workspace__"].tobytes()[8:])
    variable[40:48] = b"\x01\x00\x01\x00w\x00\x00\x00"  # the name "w", in place of the empty one
    named = BytesIO(workspace.read_bytes()[:128] + variable)
    return loadmat(named)["w"]["MCOS"].item().item()[-1].ravel()


SOURCES = [
    Source(
        "radiosondes",
        "Temperature against pressure over Europe, January 2015 (K); for profiles=DIR",
        FILES,
        prepare,
        None,
        citation="Wang, Finazzi and Fassò, D-STEM v2",
        licence="GPL-2",
    )
]
