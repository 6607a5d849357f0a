"""Users' arrays, data frames and settings, checked and turned into floats."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stpde.arrays import MAX_ROWS, Floats, Mask
from stpde.errors import InputError, counted, name_rows
from stpde.geometry import Mesh
from stpde.spaces.options import distinct_knots
from stpde.spaces.support import Support

ROW_ARRAYS = ("covariates", "y", "weights", "offset")


class Observations(NamedTuple):
    """The rows given to `fit`, and a name for each covariate."""

    support: Support
    covariates: Floats
    y: Floats
    weights: Floats
    offset: Floats
    covariate_names: list[str]
    by_size: bool = False  # whether the weights are area × duration, which GCV leaves out

    @property
    def points(self) -> Floats:
        return self.support.points

    def with_weight(self) -> "Observations":
        """The rows that count: one of weight zero is as good as absent."""
        kept = self.weights > 0
        return self if kept.all() else self.take(kept)

    def take(self, rows: Mask) -> "Observations":
        columns = {name: getattr(self, name)[rows] for name in ROW_ARRAYS}
        return self._replace(support=self.support.take(rows), **columns)


def read_observations(
    X: ArrayLike,
    y: ArrayLike,
    sample_weight: ArrayLike | None,
    offset: ArrayLike | None,
    axes: Sequence[str],
) -> Observations:
    require_few_rows(X, "X")
    table = read_table(X, "X")
    if table.shape[1] < len(axes):
        raise InputError(
            f"X needs the columns {', '.join(axes)} and then any covariates, "
            f"but has only {table.shape[1]}."
        )
    if not len(table):
        raise InputError("X has no rows.")
    points, covariates = np.hsplit(table, [len(axes)])
    names = labels(X, table.shape[1])[len(axes) :]
    return observed(Support(points), covariates, names, y, sample_weight, offset)


def observed(
    support: Support,
    covariates: Floats,
    names: list[str],
    y: ArrayLike,
    sample_weight: ArrayLike | None,
    offset: ArrayLike | None,
) -> Observations:
    n_rows = len(covariates)
    weights = read_weights(sample_weight, n_rows)
    if not weights.any():
        raise InputError("Every sample_weight is zero.")
    response = read_vector(y, "y", n_rows)
    return Observations(support, covariates, response, weights, read_offset(offset, n_rows), names)


def require_few_rows(values: Any, name: str) -> None:
    if (n_rows := max(getattr(values, "shape", ())[:1], default=0)) > MAX_ROWS:
        raise InputError(
            f"{name} has {n_rows:,} rows, and the limit is {MAX_ROWS:,}. Average nearby rows, and "
            "give their counts as sample_weight."
        )


def read_offset(offset: ArrayLike | None, n_rows: int) -> Floats:
    if offset is None:
        return np.zeros(n_rows)
    return read_vector(
        np.full(n_rows, offset) if np.ndim(offset) == 0 else offset, "offset", n_rows
    )


def read_weights(sample_weight: ArrayLike | None, n_rows: int) -> Floats:
    if sample_weight is None:
        return np.ones(n_rows)
    if np.ndim(sample_weight) == 0:
        sample_weight = np.full(n_rows, sample_weight)
    weights = read_vector(sample_weight, "sample_weight", n_rows)
    if (weights < 0).any():
        raise InputError(f"sample_weight is negative in {name_rows(weights < 0)}.")
    return weights


def read_covariates(values: ArrayLike | None, count: int) -> Floats:
    """One value for each covariate, by default zero."""
    if values is None:
        return np.zeros(count)
    held = _as_floats(values, "covariates").ravel()
    if len(held) != count or not np.isfinite(held).all():
        raise InputError(f"covariates must be {counted(count, 'finite number')}, not {values!r}.")
    return held


def read_table(values: Any, name: str) -> Floats:
    """A finite float copy of a two-dimensional array or data frame."""
    table = _as_floats(values, name)
    if table.ndim != 2:
        raise InputError(f"{name} must have a row for each point, not shape {table.shape}.")
    for label, column in zip(labels(values, table.shape[1]), table.T, strict=True):
        _require_finite(column, f"{name}, column {label},")
    return table


def column_names(values: Any) -> list[str] | None:
    """A data frame's column names, if all are text."""
    names = list(getattr(values, "columns", []))
    return names if names and all(isinstance(name, str) for name in names) else None


def read_knots(knots: ArrayLike, most: int, name: str = "knots") -> Floats:
    return distinct_knots(_as_floats(knots, name), most, name)


def read_lambda(value: Any, name: str) -> float:
    """The smoothing parameter, or NaN if it is to be chosen."""
    if value is None:
        return np.nan
    if not isinstance(value, int | float | np.number) or not 0 < value < np.inf:
        raise InputError(f"{name} must be a positive number or None, not {value!r}.")
    return float(value)


def read_level(level: Any) -> float:
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)


def read_mesh(mesh: Any) -> Mesh | None:
    if not isinstance(mesh, Mesh | None):
        raise InputError(
            f"mesh must be a Mesh or None, not {type(mesh).__name__}. "
            "Mesh.from_polygon makes one from an outline."
        )
    return mesh


def require_choice(value: Any, name: str, choices: Sequence[Any]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")


def read_vector(values: ArrayLike, name: str, n_rows: int) -> Floats:
    vector = _as_floats(values, name)
    if vector.shape not in [(n_rows,), (n_rows, 1)]:
        raise InputError(
            f"{name} must have one value for each of {n_rows} rows, not shape {vector.shape}."
        )
    _require_finite(vector.ravel(), name)
    return vector.ravel()


def _as_floats(values: Any, name: str) -> Floats:
    if hasattr(values, "iloc") and values.ndim == 2 and values.shape[1]:
        named = enumerate(labels(values, values.shape[1]))
        return np.column_stack(
            [_as_floats(values.iloc[:, i], f"{name}, column {label},") for i, label in named]
        )
    try:
        kind = (
            getattr(getattr(values, "dtype", None), "kind", None) or np.asarray(values).dtype.kind
        )
        if kind in "Mm":
            raise TypeError("write dates as, say, days since the first")
        if kind == "c":
            raise TypeError("found complex values")
        if hasattr(values, "iloc"):
            return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}.") from None


def labels(values: Any, n_columns: int) -> list[str]:
    return [repr(label) for label in column_names(values) or range(n_columns)]


def _require_finite(values: Floats, name: str) -> None:
    bad = ~np.isfinite(values)
    if bad.any():
        raise InputError(f"{name} has NaN or infinity in {name_rows(bad)}.")
