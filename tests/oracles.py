import pytest

from benchmarks.speed.in_r import has_r

needs_r = pytest.mark.skipif(
    not has_r(), reason="needs R with mgcv and gstat (Debian: r-cran-mgcv r-cran-gstat)"
)
