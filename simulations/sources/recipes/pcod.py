"""The last four trawl surveys of Pacific cod in Queen Charlotte Sound, each at new sites."""

from pathlib import Path

import numpy as np

from simulations.sources.formats import read_r
from simulations.sources.source import Prepared, Source, pinned

FILES = pinned(
    "cran/sdmTMB",
    "6fb90212ef9ef53ab84e8b5b8849087bf5654683",
    {
        "data/pcod.rda": "b38b59dafb75b10c5008d01f8dcf9aace4002edf3a5e1f4699f760a63d75ec6c",
    },
)


def prepare(surveys: Path) -> Prepared:
    tows = read_r(surveys)["pcod"].query("year >= 2011").rename(columns={"X": "x", "Y": "y"})
    table = tows[["x", "y", "year", "depth_scaled", "depth_scaled2", "density"]]
    return Prepared(table.assign(log_density=np.log1p(table["density"])))


SOURCES = [
    Source(
        "pcod",
        "Pacific cod in Queen Charlotte Sound, 2011-17 (log of 1 + kg per km²)",
        FILES,
        prepare,
        {
            "x": "x",
            "y": "y",
            "value": "log_density",
            "time": "year",
            "covariates": ["depth_scaled", "depth_scaled2"],
        },
        citation="Fisheries and Oceans Canada; Anderson et al., the R package sdmTMB",
        licence="GPL-3",
    )
]
