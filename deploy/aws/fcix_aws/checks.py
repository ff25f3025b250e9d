"""All that is checked before anything is created. Nothing here changes the account."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass

from botocore.exceptions import ClientError

from fcix_aws import pcluster, tools
from fcix_aws.account import Account, sign_in
from fcix_aws.errors import Failure, Findings, error_code
from fcix_aws.network import Placement, place
from fcix_aws.quotas import check_plan, check_quotas
from fcix_aws.settings import Cluster, Settings, Size, read_settings


@dataclass(frozen=True)
class Plan:
    """A cluster that has passed the checks."""

    settings: Settings
    account: Account
    placement: Placement

    def instance_types(self, size: Size) -> list[str]:
        """The types of this size that the subnet's zone offers, best first."""
        return [f"{family}.{size.name}" for family in self.placement.families]


def checked_plan(environment: Mapping[str, str], findings: Findings) -> Plan:
    """The cluster that the variables describe. Raises one Refusal that lists every fault."""
    has_pcluster = tools.check_pcluster(findings)
    tools.check_other_tools(findings)
    settings = read_settings(environment, findings)
    account = sign_in(settings.cluster.region, findings)
    if has_pcluster:
        _check_name_is_free(settings.cluster, findings)
    with findings.checking("the key pair"):
        _check_key(account, settings.key, findings)
    with findings.checking("the bucket"):
        _check_bucket(account, settings.bucket, findings)
    placement = None
    try:
        placement = place(account, settings, findings)
    except ClientError as error:
        findings.faults.append(f"The subnet cannot be looked up. Check the keys' rights: {error}")
    check_plan(account, findings)
    check_quotas(account, settings, findings)
    findings.refuse_if_faulty()
    assert placement
    return Plan(settings, account, placement)


def delete_command(cluster: Cluster) -> str:
    return f"REGION={cluster.region} NAME={cluster.name} deploy/aws/cluster.sh delete"


def _check_name_is_free(cluster: Cluster, findings: Findings) -> None:
    try:
        state = pcluster.describe(cluster)
    except Failure as failure:
        findings.faults.append(str(failure))
        return
    if state:
        findings.faults.append(
            f"{cluster.region} already has a cluster named {cluster.name} ({state.status}). "
            f"Set another NAME, or delete it with: {delete_command(cluster)}"
        )


def _check_key(account: Account, name: str, findings: Findings) -> None:
    def importing(as_name: str) -> str:
        return (
            f"aws ec2 import-key-pair --region {account.region} --key-name {shlex.quote(as_name)} "
            "--public-key-material fileb://~/.ssh/fcix.pub"
        )

    make = "Unless you have ~/.ssh/fcix, make it with `ssh-keygen -t ed25519 -f ~/.ssh/fcix`."
    try:
        (key,) = account.client("ec2").describe_key_pairs(KeyNames=[name])["KeyPairs"]
    except ClientError as error:
        if error_code(error) != "InvalidKeyPair.NotFound":
            raise
        findings.faults.append(
            f"{account.region} has no key pair named {name!r}. {make} "
            f"Then import it with: {importing(name)}"
        )
        return
    if key["KeyType"] != "ed25519":
        new_name = f"{name}-ed25519"
        findings.faults.append(
            f"The key pair {name!r} is of type {key['KeyType']}, but ParallelCluster takes only "
            f"ed25519 on Ubuntu 24.04. {make} Then set KEY={shlex.quote(new_name)}, "
            f"and import it with: {importing(new_name)}"
        )


def _check_bucket(account: Account, bucket: str, findings: Findings) -> None:
    s3 = account.client("s3")
    try:
        headers = s3.head_bucket(Bucket=bucket)["ResponseMetadata"]["HTTPHeaders"]
    except ClientError as error:
        if error_code(error) == "404":
            findings.faults.append(
                f"There is no bucket named {bucket}. "
                f"Make it with: aws s3 mb s3://{bucket} --region {account.region}"
            )
        elif error_code(error) == "403":
            findings.faults.append(
                f"Your keys may not list the bucket {bucket}. All accounts share one set of names, "
                "so it may be someone else's. Set BUCKET to one of yours, or to a new name."
            )
        else:
            raise
        return
    region = headers.get("x-amz-bucket-region", account.region)
    if region != account.region:
        findings.warnings.append(
            f"The bucket {bucket} is in {region}, so AWS will bill all that moves between it and "
            f"the cluster. To avoid that, set REGION={region}."
        )
    try:
        encryption = s3.get_bucket_encryption(Bucket=bucket)["ServerSideEncryptionConfiguration"]
    except ClientError as error:
        if error_code(error) != "ServerSideEncryptionConfigurationNotFoundError":
            raise
        return
    for rule in encryption["Rules"]:
        if key := rule.get("ApplyServerSideEncryptionByDefault", {}).get("KMSMasterKeyID"):
            findings.warnings.append(
                f"The bucket {bucket} is encrypted with the KMS key {key}, and the nodes get no "
                "right to it. Unless the key's own policy admits them, use another bucket."
            )
