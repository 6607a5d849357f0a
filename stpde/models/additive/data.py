"""From the user's table to rows and a response."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stpde.arrays import Floats, Indices
from stpde.errors import InputError, name_rows
from stpde.families import ALL_FAMILIES, Family, Response
from stpde.formula import Expression, Formula, Table
from stpde.formula.messages import suggest
from stpde.models import areal, inputs
from stpde.terms import TERMS
from stpde.terms.rows import Axes, Rows


class Data(NamedTuple):
    """The rows of positive weight."""

    rows: Rows
    response: Response


NAMES_IN_R = dict.fromkeys(["nb", "negbin", "nbinom1", "nbinom2"], "negative_binomial")
NAMES_IN_R |= {"tw": "tweedie", "scat": "student", "cnorm": "censored_gaussian"}


def read_family(family: Any) -> Family:
    if isinstance(family, type) and issubclass(family, Family):
        return family()
    if isinstance(family, Family):
        return family
    known = known_families()
    if not isinstance(family, str) or family not in known:
        advice = suggest(NAMES_IN_R.get(str(family), str(family)), known, "name")
        raise InputError(f"There is no family {family!r:.40}. {advice}")
    return read_family(known[family])


def known_families() -> dict[str, Any]:
    """A user's cannot take the name of one of ours."""
    return {kind.name: kind for kind in _users_families()} | ALL_FAMILIES


def _users_families(base: type[Family] = Family) -> list[Any]:
    """Every subclass that has been defined, with a name of its own."""
    kinds = [kind for one in base.__subclasses__() for kind in [one, *_users_families(one)]]
    return [kind for kind in kinds if "name" in vars(kind)]


def axes_of(formula: Formula) -> Axes:
    """The first coordinates and the first time that a term names."""
    found: dict[str, Expression] = {}
    for call in formula.calls:
        found = dict(zip(TERMS[call.name].axes, call.arguments, strict=False)) | found
    return Axes(**found)


def read_rows(
    formula: Formula,
    data: Any,
    regions: Any = None,
    until: Any = None,
    like: Table | None = None,
    with_response: bool = False,
) -> Rows:
    """The columns that the formula reads. New rows are read `like` the fitted table."""
    axes, shapes, shape, ends = axes_of(formula), None, None, None
    columns = [*formula.columns, *(formula.response.columns if with_response else ())]
    if regions is not None:
        _require_columns(axes[:2], "regions", "field(x, y)")
        support = areal.read_support(column_or_values(data, regions), None, has_time=False)
        shapes, shape = support.regions, support.region
        sites = dict(zip((axis.name for axis in axes[:2] if axis), support.points.T, strict=True))
        data = _with_columns(data, sites)
    columns = list(dict.fromkeys(columns))
    table = Table.read(data, columns) if like is None else like.like(data, columns)
    if until is not None:
        _require_columns(axes[2:], "until", "ar1(t) or field(x, y, t)")
        assert axes.t is not None
        ends = table.like({axes.t.name: column_or_values(data, until)}, [axes.t.name]).numbers(
            axes.t
        )
        if len(ends) != len(table):
            raise InputError(f"until has {len(ends):,} values, for {len(table):,} rows.")
        if (empty := ends <= table.numbers(axes.t)).any():
            raise InputError(f"The interval does not end after it starts in {name_rows(empty)}.")
    return Rows(table, axes, shapes, shape, ends)


def read_response(formula: Formula, rows: Rows, weights: Floats, family: Family) -> Response:
    y, censored = rows.table.response(formula.response)
    if censored is not None and not family.takes_censored:
        raise InputError(
            f"{formula.response.name} holds detection limits, such as <0.5, in "
            f"{name_rows(censored != 0)}. Give family='censored_gaussian'."
        )
    family.require_allowed(y, weights > 0, formula.response.name)
    return Response(y, weights, censored)


def read_weights(data: Any, sample_weight: Any, n_rows: int) -> Floats:
    return inputs.read_weights(column_or_values(data, sample_weight), n_rows)


def read_numbers(data: Any, given: Any, name: str, n_rows: int) -> Floats:
    """One number, one for each row, or the name of a column."""
    values = column_or_values(data, given)
    return inputs.read_vector(
        np.full(n_rows, values) if np.ndim(values) == 0 else values, name, n_rows
    )


def read_groups(data: Any, by: Any, n_rows: int) -> tuple[pd.Index, Indices]:
    """The sorted distinct values of some columns or labels, and each row's place among them."""
    if by is None:
        return pd.Index(["total"]), np.zeros(n_rows, np.intp)
    names = [by] if isinstance(by, str) else by
    if isinstance(names, list | tuple) and names and all(_has_column(data, one) for one in names):
        keys = {name: np.asarray(data[name]) for name in names}
    else:
        keys = {getattr(by, "name", None) or "group": np.asarray(column_or_values(data, by))}
    if any(column.shape != (n_rows,) or pd.isna(column).any() for column in keys.values()):
        raise InputError(f"by must name columns, or give a label for each of {n_rows:,} rows.")
    grouped = pd.DataFrame(keys).groupby(list(keys))
    return grouped.size().index, grouped.ngroup().to_numpy()


def read_seed(seed: Any) -> np.random.SeedSequence:
    if isinstance(seed, np.random.Generator):
        seed = int(seed.integers(2**63))
    if not (seed is None or (isinstance(seed, int | np.integer) and seed >= 0)):
        raise InputError(f"seed must be a whole number from 0, or None, not {seed!r:.40}.")
    return np.random.SeedSequence(seed)


def with_weight(rows: Rows, response: Response) -> Data:
    """A row of weight zero is as good as absent."""
    if (kept := response.weights > 0).all() and len(kept):
        return Data(rows, response)
    if not kept.any():
        raise InputError("Every sample_weight is zero." if len(kept) else "The table has no rows.")
    rows = rows.take(kept)
    table = Table.read(rows.table, rows.table.columns)  # so that center() forgets the others
    return Data(Rows(table, rows.axes, rows.regions, rows.region, rows.ends), response.take(kept))


def column_or_values(data: Any, given: Any) -> Any:
    """Text names a column of the table."""
    if not isinstance(given, str):
        return given
    if not _has_column(data, given):
        advice = suggest(given, _column_names(data), "column")
        raise InputError(f"The table has no column {given!r:.60}. {advice}")
    return data[given]


def _has_column(data: Any, name: Any) -> bool:
    return isinstance(name, str) and name in _column_names(data)


def _column_names(data: Any) -> list[str]:
    return [str(name) for name in getattr(data, "column_names", getattr(data, "columns", data))]


def _require_columns(axes: tuple[Expression | None, ...], argument: str, example: str) -> None:
    if any(axis is None or not axis.is_column for axis in axes):
        raise InputError(f"{argument} needs a term over plain columns, such as {example}.")


def _with_columns(data: Any, columns: dict[str, Floats]) -> Any:
    frame = data.to_pandas() if hasattr(data, "to_pandas") else data
    count = len(next(iter(columns.values())))
    if not isinstance(frame, pd.DataFrame):
        return dict(frame) | columns if isinstance(frame, Mapping) else frame
    if len(frame) != count:
        raise InputError(f"regions has {count:,} shapes, for {len(frame):,} rows.")
    return pd.DataFrame(frame).assign(**columns)
