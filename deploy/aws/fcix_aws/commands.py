"""The commands check, create and delete."""

import os
import shlex
import sys
import tempfile
from pathlib import Path

from botocore.exceptions import BotoCoreError, ClientError

from fcix_aws import billing, files, pcluster, rights, tools
from fcix_aws.account import sign_in
from fcix_aws.checks import Plan, checked_plan, delete_command
from fcix_aws.errors import Failure, Findings, Refusal
from fcix_aws.settings import read_cluster


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def check() -> Plan:
    """Check the tools and the account, and say what a cluster would be billed for."""
    findings = Findings()
    try:
        plan = checked_plan(os.environ, findings)
    finally:
        _warn(findings.warnings)
    print(f"The checks found no fault. The nodes will run in {plan.placement.subnet}.")
    print(billing.bill(plan))
    return plan


def create() -> None:
    """Check, create the cluster, and wait until it is ready."""
    plan = check()
    cluster = plan.settings.cluster
    with tempfile.TemporaryDirectory() as folder:
        files.write_files(plan, Path(folder))
        try:
            state = _create_from(plan, Path(folder))
        except (Failure, BotoCoreError, ClientError) as error:
            raise Failure(
                f"{error}\nA cluster may exist, and be billed. Before you create it again, "
                f"remove what was made with: {delete_command(cluster)}"
            ) from None
    login = shlex.join(pcluster.command("ssh", cluster))
    print(f"The cluster is ready, and its head node is at {state.address}.")
    print(f"Log in with: {login} -i PRIVATE_KEY_FILE")
    print(f"It is billed until you run: {delete_command(cluster)}")


def _create_from(plan: Plan, folder: Path) -> pcluster.State:
    settings, cluster = plan.settings, plan.settings.cluster
    s3 = plan.account.client("s3")
    for file in sorted(folder.iterdir()):
        key = f"{files.setup_folder(settings)}/{file.name}"
        s3.put_object(Bucket=settings.bucket, Key=key, Body=file.read_bytes())
    rights.create_listing_policy(plan.account, cluster, settings.bucket)
    rights.ensure_spot_role(plan.account)
    print(f"Creating the cluster {cluster.name}. This takes many minutes.")
    _warn(pcluster.start_creating(cluster, folder / files.CONFIGURATION))
    state = pcluster.wait_while("CREATE_IN_PROGRESS", cluster)
    if state is None:
        raise Failure("The cluster was deleted while it was being created.")
    if state.status != "CREATE_COMPLETE":
        events = shlex.join(pcluster.command("get-cluster-stack-events", cluster))
        raise Failure(
            f"The cluster did not start ({state.status}). {state.reasons}\nFor more, run: {events}"
        )
    return state


def delete() -> None:
    """Delete the cluster, or whatever a failed create has left of it."""
    findings = Findings()
    tools.check_pcluster(findings)
    cluster = read_cluster(os.environ, findings)
    account = sign_in(cluster.region, findings)
    findings.refuse_if_faulty()
    if pcluster.describe(cluster):
        print(f"Deleting the cluster {cluster.name}. This takes some minutes.")
        pcluster.start_deleting(cluster)
        if state := pcluster.wait_while("DELETE_IN_PROGRESS", cluster):
            events = shlex.join(pcluster.command("get-cluster-stack-events", cluster))
            raise Failure(
                f"The cluster was not deleted ({state.status}), and may still be billed. "
                f"Remove what holds it back, and run delete again. To see that, run: {events}"
            )
        print("The cluster is deleted. The bucket, with the results, was left alone.")
    else:
        print(
            f"Account {account.number} has no cluster named {cluster.name} in {cluster.region}. "
            "If you expected one, check NAME and REGION, as it is still being billed."
        )
    rights.delete_listing_policy(account, cluster)
    print(f"AWS goes on billing for storage.\n{billing.AFTER_DELETE}")


def main(arguments: list[str]) -> int:
    """Run one command, and give its exit code: 2 if it was refused, or 1 if it failed."""
    commands = {"check": check, "create": create, "delete": delete}
    if len(arguments) != 1 or arguments[0] not in commands:
        print("usage: cluster.sh check|create|delete. See docs/guides/aws.md.", file=sys.stderr)
        return 2
    try:
        commands[arguments[0]]()
    except (Refusal, Failure) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2 if isinstance(error, Refusal) else 1
    except (BotoCoreError, ClientError) as error:
        print(f"Error: {error}\nCheck the network and your keys, and try again.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(
            "Stopped. AWS carries on with what it has begun, and bills a cluster until it is "
            "deleted. To leave none, run with the same variables: deploy/aws/cluster.sh delete",
            file=sys.stderr,
        )
        return 1
    return 0
