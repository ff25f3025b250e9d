"""The pcluster command, which creates, describes and deletes a cluster."""

from __future__ import annotations

import json
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fcix_aws.errors import Failure
from fcix_aws.settings import Cluster

_POLL_SECONDS = 20


@dataclass(frozen=True)
class State:
    """A cluster's status, such as CREATE_COMPLETE, with why it failed and its head's address."""

    status: str
    reasons: str
    address: str


def command(action: str, cluster: Cluster) -> list[str]:
    return ["pcluster", action, "--region", cluster.region, "--cluster-name", cluster.name]


def _run(action: str, cluster: Cluster, *arguments: str) -> dict[str, Any]:
    done = subprocess.run([*command(action, cluster), *arguments], capture_output=True, text=True)
    if done.returncode:
        raise Failure(f"pcluster {action} failed, and said:\n{(done.stdout + done.stderr).strip()}")
    return dict(json.loads(done.stdout))


def describe(cluster: Cluster) -> State | None:
    """The cluster's state, or None if there is no such cluster."""
    try:
        answer = _run("describe-cluster", cluster)
    except Failure as failure:
        if f"Cluster '{cluster.name}' does not exist" in str(failure):
            return None
        raise
    head = answer.get("headNode", {})
    return State(
        status=answer["clusterStatus"],
        reasons=" ".join(each["failureReason"] for each in answer.get("failures", [])),
        address=head.get("publicIpAddress") or head.get("privateIpAddress", ""),
    )


def start_creating(cluster: Cluster, configuration: Path) -> list[str]:
    """Begin to create the cluster, and give ParallelCluster's warnings about the configuration."""
    answer = _run("create-cluster", cluster, "--cluster-configuration", str(configuration))
    messages = answer.get("validationMessages", [])
    return [each["message"] for each in messages if each["level"] == "WARNING"]


def start_deleting(cluster: Cluster) -> None:
    _run("delete-cluster", cluster)


def wait_while(status: str, cluster: Cluster) -> State | None:
    """The cluster's first state with another status, or None once it is gone."""
    while (state := describe(cluster)) and state.status == status:
        time.sleep(_POLL_SECONDS)
    return state
