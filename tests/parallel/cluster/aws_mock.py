"""An empty AWS account on loopback, and a machine with the tools of docs/guides/aws.md."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import threading
import urllib.request
from contextlib import contextmanager
from functools import cache
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import boto3
import yaml
from botocore.loaders import create_loader
from helpers import ROOT, need

AWS_TOOLS = ROOT / ".venv/pcluster-tools/bin"
ON_DEMAND, SPOT = "L-1216C47A", "L-34B43A08"
MY_ADDRESS = "198.51.100.4"
_VARIABLES = "NAME REGION BUCKET KEY SUBNET ALLOWED_IPS WORKERS WORKER_SIZE DRIVER_SIZE"
# Each session would otherwise parse the description of EC2's interface again, which is slow.
_shared_loader = cache(create_loader)


class _Limits(BaseHTTPRequestHandler):
    """Answers that moto lacks: EC2's quotas, the account's plan, and a stranger's bucket."""

    def do_HEAD(self):
        self.send_response(403)
        self.end_headers()

    def do_POST(self):
        account, action = self.server.account, self.headers["X-Amz-Target"].rpartition(".")[2]
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        quota = account.quotas.get(request.get("QuotaCode"), "NoSuchResourceException")
        status, answer = 200, {}
        if action == "GetAccountPlanState":
            answer = {"accountPlanType": account.plan}
        elif action == "RequestServiceQuotaIncrease":
            account.quotas[request["QuotaCode"]] = request["DesiredValue"]
        elif action == "GetAWSDefaultServiceQuota":
            answer = {"Quota": {"Value": 5.0}}
        elif isinstance(quota, str):
            status, answer = 400, {"__type": quota}
        else:
            answer = {"Quota": {"Value": quota}}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass


class MockAccount:
    """The account and the user's machine. `quotas` holds a number, or an error's code."""

    def __init__(self, folder):
        self.quotas, self.plan = {}, "PAID"
        self.commands, self.pcluster = folder / "commands", folder / "pcluster"
        self.commands.mkdir()
        self.pcluster.mkdir()
        self.ec2, self.iam, self.s3 = map(boto3.Session().client, ("ec2", "iam", "s3"))

    def add_command(self, name, code):
        (self.commands / name).write_text(f"#!/bin/sh\n{code}\n")
        (self.commands / name).chmod(0o755)

    def add_gateway(self, vpc):
        gateway = self.ec2.create_internet_gateway()["InternetGateway"]["InternetGatewayId"]
        self.ec2.attach_internet_gateway(InternetGatewayId=gateway, VpcId=vpc)
        return gateway

    def shell(self, code, **options):
        """Run commands as the user would. With no terminal, ssh-keygen asks for no passphrase."""
        done = subprocess.run(
            ["bash", "-ec", code],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            start_new_session=True,
            **options,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def pcluster_calls(self):
        file = self.pcluster / "calls"
        return [json.loads(line) for line in file.read_text().splitlines()] if file.exists() else []

    def configuration(self):
        """What pcluster was last asked to create."""
        return yaml.safe_load((self.pcluster / "cluster.yaml").read_text())

    def policies(self):
        return [each["PolicyName"] for each in self.iam.list_policies(Scope="Local")["Policies"]]

    def contents(self):
        """All that the script could create."""
        buckets = [each["Name"] for each in self.s3.list_buckets()["Buckets"]]
        return {
            "objects": {
                name: self.s3.list_objects_v2(Bucket=name).get("Contents") for name in buckets
            },
            "policies": self.policies(),
            "roles": [each["RoleName"] for each in self.iam.list_roles()["Roles"]],
            "changes": [
                call for call in self.pcluster_calls() if call[0].startswith(("create", "delete"))
            ],
        }


@contextmanager
def empty_account(endpoint, folder, monkeypatch):
    need((AWS_TOOLS / "aws").exists(), "AWS's tools are not installed; make test installs them")
    need(shutil.which("ssh-keygen"), "OpenSSH's client is not installed")
    urllib.request.urlopen(f"{endpoint}/moto-api/reset", data=b"").close()
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    monkeypatch.setattr("botocore.session.create_loader", _shared_loader)
    account = MockAccount(folder)
    # A real account's default VPC has this route, and moto's does not.
    (table,) = account.ec2.describe_route_tables()["RouteTables"]
    account.ec2.create_route(
        RouteTableId=table["RouteTableId"],
        DestinationCidrBlock="0.0.0.0/0",
        GatewayId=account.add_gateway(table["VpcId"]),
    )
    python = shlex.quote(sys.executable)
    stand_in = shlex.quote(str(Path(__file__).with_name("aws_pcluster.py")))
    account.add_command("pcluster", f'exec {python} -S {stand_in} "$@"')
    account.add_command("python3", f'exec {python} "$@"')
    account.add_command("aws", f'exec {shlex.quote(str(AWS_TOOLS / "aws"))} "$@"')
    account.add_command("node", "echo v20.0.0")
    account.add_command("curl", f"echo {MY_ADDRESS}")
    (folder / ".ssh").mkdir()
    for name in _VARIABLES.split():
        monkeypatch.delenv(name, raising=False)
    with HTTPServer(("127.0.0.1", 0), _Limits) as server:
        server.account = account
        account.limits_url = limits = f"http://127.0.0.1:{server.server_port}"
        environment = {
            "AWS_ENDPOINT_URL_SERVICE_QUOTAS": limits,
            "AWS_ENDPOINT_URL_FREETIER": limits,
            "HOME": folder,
            # Matplotlib would spend seconds listing the fonts again for the new home.
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"),
            "PATH": f"{account.commands}:{os.environ['PATH']}",
            "PCLUSTER_STATE": account.pcluster,
            # pip stays offline, and builds with our hatchling. It reads this "0" as no isolation.
            "PIP_NO_INDEX": "1",
            "PIP_NO_BUILD_ISOLATION": "0",
            "PIP_DISABLE_PIP_VERSION_CHECK": "1",
        }
        for name, value in environment.items():
            monkeypatch.setenv(name, str(value))
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield account
        server.shutdown()
