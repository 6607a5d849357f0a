"""Reading what an estimator is given to fit, in scikit-learn's manner."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike

from stpde.layout import Covariate, Layout
from stpde.models import areal, inputs


class Fitting(ABC):
    _axes: ClassVar[tuple[str, ...]]

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit to one row per observation, in any order.

        X holds the coordinates and then any covariates. Give no intercept, unless the operator
        pins the field's level. A row's noise has variance σ² / sample_weight. An `offset` is a
        known term on the scale of the link, such as the log of a count's exposure.
        """
        self._forget()
        data = inputs.read_observations(X, y, sample_weight, offset, self._axes)
        return self._fit(data, inputs.column_names(X), y)

    def fit_areal(
        self,
        regions: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        times: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        total: bool = False,
    ) -> Self:
        """Fit to means over regions and intervals of time, which are integrated exactly.

        Parameters
        ----------
        regions : for each row a shapely polygon, which need not follow the mesh. A shapely point,
            or an (n, 2) array, gives sites instead.
        y : the mean over each or, if `total` is set, the integral.
        sample_weight : as in `fit`. By default a Gaussian mean weighs its area × duration; `gcv_`
            and `sigma2_` then rest on unweighted residuals, as fdaPDE's do.
        times : in a model with time, each row's instant, or its start and end as two columns.
        covariates, offset : a row, and a number, for each row.
        """
        self._forget()
        support = areal.read_support(regions, times, len(self._axes) == 3)
        columns = areal.read_covariates(covariates, len(support.points))
        table = inputs.read_table(columns, "covariates")
        labels, names = inputs.labels(columns, table.shape[1]), inputs.column_names(columns)
        data = inputs.observed(support, table, labels, y, sample_weight, offset)
        data = data._replace(by_size=sample_weight is None)
        return self._fit(data, names and [*self._axes, *names], y, total)

    @abstractmethod
    def _fit(
        self, given: inputs.Observations, names: list[str] | None, y: Any, total: bool = False
    ) -> Self:
        """`names` are those of the columns of X, if it had any."""

    def _forget(self) -> None:
        for learnt in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, learnt)

    def _layout(self, names: list[str] | None, y: Any, data: inputs.Observations) -> Layout:
        count = data.covariates.shape[1]
        names = names or [*self._axes, *(f"covariate {i + 1}" for i in range(count))]
        value = getattr(y, "name", None)
        covariates = tuple(map(Covariate, names[len(self._axes) :]))
        return Layout(
            tuple(names[: len(self._axes)]),
            value if isinstance(value, str) else "value",
            covariates,
        )
