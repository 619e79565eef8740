import os
import uuid
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings
from msgspec.structs import replace

import peaktrack
from peaktrack_service import embed
from peaktrack_service.cli.main import main
from peaktrack_service.testing import driver
from tests.support.servers import serving

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

POSTGRES_URL = os.environ.get("TEST_POSTGRES_URL", "postgresql:///postgres")
for variable in [name for name in os.environ if name.startswith("PEAKTRACK_")]:
    del os.environ[variable]


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail the run if any test is skipped")
    parser.addoption("--seeds", type=int, default=0, help="run each test this many times, with other seeds for Driver")


@pytest.hookimpl(optionalhook=True, wrapper=True)
def pytest_xdist_auto_num_workers():
    """More than the cores, as about a third of a worker's time is spent waiting for servers and plants."""
    cores = yield
    return cores * 3 // 2


def pytest_generate_tests(metafunc):
    if count := metafunc.config.getoption("--seeds"):
        metafunc.parametrize("shifted_seeds", range(1000, 1000 * count + 1, 1000), indirect=True)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--no-skips") and reporter.stats.get("skipped"):
        reporter.write_line("\nA test was skipped, which --no-skips forbids.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(autouse=True)
def shifted_seeds(request):
    """Another seed does to a run what another CPU's rounding may."""
    if shift := getattr(request, "param", 0):
        resolve, monkeypatch = driver.resolve, request.getfixturevalue("monkeypatch")
        monkeypatch.setattr(driver, "resolve", lambda spec: resolve(replace(spec, seed=spec.seed + shift)))
    return shift


@pytest.fixture
def postgres_url():
    """A new, empty PostgreSQL database."""
    import psycopg
    from sqlalchemy import make_url

    name = f"peaktrack_test_{uuid.uuid4().hex}"
    try:
        admin = psycopg.connect(POSTGRES_URL, autocommit=True, connect_timeout=3)
        admin.execute(f"CREATE DATABASE {name}")
    except psycopg.Error as error:
        pytest.skip(f"needs a PostgreSQL at TEST_POSTGRES_URL in which it may create databases: {error}")
    with admin:
        yield make_url(POSTGRES_URL).set(database=name).render_as_string(hide_password=False)
        admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(params=["sqlite", "postgresql"])
def db(request, tmp_path):
    """An empty database of each kind."""
    return str(tmp_path / "peaktrack.db") if request.param == "sqlite" else request.getfixturevalue("postgres_url")


@pytest.fixture
def server(tmp_path):
    with serving(tmp_path / "served.db") as running:
        yield running


@pytest.fixture
def embedded():
    with embed() as client:
        yield client


@pytest.fixture(params=["embedded", "grpc"])
def client(request):
    """A client of each kind."""
    if request.param == "embedded":
        yield request.getfixturevalue("embedded")
    else:
        with peaktrack.connect(request.getfixturevalue("server").address, timeout=5) as connected:
            yield connected


class Ran(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Runs `peaktrack` with the given arguments in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Ran(stopped.value.code or 0, *capsys.readouterr())

    return run
