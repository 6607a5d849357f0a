"""Analyses of real data.

Each is a module of the same name with `analyse(*files, folder)`. One with a contest also has
`contest(*files)`, which gives the batch on which the methods are raced.
"""

from typing import NamedTuple


class Application(NamedTuple):
    description: str
    files: tuple[str, ...]  # in examples/; or if not `shipped`, in the folder that the config names
    outputs: tuple[str, ...]
    shipped: bool = True
    has_contest: bool = True
    has_time: bool = False
    offers: tuple[str, ...] = ()
    setting: str | None = None  # the config's key for its folder, if that is not its name


APPLICATIONS = {
    "swiss": Application(
        "Swiss rainfall: 100 stations to fit and 367 to predict, in tenths of a millimetre",
        ("swiss_rainfall.csv",),
        ("claims.csv", "anisotropy.csv", "map.png"),
    ),
    "pm10": Application(
        "daily PM10 in Germany, at a quarter of the stations from the others, in µg/m³",
        ("pm10.csv",),
        ("map.png",),
        has_time=True,
        offers=("daily",),
    ),
    "venice": Application(
        "waste per resident in the province of Venice, against tourist beds",
        ("observations.csv", "boundary.geojson"),
        ("claims.csv", "beta.csv", "maps.png", "towns.png"),
        shipped=False,
        has_contest=False,
    ),
    "radiosondes": Application(
        "temperature against pressure, at a third of the stations from the others, in kelvin",
        ("observations.csv",),
        ("indices.csv", "bands.csv", "bands.png", "effects.png", "map.png", "profiles.png"),
        shipped=False,
        has_time=True,
        offers=("profiles", "geographic"),
        setting="profiles",
    ),
}
