import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def market_data():
    """The folder of real market data, which the repository may not hold."""
    folder = Path(os.environ.get("TED_STREAM_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real market data: set TED_STREAM_DATA to its folder")
    return folder
