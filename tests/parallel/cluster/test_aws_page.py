"""The commands of the guide to AWS, from an empty mock account to a deleted cluster."""

import os
import re
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from helpers import ROOT, close, minute_prices, series, wait_until
from parallel.cluster.aws_mock import empty_account

pytestmark = pytest.mark.xdist_group("slurm")
# 95% of the 8 GiB of a large instance, as ParallelCluster would tell SLURM.
NODE_MIB = 7782


@pytest.fixture
def aws(s3_endpoint, here, monkeypatch):
    with empty_account(s3_endpoint, here, monkeypatch) as account:
        monkeypatch.setenv("PCLUSTER_QUICK", "1")
        yield account


@pytest.fixture
def add_queue(slurm):
    """Give our SLURM a queue of ParallelCluster's configuration, until the test ends."""
    added = []

    def add(queue):
        settings = {"PartitionName": queue["Name"], "Nodes": "ALL", "MaxMemPerNode": NODE_MIB}
        settings |= queue.get("CustomSlurmSettings", {})
        words = [f"{key}={value}" for key, value in settings.items()]
        subprocess.run(["scontrol", "create", *words], check=True)
        added.append(queue["Name"])

    yield add
    for name in added:
        subprocess.run(["scancel", f"--partition={name}"], check=True)
        delete = ["scontrol", "delete", f"PartitionName={name}"]
        wait_until(lambda delete=delete: subprocess.run(delete).returncode == 0, step=0.5)


def set_up_head_node(aws, root):
    """Run the uploaded setup script with its folders under `root`, and give a login's commands.

    It installs the uploaded wheel. apt is a stand-in, and the wheel's dependencies are ours.
    """
    action = aws.configuration()["HeadNode"]["CustomActions"]["OnNodeConfigured"]
    bucket, key = action["Script"].removeprefix("s3://").split("/", 1)
    script = aws.s3.get_object(Bucket=bucket, Key=key)["Body"].read().decode()
    for folder in ("/shared", "/usr/local/bin", "/home/ubuntu", "/etc/profile.d"):
        Path(f"{root}{folder}").mkdir(parents=True)
        script = script.replace(folder, f"{root}{folder}")
    (root / "setup").write_text(script.replace("/usr/bin/python3", sys.executable))
    aws.add_command("apt-get", "true")
    bare = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = shlex.join(["bash", str(root / "setup"), *action["Args"]])
    aws.shell(command, env=bare | {"PIP_NO_DEPS": "1"})
    (packages,) = root.glob("shared/fcix/lib/python*/site-packages")
    (packages / "ours.pth").write_text(sysconfig.get_path("purelib"))
    for file in root.glob("home/ubuntu/*.toml"):
        text = file.read_text().replace('"/shared/', f'"{root}/shared/')
        file.write_text(f'{text}host = "127.0.0.1"\n')
    return (
        f"unset PYTHONPATH; PATH={root}/usr/local/bin:$PATH\n"
        f". {root}/etc/profile.d/fcix.sh; cd {root}/home/ubuntu\n"
    )


def test_the_page_leads_to_results_and_a_deleted_cluster(aws, add_queue, fcix, here):
    blocks = re.findall("```bash\n(.*?)```", (ROOT / "docs/guides/aws.md").read_text(), re.DOTALL)
    _install, prepare, upload, create, log_in, trial, own, fetch, delete = blocks
    # A short market has fewer analyses, which are slow to write to the mock.
    trial = re.sub(r"--steps \d+", "--steps 20", trial)
    (here / "deploy").symlink_to(ROOT / "deploy")
    (here / "minutes").mkdir()
    minute_prices(4, 12).to_parquet("minutes/1.parquet")

    said = aws.shell(f"{prepare}{upload}{create}{log_in}declare -p REGION BUCKET >variables")
    assert "The cluster is ready" in said
    for queue in aws.configuration()["Scheduling"]["SlurmQueues"]:
        add_queue(queue)
    login = set_up_head_node(aws, here / "head")
    # Our one node has memory for the driver and one worker, so the other worker stays pending.
    aws.shell(login + trial)
    # The other job differs only in its prices, so it is enough that it finds them.
    job = here / "head/home/ubuntu" / re.search("fcix submit (.*)", own)[1]
    assert "for about 240 dates" in fcix("submit", job, "--dry-run").err
    said = aws.shell(f". ./variables\n{fetch}{delete}")

    assert "The cluster is deleted" in said and not aws.policies()
    assert (here / "results/trial/report.html").exists()
    assert not (here / "results/trial/tensor.zarr").exists()
    fcix("simulate", "-o", "same.zarr", *re.search(r"simulated.zarr (.*)", trial)[1].split())
    fcix("index", "same.zarr", "-o", "same", "--max-move", 1.5)
    close(series("results/trial"), series("same"))
    # The nodes may write only under results/.
    (objects,) = aws.contents()["objects"].values()
    others = {each["Key"] for each in objects if not each["Key"].startswith(("results/", "setup/"))}
    assert others == {"prices/minutes/1.parquet"}
