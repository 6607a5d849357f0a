"""Between a formula and the flags: what it says in their place, and what they say in its."""

import ast
from argparse import Namespace
from collections.abc import Iterator
from copy import copy

import numpy as np

from stpde.cli.dataset import Dataset
from stpde.cli.flags import given_flags
from stpde.cli.long_table import Needs
from stpde.errors import InputError
from stpde.formula import FUNCTIONS, Expression, Formula
from stpde.formula.expression import columns_in
from stpde.formula.syntax import quote, unquote
from stpde.io.text import fold
from stpde.models.additive.data import axes_of

# What to write in place of each flag. The last four make sense in a formula that the flags build.
INSTEAD = {
    "model": "Write its term: field(x, y) for matern_pde, pde(x, y) for srpde, or pde(x, y, t)",
    "criterion": "A formula is fitted by REML",
    "anisotropy": "A field estimates it, unless you write field(x, y, anisotropy=False)",
    "lambda_s": "Write pde(x, y, lambda_s={})",
    "lambda_t": "Write pde(x, y, t, lambda_t={})",
    "knots": "Write s(t, k={}) for a trend, or give the knots in pde(x, y, t)",
    "profile": "The summary has an interval for each parameter",
    "total": "Write offset(log(size)), with a column of each row's area or duration",
    "covariate": "Write + {0}, or + s({0}) for a curve",
    "factor": "Write + C({0}), or + (1 | {0}) for a random effect",
    "exposure": "Write + offset(log({}))",
    "period": "Write + s(t, period={})",
}
BUILT_IN = ("covariate", "factor", "exposure", "period")
IN_SPACE = ("x", "y", "boundary", "land", "crs", "outside", "nodes", "regions", "raster", "set")


def refuse_stray_flags(options: Namespace) -> None:
    has_formula, given = options.formula is not None, given_flags(options)
    for name, advice in INSTEAD.items():
        if name in given and (has_formula or name not in BUILT_IN):
            value = np.ravel(getattr(options, name))[0].item()
            what = "--formula"
            if not has_formula:
                what = f"--family {options.family}, which is fitted as a --formula"
            advice = advice.format(quote(value) if isinstance(value, str) else f"{value:g}")
            raise InputError(f"--{name.replace('_', '-')} does not apply to {what}. {advice}.")


def as_flags(formula: Formula, options: Namespace) -> tuple[Namespace, Needs]:
    """The options that would read the formula's columns, and what those cannot say."""
    x, y, t = axes_of(formula)
    has_sites = x is not None and y is not None and x.is_column and y.is_column
    if not has_sites and (stray := [name for name in IN_SPACE if getattr(options, name)]):
        raise InputError(f"--{stray[0]} needs a term in space over plain columns: field(x, y).")
    flags = copy(options)
    flags.value = _agreed("value", options.value, formula.response.columns[0])
    if x and y and has_sites:
        flags.x, flags.y = _agreed("x", options.x, x.name), _agreed("y", options.y, y.name)
    time = _time(formula, t, options)
    flags.time = options.time if "," in (options.time or "") and not options.wide else time
    taken = {flags.value, flags.x, flags.y, time, flags.key, flags.weight, flags.until}
    every = dict.fromkeys([*formula.response.columns, *formula.columns])
    flags.covariate = [name for name in every if name not in taken]
    if options.regions:
        flags.x = flags.y = None
    nodes = [node for one in _expressions(formula) for node in ast.walk(one.tree)]
    dates = [name for node in nodes if _takes_dates(node) for name in columns_in(node)]
    rasters = [name for name, _ in options.raster]
    is_plain = formula.response.is_column
    return flags, Needs(label_columns(formula) - {time}, dates, rasters, has_sites, is_plain)


def natural_formula(data: Dataset, options: Namespace, value: str) -> str:
    """The covariates and a lasting field; with time, also one that changes or else a level."""
    x, y, *t = map(quote, data.layout.axes)
    terms = [*map(quote, options.covariate), *(f"C({quote(name)})" for name in options.factor)]
    if options.exposure:
        terms.append(f"offset(log({quote(options.exposure)}))")
    terms.append(f"field({x}, {y})")
    if options.period:
        if not t:
            raise InputError("--period needs a --time column.")
        terms.append(f"s({t[0]}, period={options.period!r})")
    if t:
        n_times = len(np.unique(data.X[:, 2]))
        is_shared = n_times < 3 or 3 * n_times <= len(data.y)
        terms.append(f"field({x}, {y}, {t[0]})" if is_shared else f"rw({t[0]})")
    return f"{quote(value)} ~ {' + '.join(terms)}"


def label_columns(formula: Formula) -> set[str]:
    """Those that it only groups by, wraps in C(), or compares with a text that is no date."""
    groups = [call.arguments[0] for call in formula.calls if call.name == "group"]
    as_labels = [part for group in groups for part in group.parts]
    nodes = [node for one in _expressions(formula) for node in ast.walk(one.tree)]
    for node in nodes:
        match node:
            case ast.Call(ast.Name("C"), [argument, *_]):
                as_labels.append(argument)
            case ast.Compare(left, [ast.Eq() | ast.NotEq()], [ast.Constant(str(text))]):
                if not text[:4].isdigit():
                    as_labels.append(left)
    functions = [node.func for node in nodes if isinstance(node, ast.Call)]
    names = [node for node in nodes if isinstance(node, ast.Name) and node not in functions]
    as_numbers = {unquote(node.id) for node in names if node not in as_labels}
    return {unquote(node.id) for node in names} - as_numbers


def _expressions(formula: Formula) -> Iterator[Expression]:
    yield from [formula.response, *formula.offsets]
    yield from (factor for term in formula.expanded[1] for factor in term)
    for call in formula.calls:
        parts = [*call.arguments, *call.options.values()]
        yield from (one for one in parts if isinstance(one, Expression))


def _takes_dates(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and FUNCTIONS[ast.unparse(node.func)].takes == "dates"


def _agreed(flag: str, given: str | None, name: str) -> str:
    if given is not None and fold(given) != fold(name):
        raise InputError(f"--{flag} names {given!r}, but the formula has {name!r}. Leave it out.")
    return name


def _time(formula: Formula, t: Expression | None, options: Namespace) -> str | None:
    """The formula's column that is read as the time. --time may give it in several parts."""
    given = options.time
    if t is not None and len(t.columns) == 1:
        return t.columns[0] if "," in (given or "") else _agreed("time", given, t.columns[0])
    if options.until:
        raise InputError("--until needs a term in time, such as ar1(t) or field(x, y, t).")
    found = [name for name in formula.columns if fold(name) == fold(given or "")]
    if given is not None and not found:
        raise InputError(
            f"--time names {given!r}, but the formula has no such column, and no term in time "
            "such as ar1(t) or field(x, y, t)."
        )
    return found[0] if found else None
