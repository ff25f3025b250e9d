"""The AWS account that the user's keys belong to."""

from dataclasses import dataclass
from typing import Any

import boto3
from botocore.exceptions import BotoCoreError, ClientError

from fcix_aws.errors import Findings


@dataclass(frozen=True)
class Account:
    """An account, seen from one region. The partition is "aws" outside China and GovCloud."""

    session: boto3.Session
    number: str
    partition: str

    @property
    def region(self) -> str:
        return str(self.session.region_name)

    def client(self, service: str) -> Any:
        return self.session.client(service)

    def listed(self, service: str, operation: str, expression: str, **request: Any) -> list[Any]:
        """What a JMESPath expression picks from all pages of an answer."""
        pages = self.client(service).get_paginator(operation).paginate(**request)
        return list(pages.search(expression))


def sign_in(region: str, findings: Findings) -> Account:
    """The account of the user's keys. Without one nothing else can be checked, so that refuses."""
    try:
        session = boto3.Session(region_name=region)
        caller = session.client("sts").get_caller_identity()
    except (BotoCoreError, ClientError) as error:
        findings.faults.append(
            f"Cannot sign in to AWS in {region} ({error}). Check REGION and the network, and "
            "give current keys with: aws configure"
        )
        findings.refuse_if_faulty()
    return Account(session, caller["Account"], caller["Arn"].split(":")[1])


def filters(by_name: dict[str, list[str]]) -> list[dict[str, Any]]:
    """Filters in the form that EC2 takes."""
    return [{"Name": name, "Values": values} for name, values in by_name.items()]
