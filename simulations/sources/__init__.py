"""Real data sets that may not ship with the package, and how each is made from its origin.

The workflow imports this module at every start, so it imports nothing heavy.
"""

import os
from pathlib import Path

from platformdirs import user_data_path

# The sets of the league. The radiosondes are fetched too, but are profiles, and raced apart.
FETCHABLE = (
    "aral",
    "archipelago",
    "chesapeake_chla",
    "chesapeake_n",
    "chesapeake_p",
    "chesapeake_tss",
    "heaton",
    "kattegat",
    "longlake",
    "mack",
    "noaa",
    "parana",
    "pcod",
    "peconic",
    "venice",
    "victoria",
)


def data_home() -> Path:
    """The folder of fetched sets: $STPDE_DATA, or else the user's own data folder."""
    if chosen := os.environ.get("STPDE_DATA"):
        return Path(chosen).expanduser()
    return user_data_path("stpde", appauthor=False)
