"""Checks of the programs on the user's machine."""

import re
import shutil
import subprocess

from fcix_aws.errors import Findings

# The first with images of Ubuntu 24.04.
_OLDEST_PCLUSTER = (3, 13)
# What ParallelCluster itself demands.
_OLDEST_NODE = (10, 13)


def _version(*command: str) -> tuple[int, ...]:
    """The major and minor version that a command prints. Empty if it is missing or fails."""
    try:
        said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return ()
    found = re.search(r"(\d+)\.(\d+)", said)
    return tuple(map(int, found.groups())) if found else ()


def _shortfall(program: str, found: tuple[int, ...], oldest: tuple[int, int]) -> str:
    has = f"this is {found[0]}.{found[1]}" if found else "none that runs is on the PATH"
    return f"{program} {oldest[0]}.{oldest[1]} or later is needed, but {has}."


def check_pcluster(findings: Findings) -> bool:
    """Check the pcluster command, and say whether it can be used."""
    found = _version("pcluster", "version")
    if found < _OLDEST_PCLUSTER:
        findings.faults.append(
            f"{_shortfall('pcluster', found, _OLDEST_PCLUSTER)} "
            "Install it with: pip install --upgrade aws-parallelcluster"
        )
    return found >= _OLDEST_PCLUSTER


def check_other_tools(findings: Findings) -> None:
    """Check what creating a cluster needs besides pcluster, and what using one needs."""
    if (found := _version("node", "--version")) < _OLDEST_NODE:
        findings.faults.append(
            f"{_shortfall('Node.js', found, _OLDEST_NODE)} ParallelCluster runs it. Install it "
            "from https://nodejs.org, or with: sudo apt-get install nodejs"
        )
    if not _version("python3", "-m", "pip", "--version"):
        findings.faults.append(
            "python3 with pip is needed to pack fcix for the cluster. Activate an environment "
            "that has it: python3 -m venv ~/pcluster && source ~/pcluster/bin/activate"
        )
    if not shutil.which("ssh"):
        findings.warnings.append("You will need ssh to log in. Install OpenSSH's client.")
    if not shutil.which("aws"):
        findings.warnings.append(
            "You will need aws to move prices and results. Install it with: pip install awscli"
        )
