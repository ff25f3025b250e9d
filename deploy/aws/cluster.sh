#!/usr/bin/env bash
# Check an account, create the cluster or delete it. docs/guides/aws.md gives the whole path.
#
#   REGION=... BUCKET=... KEY=... ALLOWED_IPS=... deploy/aws/cluster.sh check|create
#   REGION=... deploy/aws/cluster.sh delete
#
# The work is done by fcix_aws, beside this file. This only finds a Python that can run it.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)

# ParallelCluster depends on boto3 and PyYAML, so the Python that it is installed in has both.
pythons=(python3)
if pcluster=$(command -v pcluster); then
    pythons=("$(dirname "$(readlink -f "$pcluster")")/python" python3)
fi
has_libraries='from importlib.util import find_spec as f; raise SystemExit(not (f("boto3") and f("yaml")))'
for python in "${pythons[@]}"; do
    if "$python" -c "$has_libraries" 2>/dev/null; then
        PYTHONPATH=$here${PYTHONPATH:+:$PYTHONPATH} exec "$python" -u -m fcix_aws "$@"
    fi
done
echo "Error: Found no Python with ParallelCluster's libraries. Install them with:" >&2
echo "  python3 -m venv ~/pcluster && source ~/pcluster/bin/activate && pip install aws-parallelcluster" >&2
exit 2
