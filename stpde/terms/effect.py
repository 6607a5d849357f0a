"""A term as a formula calls it, with what every term shares: an sd, `by=`, and fixed parameters."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from stpde.arrays import Floats
from stpde.errors import InputError
from stpde.formula import Call, Expression
from stpde.formula.messages import suggest
from stpde.parameters import LOG, Parameter
from stpde.priors.independent import CONSTANT, Levels
from stpde.priors.kernel import Points
from stpde.priors.loading import Loading
from stpde.priors.separable import Separable
from stpde.terms.base import TERMS, Context, Options, Term
from stpde.terms.options import require_few_cells, require_number
from stpde.terms.rows import Rows, require_moderate

MAX_BY_LEVELS = 200


class Effect:
    """`by` a number multiplies the term. `by` a factor gives each level its own copy of it.

    `chosen` holds options besides those of the call, and `sd` is where the search for that starts.
    """

    def __init__(self, context: Context, chosen: Options, sd: float) -> None:
        self.context, self.chosen, self.call = context, chosen, context.call
        labels = [call.label for call in context.calls[: context.number + 1]]
        count = labels.count(self.call.label)
        self.label = self.call.label if count == 1 else f"{self.call.label} #{count}"
        options = chosen | self.call.options
        with self.named():
            self._by = options.pop("by", None)
            own = _own_options(self.call, options)
            for one in (*self.call.arguments, self._by):
                if isinstance(one, Expression) and context.rows.table.is_numeric(one):
                    require_moderate(context.rows.numbers(one), one.name)
            build: Callable[..., Term] = TERMS[self.call.name]
            self.term = term = build(context, *self.call.arguments, **own)
            self._levels = self._read_by(context.rows)
            if self._by is not None and self._levels is None:
                sd /= np.sqrt(np.mean(context.rows.numbers(self._by) ** 2))
            in_time = term.in_time if self._levels is None else Levels(self._levels)
            size = Parameter("sd", sd, 1e-6 * sd, 1e5 * sd)
            size = size.fixed_at(1) if term.relative_to_noise else size
            self.prior = Separable(size, term.prior, in_time)
            self._fix({name: options[name] for name in options.keys() - own})

    @property
    def resolved(self) -> Call:
        """The call with every choice spelt out."""
        return self.call.with_options(**self.term.choices)

    def named_values(self, values: Floats) -> dict[str, float]:
        names = [one.name for one in self.prior.parameters]
        return dict(zip(names, values.tolist(), strict=True))

    def loading(self, rows: Rows) -> Loading:
        loading = self.term.loading(rows)
        if self._by is None:
            return loading
        if self._levels is None:
            return loading._replace(scale=loading.scale * self._multiplier(rows))
        levels, level = np.unique(rows.labels(self._by), return_inverse=True)
        return loading._replace(times=Points(levels), time=level)

    def unpenalised(self, rows: Rows) -> Floats:
        columns = self.term.unpenalised(rows)
        if self._levels is None or not columns.size:
            return columns * np.c_[self._multiplier(rows)]
        require_few_cells(len(rows), len(self._levels) * columns.shape[1])
        indicators = rows.labels(self._by)[:, None] == self._levels
        if not (seen := indicators.any(axis=1)).all():
            level = str(rows.labels(self._by)[~seen][0])
            raise InputError(f"{self.label}: the fit never saw the level {level!r:.60}.")
        return (indicators[:, :, None] * columns[:, None]).reshape(len(rows), -1)

    def offset(self, rows: Rows) -> Floats:
        return self.term.offset(rows) * self._multiplier(rows)

    @contextmanager
    def named(self) -> Iterator[None]:
        """A refusal says which term it is about."""
        try:
            yield
        except InputError as error:
            raise InputError(f"In {self.label}: {error}") from None

    def _multiplier(self, rows: Rows) -> Floats:
        if self._by is None or self._levels is not None:
            return np.ones(len(rows))
        return rows.mean_of(self._by)

    def _read_by(self, rows: Rows) -> Any:
        """The levels of a `by` that is a factor."""
        if self._by is None:
            return None
        if not isinstance(self._by, Expression):
            raise InputError(f"by must be a column, without quotes, not {self._by!r:.40}.")
        if rows.table.is_numeric(self._by):
            if not rows.numbers(self._by).any():
                raise InputError(f"{self._by.name} is zero in every row.")
            return None
        if self.term.in_time is not CONSTANT:
            raise InputError(
                f"A field in time takes only numbers for by. Write a term for each level, with "
                f"by=I({self._by} == 'level')."
            )
        if len(levels := np.unique(rows.labels(self._by))) > MAX_BY_LEVELS:
            raise InputError(
                f"{self._by.name} has {len(levels):,} levels, and the limit is {MAX_BY_LEVELS}."
            )
        return levels

    def _fix(self, given: Options) -> None:
        starts = self.named_values(np.array([one.start for one in self.prior.parameters]))
        names = [name for name in self.term.reported(starts) if name in starts]
        for name in sorted(given.keys() - names):
            known = [*_keywords(self.call.name), *names, "by"]
            raise InputError(f"There is no option {name!r:.40}. {suggest(name, known, 'option')}")

        def fixed(one: Parameter) -> Parameter:
            if (value := given.get(one.name)) is None:
                return one
            require_number(value, one.name, -1e100, 1e100)
            internal = self.term.internal(one.name, value)
            with np.errstate(all="ignore"):
                if not np.isfinite(one.transform.forward(internal)):
                    raise InputError(f"{one.name} cannot be {value:g}.")
            if one.transform is LOG and not one.lower / 1e8 < internal < one.upper * 1e8:
                raise InputError(
                    f"{one.name}={value:g} is out of all proportion to the data, which suggest "
                    f"about {one.start:.2g}."
                )
            return one.fixed_at(internal)

        for factor in (self.prior.prior, self.prior.in_time):
            if factor.parameters:
                factor.parameters = list(map(fixed, factor.parameters))
        self.prior = Separable(fixed(self.prior.sd), self.prior.prior, self.prior.in_time)


def _keywords(name: str) -> list[str]:
    parameters = inspect.signature(TERMS[name]).parameters.values()
    return [one.name for one in parameters if one.kind == one.KEYWORD_ONLY]


def _own_options(call: Call, options: Options) -> Options:
    """Those that the term's constructor takes, once its arguments are known to fit."""
    own = {name: options[name] for name in _keywords(call.name) if name in options}
    signature = inspect.signature(TERMS[call.name])
    try:
        signature.bind(None, *call.arguments, **own)
    except TypeError as error:
        named = [one for one in signature.parameters.values() if one.kind != one.KEYWORD_ONLY]
        usage = f"{call.name}({', '.join(one.name for one in named[1:])})"
        advice = " For a surface, use field(x, y)." if call.name == "s" and call.arguments else ""
        raise InputError(f"The arguments do not fit {usage}: {error}.{advice}") from None
    return own
