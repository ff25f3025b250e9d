import os
import shutil
import subprocess
import sys
import tempfile
import uuid

import psutil
import pytest
from helpers import ROOT, market, need, queue, quiet_index, wait_until


@pytest.fixture(scope="session")
def slurm_site():
    path = os.environ["PATH"] + ":/usr/sbin"
    has_slurm = all(shutil.which(each, path=path) for each in ("slurmctld", "slurmd", "munged"))
    need(has_slurm and os.geteuid() == 0, "a throw-away SLURM needs root, slurmd and munge")
    script = ROOT / "deploy/slurm/local-slurm"
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        line = subprocess.check_output([script, "start", folder], text=True)
        yield line.strip().partition("=")[2]
        subprocess.run([script, "stop", folder], check=True)


@pytest.fixture
def slurm(slurm_site, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", slurm_site)
    yield
    if left := list(queue()):
        subprocess.run(["scancel", *left], check=False)
        wait_until(lambda: not queue(), step=0.2)


@pytest.fixture(scope="session")
def s3_endpoint():
    server = psutil.Popen(
        [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", "0"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    yield f"http://127.0.0.1:{wait_until(server.net_connections)[0].laddr.port}"
    server.kill()
    server.wait()


@pytest.fixture
def s3(s3_endpoint, monkeypatch):
    """A file system for the mock, with a new `bucket`."""
    import s3fs

    monkeypatch.setenv("AWS_ENDPOINT_URL", s3_endpoint)
    s3fs.S3FileSystem.clear_instance_cache()
    fs = s3fs.S3FileSystem(use_listings_cache=False)
    fs.bucket = f"s3://b{uuid.uuid4().hex}"
    fs.mkdir(fs.bucket)
    return fs


@pytest.fixture
def expected(here):
    """Write prices.csv, and give its index. In chunks of one date it is slow enough to disturb."""
    prices = market(400, 12, ragged=True)
    prices.to_csv("prices.csv")
    return quiet_index(prices)["fcix"]
