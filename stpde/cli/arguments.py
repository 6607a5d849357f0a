"""The commands and their flags. Each command names the module whose `run` carries it out."""

from argparse import (
    REMAINDER,
    Action,
    ArgumentParser,
    ArgumentTypeError,
    BooleanOptionalAction,
    Namespace,
)
from collections.abc import Callable
from math import inf
from pathlib import Path
from typing import Any

from stpde.errors import note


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


def parser() -> ArgumentParser:
    top = Parser(
        prog="stpde",
        description="Estimate a field from scattered data, over a region whose shape matters.",
    )
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, module: str, purpose: str) -> ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        added.set_defaults(module=module)
        return added

    fit = command("fit", "stpde.cli.fit", "fit a table of measurements, and draw its map")
    _data_flags(fit)
    _region_flags(fit)
    add = _model_flags(fit)
    add(
        "--family",
        choices=["gaussian", "poisson", "binomial", "gamma"],
        default="gaussian",
        help="of the value: poisson for counts; binomial for 0 or 1, or a share of --weight trials",
    )
    add("--exposure", metavar="COL", help="what a count is out of, such as the population")
    add(
        "--period",
        type=_positive,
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
    _profile_flags(fit)
    _reading_flags(fit)

    predict = command("predict", "stpde.cli.predict", "predict at points, or on a grid")
    add = predict.add_argument
    add("model", type=Path, metavar="DIR", help="the output of stpde fit, or a saved model")
    add("points", type=Path, nargs="?", metavar="POINTS", help="a table with the fit's columns")
    add(
        "--grid", type=_positive, metavar="STEP", help="the side of a cell, in the units of x and y"
    )
    add("--at", action="append", metavar="TIME", help="a time for the grid (default: the data's)")
    add("--level", type=float, metavar="U", help="of the grid, for a model of profiles")
    add("--out", type=Path, metavar="FILE", help="a grid's .tif, .nc or .csv; or the points' .csv")
    add("--no-se", action="store_true", help="leave out the standard errors")
    _region_flags(predict)
    _reading_flags(predict)

    compare = command(
        "compare", "simulations.commands.compare", "cross-validate methods on a table"
    )
    _data_flags(compare)
    add = compare.add_argument_group("comparison").add_argument
    add(
        "--methods",
        metavar="A,B,C",
        help="default: all that apply; stpde_fit is what stpde fit does",
    )
    add("--plugin", action="append", default=[], type=Path, metavar="FILE", help="more methods")
    add(
        "--by",
        choices=["site", "space", "time"],
        default="site",
        help="hold out random sites (default), blocks in space, or blocks in time",
    )
    add("--folds", type=_whole(2, 1000), default=10, metavar="K", help="default: 10")
    add("--seed", type=_whole(0, 2**32 - 1), default=0, help="of the folds (default: 0)")
    _model_flags(compare)
    _reading_flags(compare)
    compare.set_defaults(weight=None, family="gaussian", exposure=None, period=None, along=None)
    compare.set_defaults(regions=None, key=None, region_key=None, until=None, total=False)

    methods = command("methods", "simulations.commands.listing", "list the methods and studies")
    add = methods.add_argument
    add("--plugin", action="append", default=[], type=Path, metavar="FILE", help="more methods")

    check = command(
        "check", "simulations.commands.check", "try a new method or study on small samples"
    )
    add = check.add_argument
    add("file", type=Path, metavar="FILE", help="a Python file of methods or studies")
    add("--time-limit", type=_positive, default=60, metavar="S", help="for one fit (default: 60)")

    data = command("data", "simulations.commands.data", "fetch real data sets for the benchmark")
    actions = data.add_subparsers(required=True, dest="action", metavar="ACTION")
    fetch = actions.add_parser(
        "fetch", help="download sets from their publishers, and prepare them"
    )
    add = fetch.add_argument
    add("names", nargs="*", metavar="NAME", help="default: all that stpde data list names")
    add("--mirror", type=_url, metavar="URL", help="a server of OWNER/REPOSITORY/COMMIT/PATH")
    for action in (fetch, actions.add_parser("list", help="name the sets, and those at hand")):
        action.add_argument(
            "--to",
            type=Path,
            metavar="DIR",
            help="holds a folder for each set (default: $STPDE_DATA, or your data folder)",
        )

    # With no prefix of its own, it takes every flag as an argument to pass on.
    bench = commands.add_parser(
        "bench", help="run the benchmark, with Snakemake's arguments", prefix_chars="\0"
    )
    bench.add_argument("arguments", nargs=REMAINDER)
    bench.set_defaults(module="simulations.commands.bench")
    return top


def _data_flags(command: ArgumentParser) -> None:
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


def _model_flags(command: ArgumentParser) -> Callable[..., Any]:
    add = command.add_argument_group("model").add_argument
    add(
        "--model",
        choices=["srpde", "matern_pde", "stpde", "stpde_interaction"],
        help="default: chosen by how well each predicts held-out sites",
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
    add("--lambda-s", type=_positive, metavar="X", help="fix the smoothing in space")
    add("--lambda-t", type=_positive, metavar="X", help="fix the smoothing in time")
    add("--nodes", type=_whole(10, 250_000), metavar="N", help="about how many the mesh has")
    add("--knots", type=_whole(2, 1000), metavar="N", help="how many, equally spaced in time")
    return add


def _profile_flags(command: ArgumentParser) -> None:
    add = command.add_argument_group("profiles, fitted by F-DCM").add_argument
    add("--along", metavar="COL", help="the position along each profile, such as depth")
    add("--splines", type=_whole(4, 40), metavar="N", help="along a profile (default: 10)")
    add("--breaks", type=_numbers, metavar="A,B,C", help="their knots, both ends included")
    add("--hermite", action="store_true", help="fill in sparse profiles first")
    add("--drift", action="store_true", help="give the mean curve a trend in x and y")
    add("--time-step", type=_positive, metavar="X", help="round times to this (days, for dates)")
    add("--components", type=_whole(1, 4), metavar="N", help="spatial fields (default: 1)")
    add("--nu", type=float, choices=[0.5, 1.5, 2.5], help="their order (default: the likeliest)")
    add("--level", type=float, metavar="U", help="to map (default: the median)")


def _reading_flags(command: ArgumentParser) -> None:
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


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < inf:
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"must be a positive number, not {text!r}")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"must be numbers between commas, not {text!r}") from None


def _url(text: str) -> str:
    if not text.startswith(("http://", "https://")):
        raise ArgumentTypeError(f"must start with http:// or https://, not {text!r}")
    return text


def _whole(least: int, most: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) <= most):
            raise ArgumentTypeError(f"must be from {least} to the limit of {most:,}, not {text!r}")
        return int(text)

    return read
