"""Choose or check the subnet that all nodes share."""

from __future__ import annotations

from dataclasses import dataclass
from ipaddress import IPv4Network
from typing import Any

from fcix_aws.account import Account, filters
from fcix_aws.errors import Findings
from fcix_aws.settings import FAMILIES, HEAD_SIZE, Settings

_EVERYWHERE = IPv4Network("0.0.0.0/0")
_PRIVATE = [IPv4Network(each) for each in ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16")]
_USE_DEFAULT = "unset SUBNET to use the default VPC"
_SSH_PORT = 22
_ANY_PROTOCOL, _TCP = "-1", "6"


@dataclass(frozen=True)
class Placement:
    """A subnet, and the instance families that its zone offers in our sizes, best first."""

    subnet: str
    families: tuple[str, ...]


@dataclass(frozen=True)
class _Route:
    """A live IPv4 route. `via` is the id of its gateway, or "" for other kinds of target."""

    destination: IPv4Network
    via: str


def place(account: Account, settings: Settings, findings: Findings) -> Placement | None:
    """Where the nodes will run. None, with a fault, if there is no such subnet."""
    wanted = {"subnet-id": [settings.subnet]} if settings.subnet else {"default-for-az": ["true"]}
    subnets = account.listed("ec2", "describe_subnets", "Subnets[]", Filters=filters(wanted))
    if not subnets:
        findings.faults.append(
            f"{account.region} has no subnet {settings.subnet}. Check REGION, or {_USE_DEFAULT}."
            if settings.subnet
            else f"{account.region} has no default subnet. Set SUBNET, or make the default VPC "
            f"with: aws ec2 create-default-vpc --region {account.region}"
        )
        return None
    offered = _offered_families(account, settings)
    subnets.sort(key=lambda each: each["AvailabilityZone"])
    subnet = max(subnets, key=lambda each: len(offered.get(each["AvailabilityZone"], ())))
    families = offered.get(subnet["AvailabilityZone"], ())
    if not families:
        zones = ", ".join(sorted(zone for zone, found in offered.items() if found))
        findings.faults.append(
            f"{subnet['SubnetId']} is in {subnet['AvailabilityZone']}, which offers none of "
            f"{', '.join(FAMILIES)} in these sizes. "
            + (f"Set SUBNET to one in {zones}." if zones else "Choose another REGION.")
        )
    with findings.checking("the subnet's routes and rules"):
        _check_dns(account, subnet, findings)
        _check_addresses(subnet, settings, findings)
        routes = _routes(account, subnet)
        has_way_out = _check_way_out(account, subnet, routes, findings)
        # A prefix list keeps its addresses elsewhere, so those are taken on trust.
        if not settings.allowed_ips.startswith("pl-"):
            allowed = IPv4Network(settings.allowed_ips, strict=False)
            if has_way_out:
                _check_way_in(subnet, routes, allowed, findings)
            _check_acl(account, subnet, allowed, findings)
    return Placement(subnet["SubnetId"], families)


def _offered_families(account: Account, settings: Settings) -> dict[str, tuple[str, ...]]:
    """For each zone, the families that it offers in every size that the cluster uses."""
    sizes = {HEAD_SIZE.name, settings.driver_size.name, settings.worker_size.name}
    types = [f"{family}.{size}" for family in FAMILIES for size in sizes]
    offerings = account.listed(
        "ec2",
        "describe_instance_type_offerings",
        "InstanceTypeOfferings[]",
        LocationType="availability-zone",
        Filters=filters({"instance-type": types}),
    )
    pairs = {(each["Location"], each["InstanceType"]) for each in offerings}
    return {
        zone: tuple(
            family
            for family in FAMILIES
            if all((zone, f"{family}.{size}") in pairs for size in sizes)
        )
        for zone, _ in pairs
    }


def _check_dns(account: Account, subnet: dict[str, Any], findings: Findings) -> None:
    ec2, vpc = account.client("ec2"), subnet["VpcId"]
    for name in ("Support", "Hostnames"):
        answer = ec2.describe_vpc_attribute(VpcId=vpc, Attribute=f"enableDns{name}")
        if not answer[f"EnableDns{name}"]["Value"]:
            findings.faults.append(
                f"ParallelCluster needs DNS {name.lower()} in {vpc}. Turn that on with: aws ec2 "
                f"modify-vpc-attribute --region {account.region} --vpc-id {vpc} "
                f"--enable-dns-{name.lower()}"
            )


def _check_addresses(subnet: dict[str, Any], settings: Settings, findings: Findings) -> None:
    free, needed = subnet["AvailableIpAddressCount"], settings.workers + 2
    if free < needed:
        findings.faults.append(
            f"{subnet['SubnetId']} has {free} free addresses, but the head node, the driver and "
            f"the workers need {needed}. Lower WORKERS, or set SUBNET to a larger one."
        )


def _routes(account: Account, subnet: dict[str, Any]) -> list[_Route]:
    """The routes of the subnet's own table, or else of its VPC's main one."""

    def tables(wanted: dict[str, list[str]]) -> list[Any]:
        return account.listed(
            "ec2", "describe_route_tables", "RouteTables[]", Filters=filters(wanted)
        )

    found = tables({"association.subnet-id": [subnet["SubnetId"]]}) or tables(
        {"vpc-id": [subnet["VpcId"]], "association.main": ["true"]}
    )
    return [
        _Route(
            IPv4Network(route["DestinationCidrBlock"]),
            route.get("GatewayId") or route.get("NatGatewayId", ""),
        )
        for route in found[0]["Routes"]
        if "DestinationCidrBlock" in route and route["State"] == "active"
    ]


def _default_route(routes: list[_Route]) -> _Route | None:
    return next((route for route in routes if route.destination == _EVERYWHERE), None)


def _check_way_out(
    account: Account, subnet: dict[str, Any], routes: list[_Route], findings: Findings
) -> bool:
    """Check that nodes can reach AWS's services and Python's packages, and say if so."""
    name, route = subnet["SubnetId"], _default_route(routes)
    if route is None:
        findings.faults.append(
            f"{name} has no route to the internet, which the nodes need to start. Route 0.0.0.0/0 "
            f"to an internet gateway, or {_USE_DEFAULT}."
        )
        return False
    if route.via.startswith("igw-") and not subnet["MapPublicIpOnLaunch"]:
        findings.faults.append(
            f"{name} gives its nodes no public address, so they cannot use its internet gateway. "
            f"Change that with: aws ec2 modify-subnet-attribute --region {account.region} "
            f"--subnet-id {name} --map-public-ip-on-launch"
        )
        return False
    return True


def _check_way_in(
    subnet: dict[str, Any], routes: list[_Route], allowed: IPv4Network, findings: Findings
) -> None:
    """Check that some allowed address can open a connection to the head node."""
    # Such a route leads to the VPC itself, a VPN or a peered network, and works both ways.
    if any(
        route.destination.overlaps(allowed) and not route.via.startswith(("igw-", "nat-"))
        for route in routes
    ):
        return
    name, default = subnet["SubnetId"], _default_route(routes)
    if any(allowed.subnet_of(each) for each in _PRIVATE):
        findings.faults.append(
            f"ALLOWED_IPS is {allowed}, a private range with no route from {name}, so SSH could "
            "not reach the head node. Set it to your public address: "
            '"$(curl -s https://checkip.amazonaws.com)/32"'
        )
    elif default and default.via.startswith("nat-"):
        findings.faults.append(
            f"{name} is behind a NAT gateway, so SSH from {allowed} could not reach the head "
            f"node. Set ALLOWED_IPS to the range of your VPN or VPC, or {_USE_DEFAULT}."
        )


def _check_acl(
    account: Account, subnet: dict[str, Any], allowed: IPv4Network, findings: Findings
) -> None:
    """Check that the subnet's network ACL lets SSH in. Its first rule that matches decides."""
    wanted = filters({"association.subnet-id": [subnet["SubnetId"]]})
    for acl in account.listed("ec2", "describe_network_acls", "NetworkAcls[]", Filters=wanted):
        if not _admits_ssh(acl["Entries"], allowed):
            findings.faults.append(
                f"The network ACL {acl['NetworkAclId']} of {subnet['SubnetId']} keeps out SSH "
                f"from {allowed}. Add a rule that lets in TCP port {_SSH_PORT} ahead of any that "
                "denies it, or set SUBNET to another."
            )


def _admits_ssh(rules: list[dict[str, Any]], allowed: IPv4Network) -> bool:
    for rule in sorted(rules, key=lambda each: each["RuleNumber"]):
        ports = rule.get("PortRange", {})
        covers_ssh = rule["Protocol"] == _ANY_PROTOCOL or (
            rule["Protocol"] == _TCP and ports["From"] <= _SSH_PORT <= ports["To"]
        )
        if rule["Egress"] or "CidrBlock" not in rule or not covers_ssh:
            continue
        sources = IPv4Network(rule["CidrBlock"], strict=False)
        if rule["RuleAction"] == "allow" and sources.overlaps(allowed):
            return True
        if rule["RuleAction"] == "deny" and allowed.subnet_of(sources):
            return False
    return False
