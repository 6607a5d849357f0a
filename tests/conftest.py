import os
from pathlib import Path

import pytest
from hypothesis import settings

# The tests already run on two cores, where BLAS threads would only wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Whatever the user has fetched must not enter the runs of tests.
os.environ["STPDE_DATA"] = str(Path(__file__).with_name("nothing fetched"))

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def venice_folder():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data" / "venice"
    if not folder.is_dir():
        pytest.skip("the Venice data may not be redistributed, and are not in ../shared/data")
    return folder
