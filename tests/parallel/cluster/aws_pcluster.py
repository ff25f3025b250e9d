"""A stand-in for the pcluster command, which answers in the words of ParallelCluster 3.16.

It keeps its calls, the configuration and the cluster's status in the folder $PCLUSTER_STATE.
$PCLUSTER_FAILS may be "validation", "create" or "delete".
"""

import json
import os
import shutil
import sys
from pathlib import Path


def answer(action, options, folder):
    """The exit code and the JSON of one call."""
    status, fails = folder / "status", os.environ.get("PCLUSTER_FAILS")
    if action == "version":
        return 0, {"version": os.environ.get("PCLUSTER_VERSION", "3.16.1")}
    name = options["--cluster-name"]
    if action == "create-cluster":
        if fails == "validation":
            return 1, {"message": "Invalid cluster configuration."}
        shutil.copy(options["--cluster-configuration"], folder / "cluster.yaml")
        status.write_text("CREATE_IN_PROGRESS")
        return 0, {"cluster": {"clusterName": name, "clusterStatus": "CREATE_IN_PROGRESS"}}
    if not status.exists():
        return 1, {"message": f"Cluster '{name}' does not exist or belongs to an incompatible..."}
    if action == "delete-cluster":
        status.write_text("DELETE_IN_PROGRESS")
    # The work ends after it has been seen under way once, or at once with $PCLUSTER_QUICK.
    if action == "describe-cluster" and status.read_text().endswith("_IN_PROGRESS"):
        work = status.read_text().removesuffix("_IN_PROGRESS")
        status.write_text(f"{work}_{'FAILED' if fails == work.lower() else 'COMPLETE'}")
        if not os.environ.get("PCLUSTER_QUICK"):
            return 0, {"clusterStatus": f"{work}_IN_PROGRESS"}
    found = {"clusterStatus": status.read_text()}
    if found["clusterStatus"] == "DELETE_COMPLETE":
        status.unlink()
        return answer(action, options, folder)
    if found["clusterStatus"] == "CREATE_FAILED":
        return 0, found | {"failures": [{"failureReason": "Failed to execute OnNodeConfigured."}]}
    return 0, found | {"headNode": {"publicIpAddress": "192.0.2.7"}}


if __name__ == "__main__":
    action, *words = sys.argv[1:]
    folder = Path(os.environ["PCLUSTER_STATE"])
    with (folder / "calls").open("a") as calls:
        print(json.dumps(sys.argv[1:]), file=calls)
    code, said = answer(action, dict(zip(words[::2], words[1::2], strict=True)), folder)
    print(json.dumps(said, indent=2))
    sys.exit(code)
