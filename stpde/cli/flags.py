"""The flags of fit and predict, and the parts from which any subcommand builds its own."""

from argparse import (
    Action,
    ArgumentParser,
    ArgumentTypeError,
    BooleanOptionalAction,
    Namespace,
    _SubParsersAction,
)
from collections.abc import Callable, Sequence
from math import inf
from pathlib import Path
from typing import Any

from stpde.errors import note

Commands = _SubParsersAction


class Store(Action):
    """Keeps the last value, as usual, and in `given` a record of every one."""

    def __call__(
        self, parser: Any, options: Namespace, value: Any, flag: str | None = None
    ) -> None:
        setattr(options, self.dest, value)
        if flag:
            options.given = [*options.given, (self.dest, f"{flag} {value}")]


class Switch(BooleanOptionalAction):
    def __call__(
        self, parser: Any, options: Namespace, value: Any, flag: str | None = None
    ) -> None:
        super().__call__(parser, options, value, flag)
        options.given = [*options.given, (self.dest, flag)]


class Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.register("action", None, Store)
        self.set_defaults(given=[])


def note_repeats(options: Namespace) -> None:
    for name, last in dict(options.given).items():
        if earlier := [flag for other, flag in options.given if other == name][:-1]:
            hint = " For a date in several columns, write --time year,month,day."
            note(f"{last} counts, and not {' or '.join(earlier)}.{hint if name == 'time' else ''}")


def add_command(commands: Commands, name: str, module: str, purpose: str) -> ArgumentParser:
    """A subcommand that the `run` of a module carries out, which is imported only then."""
    added = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
    added.set_defaults(module=module)
    return added


def fit_options(arguments: Sequence[str]) -> Namespace:
    """The options that `stpde fit` would have with these arguments."""
    command = Parser(prog="stpde fit")
    fit_flags(command)
    return command.parse_args(arguments)


def given_flags(options: Namespace) -> set[str]:
    """The options of `stpde fit` that differ from their defaults."""
    defaults = vars(fit_options(["-", "--out", "-"]))
    return {name for name, value in defaults.items() if value != getattr(options, name)}


def fit_flags(command: ArgumentParser) -> None:
    data_flags(command)
    _region_flags(command)
    add = model_flags(command)
    add(
        "--formula",
        metavar="TEXT",
        help="names the columns and the terms, as in 'z ~ gear + s(depth) + (1 | g) + field(x, y)'",
    )
    add(
        "--family",
        choices=[
            *["gaussian", "student", "censored_gaussian", "poisson", "negative_binomial"],
            *["binomial", "gamma", "tweedie"],
        ],
        default="gaussian",
        metavar="NAME",
        help="of the value: gaussian; student for outliers; censored_gaussian for limits such as "
        "<0.5; poisson or negative_binomial for counts; binomial for 0 or 1, or a share of "
        "--weight trials; gamma for amounts, or tweedie if some are zero",
    )
    add("--no-priors", action="store_true", help="fit a formula by plain REML")
    add("--exposure", metavar="COL", help="what a count is out of, such as the population")
    add(
        "--period",
        type=positive,
        metavar="T",
        help="after which the field repeats; in days, for dates",
    )
    add("--weight", metavar="COL", help="a row's noise has variance sigma^2 / weight")
    add("--at", action="append", metavar="TIME", help="a time to map; repeat for more")
    add(
        "--profile",
        action=Switch,
        help="draw the GCV or REML profile (default: up to 3,000 rows)",
    )
    _covariate_flags(
        command, "for the maps, and for the sites if the table lacks it", "for the maps"
    )
    _profile_flags(command)
    reading_flags(command)


def predict_flags(command: ArgumentParser) -> None:
    add = command.add_argument
    add("model", type=Path, metavar="DIR", help="the output of stpde fit, or a saved model")
    add("points", type=Path, nargs="?", metavar="POINTS", help="a table with the fit's columns")
    add("--grid", type=positive, metavar="STEP", help="the side of a cell, in the units of x and y")
    add("--at", action="append", metavar="TIME", help="a time for the grid (default: the data's)")
    add("--level", type=float, metavar="U", help="of the grid, for a model of profiles")
    add("--out", type=Path, metavar="FILE", help="a grid's .tif, .nc or .csv; or the points' .csv")
    add("--no-se", action="store_true", help="leave out the standard errors")
    _covariate_flags(command, "for the grid or the points", "for every cell or point")
    _region_flags(command)
    reading_flags(command)


def data_flags(command: ArgumentParser) -> None:
    add = command.add_argument
    add(
        "data",
        type=Path,
        metavar="DATA",
        help="a table, or points in a GIS or NetCDF file; it may be zipped",
    )
    add("--x", metavar="COL", help="easting or longitude, unless the file has points")
    add("--y", metavar="COL", help="northing or latitude")
    add("--value", metavar="COL", help="the measurement")
    add("--time", metavar="COL", help="numbers, dates or timestamps; or columns, as year,month,day")
    add("--wide", action="store_true", help="the table has a column for each time")
    add(
        "--covariate",
        action="append",
        default=[],
        metavar="COL",
        help="numbers or text; repeat for more",
    )
    add(
        "--factor",
        action="append",
        default=[],
        metavar="COL",
        help="a covariate whose numbers are labels",
    )
    add(
        "--out",
        required=True,
        type=Path,
        metavar="DIR",
        help="a new or empty folder, or an earlier output",
    )
    add = command.add_argument_group("region").add_argument
    add(
        "--boundary",
        action="append",
        type=Path,
        metavar="FILE",
        help="the water: GeoJSON, shapefile, GeoPackage, KML, WKT or vertices; repeat for more",
    )
    add(
        "--land",
        action="append",
        type=Path,
        metavar="FILE",
        help="land to leave out of the boundary, or of the sites' surroundings; repeat for more",
    )
    add("--layer", metavar="NAME", help="of a boundary file that has several")
    add("--land-layer", metavar="NAME", help="likewise, of a file of land")
    add("--crs", help="of x and y, and of a boundary that states none: EPSG:4326, say, or 'planar'")
    add("--outside", choices=["drop", "snap"], help="what to do with sites outside the boundary")


def _covariate_flags(command: ArgumentParser, of_raster: str, of_value: str) -> None:
    group = command.add_argument_group("covariates of a formula; repeat for more")
    for flag, metavar, purpose in [
        ("--raster", "COL=FILE", f"a GeoTIFF or NetCDF file of a column, {of_raster}"),
        ("--set", "COL=VALUE", f"one value of a column, {of_value}"),
    ]:
        group.add_argument(
            flag, action="append", default=[], type=_pair, metavar=metavar, help=purpose
        )


def _region_flags(command: ArgumentParser) -> None:
    add = command.add_argument_group("values over regions or intervals").add_argument
    add(
        "--regions",
        type=Path,
        metavar="FILE",
        help="polygons in place of x and y: GeoJSON, shapefile, GeoPackage or a CSV with WKT",
    )
    add("--key", metavar="COL", help="the table's column that names each row's region")
    add("--region-key", metavar="FIELD", help="the same in the file of regions (default: as --key)")
    add("--region-layer", metavar="NAME", help="of a file of regions that has several")
    add("--until", metavar="COL", help="the end of each row's interval, which starts at its time")
    add("--total", action="store_true", help="values are totals over those, rather than means")


def model_flags(command: ArgumentParser) -> Callable[..., Any]:
    add = command.add_argument_group("model").add_argument
    add(
        "--model",
        choices=["auto", "srpde", "matern_pde", "stpde", "stpde_interaction"],
        help="default: auto, which averages the models that suit the data",
    )
    add(
        "--criterion",
        choices=["reml", "gcv"],
        default="reml",
        help="chooses the smoothing (default: reml)",
    )
    add(
        "--anisotropy",
        choices=["reml", "cascade"],
        help="estimate a direction of least change (cascade: in space only)",
    )
    add("--lambda-s", type=positive, metavar="X", help="fix the smoothing in space")
    add("--lambda-t", type=positive, metavar="X", help="fix the smoothing in time")
    add("--nodes", type=whole(10, 250_000), metavar="N", help="about how many the mesh has")
    add("--knots", type=whole(2, 1000), metavar="N", help="how many, equally spaced in time")
    return add


def _profile_flags(command: ArgumentParser) -> None:
    add = command.add_argument_group("profiles, fitted by F-DCM").add_argument
    add("--along", metavar="COL", help="the position along each profile, such as depth")
    add("--splines", type=whole(4, 40), metavar="N", help="along a profile (default: 10)")
    add("--breaks", type=_numbers, metavar="A,B,C", help="their knots, both ends included")
    add("--hermite", action="store_true", help="fill in sparse profiles first")
    add("--drift", action="store_true", help="give the mean curve a trend in x and y")
    add("--time-step", type=positive, metavar="X", help="round times to this (days, for dates)")
    add("--components", type=whole(1, 4), metavar="N", help="spatial fields (default: 1)")
    add("--nu", type=float, choices=[0.5, 1.5, 2.5], help="their order (default: the likeliest)")
    add("--level", type=float, metavar="U", help="to map (default: the median)")


def reading_flags(command: ArgumentParser) -> None:
    add = command.add_argument_group("reading the table, where it is ambiguous").add_argument
    add("--sheet", metavar="NAME", help="of a workbook; or a layer, or a file in an archive")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")
    add(
        "--missing",
        action="append",
        default=[],
        metavar="TEXT",
        help="a mark for no value, or COL=TEXT for one column's; repeat for more",
    )
    add("--keep-codes", action="store_true", help="take numbers such as -9999 as they stand")
    add(
        "--time-format",
        metavar="FORM",
        help="day-first, month-first, number, or a pattern such as %%d/%%m/%%Y",
    )
    add("--timezone", metavar="ZONE", help="of times that name none, such as Europe/Rome")


def positive(text: str) -> float:
    try:
        if 0 < float(text) < inf:
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"must be a positive number, not {text!r}")


def _pair(text: str) -> tuple[str, str]:
    name, _, value = map(str.strip, text.partition("="))
    if not (name and value):
        raise ArgumentTypeError(f"must be a column, = and its value or file, not {text!r}")
    return name, value


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"must be numbers between commas, not {text!r}") from None


def whole(least: int, most: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) <= most):
            raise ArgumentTypeError(f"must be from {least} to the limit of {most:,}, not {text!r}")
        return int(text)

    return read
