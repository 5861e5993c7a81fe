import pytest
from hypothesis import HealthCheck, settings
from stored_run import JOB
from support import NO_SHARED

import riskbatch
from riskbatch.batch.cluster import local_client

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="module")
def client():
    """A real cluster of two worker processes."""
    with local_client(2) as connected:
        yield connected


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("results") / "store.zarr"
    riskbatch.run(JOB, path, workers=1)
    return path


@pytest.fixture(autouse=True)
def _no_terminal_width(monkeypatch):
    """pytest's own readline exports one."""
    monkeypatch.delenv("COLUMNS", raising=False)


def pytest_collection_modifyitems(items):
    """The slowest files go first, so that no worker is left with them at the end."""
    slowest = "manual", "faults", "blame", "attribution", "ownership", "replacing", "stopped", "wheel"
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in slowest)


def pytest_terminal_summary(terminalreporter):
    if count := sum(NO_SHARED in str(report.longrepr) for report in terminalreporter.stats.get("skipped", ())):
        terminalreporter.write_line(f"{count} tests were skipped, because {NO_SHARED}.")
