"""Checks that the account may start all of the cluster's instances at once."""

import re
from contextlib import suppress
from dataclasses import dataclass

from botocore.exceptions import BotoCoreError, ClientError

from fcix_aws.account import Account, filters
from fcix_aws.errors import Findings, error_code
from fcix_aws.settings import HEAD_SIZE, Settings

# EC2 has one quota of vCPUs for the "standard" families A, C, D, H, I, M, R, T and Z.
_STANDARD_TYPE = re.compile(r"([acdhimrtz]|im|is)\d")


@dataclass(frozen=True)
class _Demand:
    """The vCPUs that the cluster needs under one quota, and the variables that lower them."""

    market: str
    quota_code: str
    users: str
    vcpus: int
    variables: str


def check_quotas(account: Account, settings: Settings, findings: Findings) -> None:
    on_demand = HEAD_SIZE.vcpus + settings.driver_size.vcpus
    spot = settings.workers * settings.worker_size.vcpus
    demands = (
        _Demand("on-demand", "L-1216C47A", "head node and the driver", on_demand, "DRIVER_SIZE"),
        _Demand("spot", "L-34B43A08", "workers", spot, "WORKERS or WORKER_SIZE"),
    )
    for demand in demands:
        with findings.checking(f"the quota of {demand.market} vCPUs"):
            _check_quota(account, demand, findings)


def _check_quota(account: Account, demand: _Demand, findings: Findings) -> None:
    quota, used = _quota(account, demand.quota_code), _vcpus_in_use(account, demand.market)
    if demand.vcpus + used <= quota:
        return
    smallest = HEAD_SIZE.vcpus * (1 if demand.market == "spot" else 2)
    remedies = [f"lower {demand.variables}"] if smallest + used <= quota else []
    remedies += ["stop other instances"] if used and demand.vcpus <= quota else []
    remedy = ", or ".join([*remedies, "ask for more and wait until AWS grants it"])
    findings.faults.append(
        f"The {demand.users} need {demand.vcpus} {demand.market} vCPUs, but the quota in "
        f"{account.region} is {quota}, with {used} in use. {remedy[0].upper()}{remedy[1:]}: "
        f"aws service-quotas request-service-quota-increase --region {account.region} "
        f"--service-code ec2 --quota-code {demand.quota_code} --desired-value {demand.vcpus + used}"
    )


def _quota(account: Account, code: str) -> int:
    """The account's own value of a quota, or else AWS's default."""
    quotas = account.client("service-quotas")
    try:
        answer = quotas.get_service_quota(ServiceCode="ec2", QuotaCode=code)
    except ClientError as error:
        if error_code(error) != "NoSuchResourceException":
            raise
        answer = quotas.get_aws_default_service_quota(ServiceCode="ec2", QuotaCode=code)
    return int(answer["Quota"]["Value"])


def _vcpus_in_use(account: Account, market: str) -> int:
    instances = account.listed(
        "ec2",
        "describe_instances",
        "Reservations[].Instances[]",
        Filters=filters({"instance-state-name": ["pending", "running"]}),
    )
    types = [
        each["InstanceType"]
        for each in instances
        if each.get("InstanceLifecycle", "on-demand") == market
        and _STANDARD_TYPE.match(each["InstanceType"])
    ]
    ec2 = account.client("ec2")
    return sum(
        types.count(name) * described["VCpuInfo"]["DefaultVCpus"]
        for name in set(types)
        for described in ec2.describe_instance_types(InstanceTypes=[name])["InstanceTypes"]
    )


def check_plan(account: Account, findings: Findings) -> None:
    """Check that the account is not on the free plan, which starts only Free Tier instances."""
    # Older accounts have no plan, and older releases of boto3 cannot ask for it.
    with suppress(BotoCoreError, ClientError, AttributeError):
        free_tier = account.session.client("freetier", region_name="us-east-1")
        if free_tier.get_account_plan_state()["accountPlanType"] == "FREE":
            findings.faults.append(
                "The account is on AWS's free plan, which cannot start these instance types. "
                "Upgrade it to the paid plan in the console, under Billing and Cost Management."
            )
