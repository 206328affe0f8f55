import pytest
from promises.running import KEPT, scheduler, serving


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in ("TED_STREAM_WEBHOOK", "TED_STREAM_NOTIFY", "TED_STREAM_DASHBOARD_TOKEN"):
        monkeypatch.delenv(variable, raising=False)


@pytest.fixture(scope="session")
def feed():
    with serving(KEPT / "prices.csv") as url:
        yield url


@pytest.fixture(scope="module")
def cluster():
    with scheduler() as address:
        yield address
