import os
from pathlib import Path

import pytest

# Workers of pytest-xdist already fill the cores. The tests of threads set their own count.
if "PYTEST_XDIST_WORKER" in os.environ:
    for variable in ("TED_STREAM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


@pytest.fixture(scope="session")
def market_data():
    """The folder of real market data, which the repository may not hold."""
    folder = Path(os.environ.get("TED_STREAM_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real market data: set TED_STREAM_DATA to its folder")
    return folder
