"""When a PDE penalty is solved in its own modes, and the limits of each way to solve one."""

from collections.abc import Sequence

import numpy as np

from stpde.backends.eigenbasis.backend import EigenbasisBackend
from stpde.backends.modal import ModalBackend
from stpde.backends.two_level.backend import TwoLevelBackend
from stpde.backends.two_level.system import on_regions
from stpde.errors import InputError
from stpde.priors.independent import Levels, Ridge
from stpde.priors.loading import Design
from stpde.priors.pde import PDEPrior
from stpde.priors.separable import Separable
from stpde.spaces.support import Sampling
from stpde.spaces.tensor import FieldBasis

MAX_COUPLED_PAIRS, MAX_CELLS = 20_000_000, 120_000_000
MOST_PENALISED_COVARIATES, MOST_BORDER_CELLS = 1_000, 50_000_000


def modal_route(n_rows: int, n_nodes: int, n_splines: int) -> type[ModalBackend] | None:
    """The exact one or, where that would take much longer, the iterative one. None is sparse."""
    if n_splines == 1:
        return EigenbasisBackend if n_nodes <= 800 and n_rows <= 1_000 else None
    n_coefficients = n_nodes * n_splines
    few_rows = n_rows <= (4_000 if n_splines <= 100 else 1_000)
    few_coefficients = n_coefficients <= 3_000 and n_rows * n_coefficients**2 <= 1e11
    return EigenbasisBackend if few_rows or few_coefficients else TwoLevelBackend


def modal_backend(priors: Sequence[Separable], design: Design) -> type[ModalBackend] | None:
    """The one that suits the model, if it is a PDE penalty beside a few independent effects."""
    main = [k for k, one in enumerate(priors) if isinstance(one.prior, PDEPrior)]
    others = [one for k, one in enumerate(priors) if k not in main]
    if len(main) != 1 or not all(map(_is_diagonal, others)):
        return None
    pde, loading = priors[main[0]].prior, design.loadings[main[0]]
    assert isinstance(pde, PDEPrior) and loading is not None
    if pde.anchored or not pde.basis.separable:
        return None
    n_rows, n_extra = len(design.fixed), sum(one.size for one in others)
    chosen = modal_route(n_rows, *pde.basis.shape)
    too_wide = n_extra * max(n_rows, pde.basis.free.size) > MOST_BORDER_CELLS
    if too_wide or n_extra > MOST_PENALISED_COVARIATES:
        return None
    # Differences in the shape of K need an exact score, and in space the sparse factor needs none.
    if pde.n_shape_parameters and (chosen is TwoLevelBackend or pde.basis.time_basis is None):
        return None
    if chosen is TwoLevelBackend:
        _require_room_on_two_levels(pde.basis, loading.keys)
    return chosen


def require_few_couplings(sampling: Sampling) -> None:
    """In a sparse factor, a region couples all its nodes and an interval all its times."""
    if sampling.support.is_pointwise:
        return
    reach, width = np.diff(sampling.space.indptr).astype(float), sampling.time.width
    pairs = (reach[reach * width > 6] ** 2).sum() * sampling.n_functions * width
    if pairs > MAX_COUPLED_PAIRS:
        raise InputError(
            f"The regions and intervals couple {pairs:,.0f} pairs of coefficients, and the "
            f"limit is {MAX_COUPLED_PAIRS:,}. A mesh far finer than the regions adds nothing: "
            "ask for fewer nodes."
        )


def _is_diagonal(term: Separable) -> bool:
    return isinstance(term.prior, Levels | Ridge) and isinstance(term.in_time, Levels)


def _require_room_on_two_levels(basis: FieldBasis, sampling: Sampling) -> None:
    (n_nodes, n_times), width = basis.shape, sampling.time.width
    per_row = 1 if on_regions(sampling) else np.diff(sampling.space.indptr)[sampling.site].mean()
    if (cells := width * max(len(sampling.site) * per_row, 2 * n_times * n_nodes)) > MAX_CELLS:
        raise InputError(
            f"With {width:,} functions of time in a row, the fit needs {cells:,.0f} numbers at "
            f"once, and the limit is {MAX_CELLS:,}. Use fewer harmonics or nodes, or fewer "
            "knots within the longest interval."
        )
