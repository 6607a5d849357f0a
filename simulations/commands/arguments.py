"""Adds the benchmark's subcommands to `stpde`, which finds this module by its entry point.

Every run of the command imports it, even for --help, so it must import nothing slow.
"""

from argparse import REMAINDER, ArgumentParser, ArgumentTypeError
from pathlib import Path

from stpde.cli.flags import (
    Commands,
    add_command,
    data_flags,
    model_flags,
    positive,
    reading_flags,
    whole,
)


def add_commands(commands: Commands) -> None:
    for name, module, purpose, add_flags in [
        ("compare", "compare", "cross-validate methods on a table", _compare_flags),
        ("methods", "listing", "list the methods and studies", _methods_flags),
        ("check", "check", "try a new method or study on small samples", _check_flags),
        ("data", "data", "fetch real data sets for the benchmark", _data_actions),
    ]:
        add_flags(add_command(commands, name, f"simulations.commands.{module}", purpose))
    # With no prefix of its own, it takes every flag as an argument to pass on.
    bench = commands.add_parser(
        "bench", help="run the benchmark, with Snakemake's arguments", prefix_chars="\0"
    )
    bench.add_argument("arguments", nargs=REMAINDER)
    bench.set_defaults(module="simulations.commands.bench")


def _compare_flags(compare: ArgumentParser) -> None:
    data_flags(compare)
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
    add("--folds", type=whole(2, 1000), default=10, metavar="K", help="default: 10")
    add("--seed", type=whole(0, 2**32 - 1), default=0, help="of the folds (default: 0)")
    model_flags(compare)
    reading_flags(compare)
    compare.set_defaults(weight=None, family="gaussian", exposure=None, period=None, along=None)
    compare.set_defaults(regions=None, key=None, region_key=None, until=None, total=False)


def _methods_flags(methods: ArgumentParser) -> None:
    add = methods.add_argument
    add("--plugin", action="append", default=[], type=Path, metavar="FILE", help="more methods")


def _check_flags(check: ArgumentParser) -> None:
    add = check.add_argument
    add("file", type=Path, metavar="FILE", help="a Python file of methods or studies")
    add("--time-limit", type=positive, default=60, metavar="S", help="for one fit (default: 60)")


def _data_actions(data: ArgumentParser) -> None:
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


def _url(text: str) -> str:
    if not text.startswith(("http://", "https://")):
        raise ArgumentTypeError(f"must start with http:// or https://, not {text!r}")
    return text
