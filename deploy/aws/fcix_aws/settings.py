"""The user's choices, read from environment variables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from ipaddress import IPv4Network

from fcix_aws.errors import Findings

# Instance families, best first. All have 4 GiB for each vCPU, so one job file fits them all.
FAMILIES = ("m7i", "m6i", "m6a")
VCPUS = {"large": 2, "xlarge": 4, "2xlarge": 8, "4xlarge": 16, "8xlarge": 32, "16xlarge": 64}
SHARED_GIB = 50
IDLE_MINUTES = 5
LOG_DAYS = 14


@dataclass(frozen=True)
class Size:
    """An EC2 instance size, such as "xlarge"."""

    name: str

    @property
    def vcpus(self) -> int:
        return VCPUS[self.name]

    @property
    def job_memory(self) -> str:
        """What one job may ask for: 7/8 of the memory, as ParallelCluster gives SLURM only 95%."""
        return f"{4 * self.vcpus * 7 // 8}GiB"


HEAD_SIZE = Size("large")


@dataclass(frozen=True)
class Cluster:
    """What identifies a cluster within an account."""

    name: str
    region: str


@dataclass(frozen=True)
class Settings:
    """All that `create` is told. With no subnet, one of the default VPC is chosen."""

    cluster: Cluster
    bucket: str
    key: str
    allowed_ips: str
    subnet: str
    workers: int
    worker_size: Size
    driver_size: Size


@dataclass(frozen=True)
class _Variable:
    """An environment variable: its pattern, that in words, and its default if it has one."""

    pattern: str
    wanted: str
    default: str = ""
    is_required: bool = False


_SIZE = _Variable("|".join(VCPUS), f"one of {', '.join(VCPUS)}", "large")
_VARIABLES = {
    "NAME": _Variable(
        "[A-Za-z][A-Za-z0-9-]{1,59}",
        "2 to 60 letters, digits and hyphens, beginning with a letter",
        "fcix",
    ),
    "REGION": _Variable(r"[a-z]+(-[a-z]+)+-\d+", "a region, such as us-east-1", is_required=True),
    "BUCKET": _Variable(
        "[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]",
        "a bucket's name, in lower case and with no s3:// or folder",
        is_required=True,
    ),
    "KEY": _Variable("[ -~]{1,255}", "the name of an EC2 key pair", is_required=True),
    "ALLOWED_IPS": _Variable(
        r"\d+(\.\d+){3}/\d+|pl-[0-9a-z]+",
        'the IPv4 addresses that may log in, such as "$(curl -s https://checkip.amazonaws.com)/32"',
        is_required=True,
    ),
    "SUBNET": _Variable("subnet-([0-9a-z]{8}|[0-9a-z]{17})", "a subnet's id, or leave it unset"),
    "WORKERS": _Variable("[1-9][0-9]{0,3}", "a whole number from 1 to 9999", "2"),
    "WORKER_SIZE": _SIZE,
    "DRIVER_SIZE": _SIZE,
}


def _is_valid(name: str, value: str) -> bool:
    if not re.fullmatch(_VARIABLES[name].pattern, value):
        return False
    if name == "ALLOWED_IPS" and "/" in value:
        try:
            IPv4Network(value, strict=False)
        except ValueError:
            return False
    return True


def _read(names: list[str], environment: Mapping[str, str], findings: Findings) -> dict[str, str]:
    """The values of these variables. No account can be checked with a bad one, so that refuses."""
    values = {name: environment.get(name) or _VARIABLES[name].default for name in names}
    faults = [
        f"{name} is {repr(value) if value else 'not set'}. Set it to {_VARIABLES[name].wanted}."
        for name, value in values.items()
        if (value or _VARIABLES[name].is_required) and not _is_valid(name, value)
    ]
    if faults:
        findings.faults += faults
        findings.refuse_if_faulty()
    return values


def read_cluster(environment: Mapping[str, str], findings: Findings) -> Cluster:
    values = _read(["NAME", "REGION"], environment, findings)
    return Cluster(values["NAME"], values["REGION"])


def read_settings(environment: Mapping[str, str], findings: Findings) -> Settings:
    values = _read(list(_VARIABLES), environment, findings)
    return Settings(
        cluster=Cluster(values["NAME"], values["REGION"]),
        bucket=values["BUCKET"],
        key=values["KEY"],
        allowed_ips=values["ALLOWED_IPS"],
        subnet=values["SUBNET"],
        workers=int(values["WORKERS"]),
        worker_size=Size(values["WORKER_SIZE"]),
        driver_size=Size(values["DRIVER_SIZE"]),
    )
