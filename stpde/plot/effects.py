"""A panel for each term of a `Model`."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from sklearn.utils.validation import check_is_fitted

from stpde.arrays import Floats
from stpde.errors import InputError
from stpde.formula import Expression
from stpde.geometry.polygons import Domain
from stpde.layout import Layout
from stpde.linalg.threads import blas_threads
from stpde.models.additive.fit import Fit
from stpde.models.additive.grid import can_be_mapped, region
from stpde.models.additive.model import Model
from stpde.plot.canvas import (
    BLUE,
    PALE_BLUE,
    colour_bar,
    map_axes,
    panels,
    plain,
    thinned,
    time_axis,
)
from stpde.plot.images import sampled
from stpde.plot.maps import stretch
from stpde.plot.parts import Part, parts_of
from stpde.terms.group import Group

Z = 1.96
MOST_COPIES, MOST_NAMED, MOST_INTERVALS, MOST_TICKS = 9, 30, 500, 1000
N_POINTS, N_TIMES = 200, 3
Panel = tuple[str, Callable[[Axes], None]]  # a title, and what draws it


@blas_threads()
def terms(model: Model, labels: str | Sequence[str] | None = None) -> Figure:
    """Each term's part of the predictor, on the scale of the link, with 95% intervals.

    `labels` picks random terms; by default all are drawn, and then the fixed effects. A term `by`
    a factor has a panel for each of its nine commonest levels.
    """
    if not isinstance(model, Model):
        raise InputError(f"Only a Model has terms to plot, not {type(model).__name__}.")
    check_is_fitted(model)
    fit, layout = model.fit_, model.layout_
    numbers = range(len(fit.effects)) if labels is None else model._numbers(labels)
    drawn = [panel for number in numbers for panel in _panels(model, number)]
    if labels is None and (set(fit.predictor.names) - {"Intercept"} or not drawn):
        drawn.append(("Fixed effects", partial(_fixed_effects, model)))
    columns = 2 if len(drawn) == 4 else min(len(drawn), 3)
    figure, grid = panels(len(drawn), columns, (4.8, 4.1) if columns > 1 else (6.5, 5))
    for axes, (title, draw) in zip(grid, drawn, strict=True):
        axes.set_title(plain("\n".join(fill(it, 44) for it in title.splitlines())), fontsize=10)
        draw(axes)
    link = fit.problem.family.link
    scale = "" if link == "identity" else f", on the {link} scale"
    intervals = "" if all(axes.images for axes in grid) else ", with 95% intervals"
    figure.suptitle(f"Terms of {plain(layout.value)}{scale}{intervals}")
    return figure


def _panels(model: Model, number: int) -> Iterator[Panel]:
    fit, table = model.fit_, model.fit_.problem.data.rows.table
    parts = sorted(parts_of(fit, number)[:MOST_COPIES], key=lambda part: part.level or "")
    first = parts[0]
    name = f"{first.label}, edf {model.term_edf_.iloc[number]:.1f}"
    titles = [name if part.level is None else f"{name}\n{part.level}" for part in parts]
    arguments, is_group = first.arguments, isinstance(first.term, Group)
    is_numeric = not is_group and all(map(table.is_numeric, arguments))
    is_plain = is_numeric and all(one.is_column for one in arguments[:2])
    is_field = can_be_mapped(fit) and arguments[:2] == fit.problem.data.rows.axes[:2]
    if is_plain and (len(arguments) == 2 or (is_field and first.term.axes[2:3] == "t")):
        yield from _maps(fit, model.layout_ if is_field else None, parts, titles)
        return
    draw: Callable[[Part, Axes], None] = _by_row
    if len(arguments) == 1:
        draw = _curve if is_numeric else _caterpillar
    elif is_numeric and (len(arguments) == 2 or first.term.axes.startswith("xy")):
        draw = _dots
    shared: list[Axes] = []

    def on_one_scale(part: Part, axes: Axes) -> None:
        if shared and draw is _curve:
            axes.sharey(shared[0])
        shared.append(axes)
        draw(part, axes)

    for part, title in zip(parts, titles, strict=True):
        yield title, partial(on_one_scale, part)


def _curve(part: Part, axes: Axes) -> None:
    """A series is drawn at its own times. Any other curve is drawn between the data too."""
    (argument,), is_series = part.arguments, part.term.axes == "t"
    seen = part.rows.numbers(argument)
    rows = part.rows.take(thinned(part.distinct(seen), 5000 if is_series else N_POINTS))
    column = Expression.column(argument.columns[0])
    if not is_series and len(argument.columns) == 1 and rows.table.is_numeric(column):
        values = rows.numbers(column)
        values = np.r_[values, np.linspace(values.min(), values.max(), N_POINTS)]
        rows = part.moved({column.name: rows.table.clock(column).to_user(values)})
        rows = rows.take(part.distinct(rows.numbers(argument)))
    clock, (mean, se) = rows.table.clock(argument), part.at(rows)
    x = clock.to_user(rows.mean_of(argument))
    axes.fill_between(x, mean - Z * se, mean + Z * se, color=PALE_BLUE, linewidth=0)
    marker = "o" if is_series and len(x) < 50 else ""
    width = 0.7 if is_series and len(x) > 200 else 1.5
    axes.plot(x, mean, color=BLUE, marker=marker, markersize=4, linewidth=width)
    axes.axhline(0, color="0.6", linewidth=0.6, zorder=1)
    if not is_series:
        rug = clock.to_user(np.unique(thinned(np.sort(seen), MOST_TICKS)))
        axes.vlines(rug, 0, 0.03, "black", lw=0.5, alpha=0.6, transform=axes.get_xaxis_transform())
    axes.set(xlabel=plain(argument.name), ylabel=_quantity(part))
    time_axis(axes, clock.dates)


def _caterpillar(part: Part, axes: Axes) -> None:
    labels = part.rows.labels(part.arguments[0])
    first = part.distinct(labels)
    _ranked(part, axes, first, labels[first], f"levels of {part.arguments[0].name}")


def _by_row(part: Part, axes: Axes) -> None:
    _ranked(part, axes, thinned(np.arange(len(part.rows)), 20_000), None, "rows")


def _ranked(part: Part, axes: Axes, rows: Any, names: Any, noun: str) -> None:
    order = np.argsort(part.at(part.rows.take(rows), se=False)[0])
    ranks = thinned(np.arange(len(order)), MOST_INTERVALS)
    mean, se = part.at(part.rows.take(rows[order[ranks]]))
    _intervals(axes, ranks + 1, mean, mean - Z * se, mean + Z * se)
    if names is not None and len(rows) <= MOST_NAMED:
        _name_rows(axes, ranks + 1, names[order])
    else:
        axes.set_ylabel(plain(f"{len(rows):,} {noun}, ranked"))
    axes.set_xlabel(_quantity(part))


def _fixed_effects(model: Model, axes: Axes) -> None:
    """A slope is for a round step near its column's standard deviation, so that all can be seen."""
    fixed, table = model.fit_.predictor.fixed, model.coefficients_
    columns = dict(
        zip(fixed.names, fixed.matrix(model.fit_.problem.data.rows.table).T, strict=True)
    )
    table = table.drop(index="Intercept", errors="ignore") if len(table) > 1 else table
    steps = np.array([_round_step(columns[name]) for name in table.index])
    places = -np.arange(len(table))
    _intervals(axes, places, *(steps * table[["estimate", "lower", "upper"]].to_numpy().T))
    names = [
        name if step == 1 else f"{name}, per {step:g}"
        for name, step in zip(table.index, steps, strict=True)
    ]
    named = thinned(np.arange(len(names)), MOST_NAMED)
    _name_rows(axes, places[named], np.array(names)[named])
    axes.set_xlabel("effect")


def _round_step(column: Floats) -> float:
    return 1 if np.isin(column, [0, 1]).all() else 10 ** np.round(np.log10(column.std() or 1))


def _intervals(axes: Axes, places: Any, mean: Floats, lower: Floats, upper: Floats) -> None:
    size = np.clip(150 / len(places), 1.5, 5)
    axes.hlines(places, lower, upper, PALE_BLUE, linewidth=size / 2)
    axes.plot(mean, places, "o", color=BLUE, markersize=size)
    axes.axvline(0, color="0.6", linewidth=0.6, zorder=1)
    axes.locator_params("x", nbins=6)


def _name_rows(axes: Axes, places: Any, names: Any) -> None:
    short = [plain(name if len(name) <= 32 else f"{name[:18]}…{name[-12:]}") for name in names]
    axes.set_yticks(places, short, fontsize=9 if len(names) < 16 else 7)
    axes.set_ylim(places.min() - 0.7, places.max() + 0.7)


def _dots(part: Part, axes: Axes) -> None:
    """The term at the rows, against two arguments that are not plain columns."""
    rows = part.rows.take(thinned(np.arange(len(part.rows)), 20_000))
    (values,), (x, y) = part.at(rows, se=False), part.arguments[:2]
    colours, norm = _colours(values)
    dots = axes.scatter(rows.numbers(x), rows.numbers(y), 14, values, cmap=colours, norm=norm)
    axes.set(xlabel=plain(x.name), ylabel=plain(y.name))
    colour_bar(axes, dots, _quantity(part))


def _maps(fit: Fit, layout: Layout | None, parts: list[Part], titles: list[str]) -> Iterator[Panel]:
    """On one scale of colours. With no `layout`, the two arguments are not coordinates."""
    table, (x, y, *t) = fit.problem.data.rows.table, parts[0].arguments
    points = np.column_stack([table.numbers(x), table.numbers(y)])
    low, span = points.min(axis=0), np.ptp(points, axis=0).clip(min=1e-300)
    shown: Domain = shapely.multipoints((points - low) / span).convex_hull.buffer(0.01)
    if layout is not None:
        shown = region(fit, layout)
    copies = [
        (part, f"{title}\n{when}".strip(), columns)
        for part, title in zip(parts, titles, strict=True)
        for when, columns in (_some_times(part, t[0]) if t else [("", {})])
    ]

    def at_cells(cells: Floats) -> Floats:
        cells = low + span * cells if layout is None else layout.projection.to_plane(cells)
        places = {k.name: table.clock(k).to_user(v) for k, v in zip((x, y), cells.T, strict=True)}
        return np.array([part.at(part.moved(places | more), False)[0] for part, _, more in copies])

    images = sampled(at_cells, shown, len(copies))
    colours, norm = _colours(images.within(shown))

    def draw(number: int, axes: Axes) -> None:
        if layout is None:
            _on_unit_square(axes, [x, y], low, span)
        else:
            map_axes(axes, shown)
            axes.set_aspect(stretch(layout))
        image = images.paint(axes, number, shown.simplify(images.step / 5), colours, norm)
        colour_bar(axes, image, _quantity(parts[0]))

    for number, (_, title, _) in enumerate(copies):
        yield title, partial(draw, number)


def _on_unit_square(axes: Axes, arguments: list[Expression], low: Floats, span: Floats) -> None:
    """Axes from 0 to 1, with the ticks of the arguments' own values."""
    for axis, argument, start, width in zip(
        (axes.xaxis, axes.yaxis), arguments, low, span, strict=True
    ):
        ticks = MaxNLocator(5).tick_values(start, start + width)
        axis.set_ticks((ticks - start) / width, [f"{tick:.6g}" for tick in ticks])
        axis.set_label_text(plain(argument.name))
    axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))


def _some_times(part: Part, t: Expression) -> list[tuple[str, dict[str, Any]]]:
    """The first, the middle and the last: each in words, and as values of its columns."""
    table, times = part.rows.table, part.rows.numbers(t)
    rows, clock = thinned(part.distinct(times), N_TIMES), table.clock(t)
    names = [it if clock.dates else f"{t.name} {it}" for it in clock.labels(times[rows])]
    return [*zip(names, table.frame.iloc[rows][[*t.columns]].to_dict("records"), strict=True)]


def _colours(values: Floats) -> tuple[str, Normalize]:
    """Diverging about zero, unless the term holds the level of the response."""
    low, high = np.nanpercentile(values if values.size else 0, [0.1, 99.9])
    if low * high > 0:
        return "viridis", Normalize(low, high)
    reach = max(-low, high) or 1
    return "RdBu_r", Normalize(-reach, reach)


def _quantity(part: Part) -> str:
    return "effect" if part.slope is None else plain(f"effect per unit of {part.slope.name}")
