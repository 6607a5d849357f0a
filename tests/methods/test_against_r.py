"""Our ports lose little to the papers' own rivals, mgcv and gstat, on the same samples."""

import pytest

from benchmarks.against_r import PORTS, has_r, median_rmses
from simulations.studies import STUDIES


@pytest.mark.parametrize("method", PORTS)
def test_median_rmse_is_at_most_a_tenth_worse(method):
    if not has_r():
        pytest.skip("needs R with mgcv and gstat (Debian: r-cran-mgcv r-cran-gstat)")
    ours, theirs = median_rmses(method, STUDIES["cshape"], 3)
    assert ours <= 1.1 * theirs
