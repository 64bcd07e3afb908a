import shlex
from pathlib import Path
from typing import NamedTuple

import pytest
import xarray as xr
from hypothesis import HealthCheck, settings

from insar_unwrap._cli.main import main

CHECKOUT = Path(__file__).parents[1]

# The same examples on every run, and no deadline, since the first call of a kernel compiles it.
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config):
    if tuple(map(int, xr.__version__.split(".")[:2])) < (2026, 4):  # which computes lazy metrics in order to write them
        config.addinivalue_line(
            "filterwarnings", "ignore:variable (metrics_json|None) has data in the form of a dask array"
        )


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def shared_data():
    """Public files that cannot be part of this repository."""
    folder = CHECKOUT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data is not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def sample_data():
    return CHECKOUT / "sample_data"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(folder, capsys):
    """Run the command in this process. A string is split as a shell would, and a path is one argument."""

    def run(*parts, status=0):
        words = [word for part in parts for word in (shlex.split(part) if isinstance(part, str) else [str(part)])]
        capsys.readouterr()
        outcome = Outcome(main(words), *capsys.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return run
