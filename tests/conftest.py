import os
import shutil
import signal
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec

import pytest
from click.testing import CliRunner
from helpers import FCIX, ROOT, SHARED, US_PANEL, VIX, has_token, need
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")

# No test may find real keys or ask a metadata address for them.
for name in [name for name in os.environ if name.startswith("AWS_")]:
    del os.environ[name]
os.environ.update(
    AWS_ACCESS_KEY_ID="testing-key-id",
    AWS_SECRET_ACCESS_KEY="testing-secret-key",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    MPLBACKEND="agg",
)


@pytest.fixture(scope="session")
def shared():
    need(US_PANEL.exists(), f"the reference data is not in {SHARED} (set FCIX_SHARED)")
    return SHARED


@pytest.fixture(scope="session")
def demo_data():
    from fcix_dask.stages.demo import demo_files

    need(find_spec("skfolio"), "the demo's data is absent (pip install --no-deps skfolio)")
    return demo_files()


@pytest.fixture(scope="session")
def cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=50,
    ) as running:
        yield running


@dataclass
class Outcome:
    out: str
    err: str


@pytest.fixture(scope="session")
def fcix(cluster):
    """Run the command in this process, on the shared cluster, and check its exit code."""
    from fcix_dask.cli.commands import fcix as command

    def run(*words, code=0):
        words = [str(word) for word in words]
        has_cluster = any(each.name == "scheduler" for each in command.commands[words[0]].params)
        if has_cluster and not {"--workers", "--memory", "--scheduler", "--job"} & set(words):
            words += ["--scheduler", cluster.scheduler_address]
        result = CliRunner().invoke(command, words, catch_exceptions=False)
        assert result.exit_code == code, result.output
        assert not has_token(result.output)
        if code in (1, 2):
            assert result.stderr.count("Error:") == 1 and "Traceback" not in result.stderr
        return Outcome(result.stdout, result.stderr)

    return run


@pytest.fixture(scope="session")
def us_results(shared, fcix, tmp_path_factory):
    out = tmp_path_factory.mktemp("us") / "out"
    fcix("index", US_PANEL, "--end", "2019-12-31", "--point-in-time", "-o", out)
    return out


@pytest.fixture(scope="session")
def us_study(us_results, fcix, tmp_path_factory):
    out = shutil.copytree(us_results, tmp_path_factory.mktemp("us") / "study")
    fcix("analyze", out, "--vix", VIX)
    return out


@pytest.fixture
def launch(here):
    """Start the command as a process of its own. Its `said()` is all that it has printed."""
    started = []
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)

    def start(*words):
        log = here / f"process-{len(started)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                [*FCIX, *map(str, words)], stdout=file, stderr=file, start_new_session=True
            )
        process.said = log.read_text
        started.append(process)
        return process

    yield start
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture
def browser():
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser")
    need(path, "Chromium is not installed")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        running = playwright.chromium.launch(executable_path=path, args=["--disable-quic", *quiet])
        yield running
        running.close()


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def analysed_folder(tmp_path_factory):
    """Five assets and 119 dates, in format 1. It is shared, so copy it before changing it."""
    parent = tmp_path_factory.mktemp("format-1")
    shutil.unpack_archive(ROOT / "tests/release/format-1.zip", parent)
    return str(parent / "out")


def pytest_collection_modifyitems(items):
    slow = {"us_results", "slurm_site", "nodes_site", "s3_endpoint", "launch", "browser"}
    for item in items:
        if slow.intersection(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.slow)
