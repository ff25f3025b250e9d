"""What the cluster needs in IAM beyond what ParallelCluster makes for it."""

import json

from botocore.exceptions import ClientError

from fcix_aws.account import Account
from fcix_aws.errors import error_code
from fcix_aws.settings import Cluster


def _policy_name(cluster: Cluster) -> str:
    """IAM spans all regions, and each region may have a cluster of this name."""
    return f"{cluster.name}-{cluster.region}-list-bucket"


def _arn(account: Account, policy_name: str) -> str:
    return f"arn:{account.partition}:iam::{account.number}:policy/{policy_name}"


def listing_policy_arn(account: Account, cluster: Cluster) -> str:
    return _arn(account, _policy_name(cluster))


def create_listing_policy(account: Account, cluster: Cluster, bucket: str) -> None:
    """Make the policy that lets nodes list the bucket, in place of any from a failed attempt."""
    _delete_policy(account, _policy_name(cluster))
    statement = {
        "Effect": "Allow",
        "Action": "s3:ListBucket",
        "Resource": f"arn:{account.partition}:s3:::{bucket}",
    }
    account.client("iam").create_policy(
        PolicyName=_policy_name(cluster),
        PolicyDocument=json.dumps({"Version": "2012-10-17", "Statement": [statement]}),
    )


def delete_listing_policy(account: Account, cluster: Cluster) -> None:
    _delete_policy(account, _policy_name(cluster))
    try:
        # Earlier releases left the region out of the name, so another region may still use it.
        _delete_policy(account, f"{cluster.name}-list-bucket")
    except ClientError as error:
        if error_code(error) not in ("DeleteConflict", "AccessDenied"):
            raise


def _delete_policy(account: Account, name: str) -> None:
    try:
        account.client("iam").delete_policy(PolicyArn=_arn(account, name))
    except ClientError as error:
        if error_code(error) != "NoSuchEntity":
            raise


def ensure_spot_role(account: Account) -> None:
    """Make the role without which no spot instance starts. It serves the whole account."""
    iam = account.client("iam")
    try:
        iam.get_role(RoleName="AWSServiceRoleForEC2Spot")
    except ClientError as error:
        if error_code(error) != "NoSuchEntity":
            raise
        iam.create_service_linked_role(AWSServiceName="spot.amazonaws.com")
