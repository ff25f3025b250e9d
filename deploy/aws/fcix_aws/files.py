"""The files that set a cluster up: fcix's wheel, the job files and the configuration."""

import json
import re
import shutil
import subprocess
from pathlib import Path
from typing import Any

import yaml

from fcix_aws.checks import Plan
from fcix_aws.errors import Refusal
from fcix_aws.rights import listing_policy_arn
from fcix_aws.settings import HEAD_SIZE, IDLE_MINUTES, LOG_DAYS, SHARED_GIB, Settings

_DEPLOY = Path(__file__).resolve().parents[1]
_REPOSITORY = _DEPLOY.parents[1]
_SETUP_SCRIPT = "setup-node.sh"
CONFIGURATION = "cluster.yaml"


def setup_folder(settings: Settings) -> str:
    """Where in the bucket the files go. Clusters that share a bucket each have their own."""
    return f"setup/{settings.cluster.region}/{settings.cluster.name}"


def write_files(plan: Plan, folder: Path) -> None:
    """Write every file into an empty local folder."""
    wheel, jobs = _build_wheel(folder), _job_files(plan.settings)
    for name, text in jobs.items():
        (folder / name).write_text(text)
    shutil.copy(_DEPLOY / _SETUP_SCRIPT, folder)
    (folder / CONFIGURATION).write_text(_configuration(plan, [wheel, *jobs]))


def _build_wheel(folder: Path) -> str:
    """Pack this copy of fcix, and give the wheel's name."""
    # The wheel is pure Python, and only the cluster's Python will run it.
    options = ["--quiet", "--no-deps", "--ignore-requires-python", "--wheel-dir", str(folder)]
    command = ["python3", "-m", "pip", "wheel", *options, str(_REPOSITORY)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise Refusal(
            "Nothing was changed, as pip could not pack fcix. Check that it can download "
            f"hatchling. It said:\n{done.stderr.strip()}"
        )
    return next(folder.glob("*.whl")).name


def _job_files(settings: Settings) -> dict[str, str]:
    """The text of each job file by its name: one for the user's prices, and one for a trial."""
    template = (_REPOSITORY / "jobs/intraday-aws.toml").read_text()
    own = _with_values(
        template.replace("s3://example-bucket/", f"s3://{settings.bucket}/"),
        workers=settings.workers,
        cores=settings.worker_size.vcpus,
        memory=settings.worker_size.job_memory,
        driver_memory=settings.driver_size.job_memory,
    )
    # The head node simulates the trial's market, and nodes may write only under results/.
    results = f"s3://{settings.bucket}/results"
    trial = _with_values(own, inputs=[f"{results}/simulated.zarr"], output=f"{results}/trial")
    return {"intraday-aws.toml": own, "trial.toml": trial}


def _with_values(toml: str, **values: object) -> str:
    """The TOML text with new values for these keys. JSON spells each of them as TOML does."""

    def line(found: re.Match[str]) -> str:
        return f"{found[1]} = {json.dumps(values[found[1]])}"

    return re.sub(rf"^({'|'.join(values)}) = .*", line, toml, flags=re.MULTILINE)


def _configuration(plan: Plan, downloads: list[str]) -> str:
    settings, folder = plan.settings, setup_folder(plan.settings)
    values = {
        "region": settings.cluster.region,
        "bucket": settings.bucket,
        "key": settings.key,
        "allowed_ips": settings.allowed_ips,
        "subnet": plan.placement.subnet,
        "listing_policy": listing_policy_arn(plan.account, settings.cluster),
        "setup_script": f"s3://{settings.bucket}/{folder}/{_SETUP_SCRIPT}",
        "setup_arguments": [settings.cluster.region, settings.bucket, folder, *downloads],
        "head_type": plan.instance_types(HEAD_SIZE)[0],
        "driver_type": plan.instance_types(settings.driver_size)[0],
        "worker_instances": [
            {"InstanceType": each} for each in plan.instance_types(settings.worker_size)
        ],
        "workers": settings.workers,
        "shared_gib": SHARED_GIB,
        "idle_minutes": IDLE_MINUTES,
        "log_days": LOG_DAYS,
    }
    template = yaml.safe_load((_DEPLOY / CONFIGURATION).read_text())
    return str(yaml.safe_dump(_filled(template, values), sort_keys=False))


def _filled(node: Any, values: dict[str, Any]) -> Any:
    """Parsed YAML with a value in place of each "$name". So no value is ever read as YAML."""
    if isinstance(node, dict):
        return {key: _filled(each, values) for key, each in node.items()}
    if isinstance(node, list):
        return [_filled(each, values) for each in node]
    is_placeholder = isinstance(node, str) and node.startswith("$")
    return values[node[1:]] if is_placeholder else node
