import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import uuid
from contextlib import contextmanager

import psutil
import pytest
from helpers import ROOT, market, need, queue, quiet_index, wait_until


@contextmanager
def throw_away(script, *tools):
    """Start a SLURM in a new folder, and give the value that its script says to export."""
    path, tools = os.environ["PATH"] + ":/usr/sbin", ("slurmctld", "slurmd", "munged", *tools)
    has_tools = all(shutil.which(each, path=path) for each in tools)
    need(has_tools and os.geteuid() == 0, f"a throw-away SLURM needs root and {', '.join(tools)}")
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        os.chmod(folder, 0o755)
        line = subprocess.check_output([script, "start", folder], text=True)
        yield line.strip().partition("=")[2]
        subprocess.run([script, "stop", folder], check=True)


def empty_the_queue():
    if left := list(queue()):
        subprocess.run(["scancel", *left], check=False)
        wait_until(lambda: not queue(), step=0.2)


class Nodes:
    """The hosts login and node1 to node3. SLURM's commands work in the test, as if on login."""

    script = ROOT / "deploy/slurm/multi-node-slurm"

    def __init__(self, site, commands):
        self._site, self._commands = site, commands

    def do(self, *words):
        """Such as ("crash", "node2"); also boot, cut and mend, or ("on", HOST, *command)."""
        return subprocess.check_output([self.script, *map(str, words)], text=True)

    def wrap(self, name, before="", runner=""):
        """Run shell code before a real command on every host, as sites do."""
        file = self._commands / name
        file.write_text(
            f'#!/bin/sh\n[ "$SLURM_CONF" = {self._site}/slurm.conf ] ||\n'
            f'    exec {shlex.quote(str(self.script))} on login "$0" "$@"\n'
            f'{before}\nexec {runner} /usr/bin/{name} "$@"\n'
        )
        file.chmod(0o755)


@pytest.fixture(scope="session")
def nodes_site():
    with throw_away(Nodes.script, "nft") as folder:
        yield folder


@pytest.fixture
def nodes(nodes_site, tmp_path_factory, monkeypatch):
    """A SLURM of several hosts. A driver must run on one, so submit it, with interface ib0."""
    commands = tmp_path_factory.mktemp("commands")
    monkeypatch.setenv("MULTI_NODE_SLURM", nodes_site)
    monkeypatch.setenv("PATH", f"{commands}:{os.environ['PATH']}")
    found = Nodes(nodes_site, commands)
    for name in ("sbatch", "squeue", "scancel", "scontrol", "sinfo"):
        found.wrap(name)
    yield found
    empty_the_queue()


@pytest.fixture(scope="session")
def slurm_site():
    """One node, for what must share this machine's loopback or process ids."""
    with throw_away(ROOT / "deploy/slurm/local-slurm") as configuration:
        yield configuration


@pytest.fixture
def slurm(slurm_site, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", slurm_site)
    yield
    empty_the_queue()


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
