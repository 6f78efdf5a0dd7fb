import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"):
    os.environ[variable] = "1"
os.environ["MPLBACKEND"] = "Agg"
# Set even where the folder is missing, so that no test ever tries the real download.
os.environ["PGFLEX_DATA"] = str(SHARED / "data" / "study")


def unavailable(reason):
    """Skip a test that lacks something. In CI that is a failure."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference figures beside the checkout."""
    if not (SHARED / "data").is_dir():
        unavailable("needs the public data in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def small():
    import pgflex

    return pgflex.load_case("small")


@pytest.fixture(scope="session")
def day(small):
    """A schedule for `small` in hours. Tests must not change it."""
    import pgflex

    return pgflex.solve(small, dt="1h", certify=True)
