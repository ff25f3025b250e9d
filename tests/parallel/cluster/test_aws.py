"""The checks and the failures of deploy/aws/cluster.sh, against a mock of AWS."""

import importlib
import json
import re
import subprocess
import tomllib

import pytest
from dask.utils import parse_bytes
from helpers import ROOT
from parallel.cluster.aws_mock import AWS_TOOLS, MY_ADDRESS, ON_DEMAND, SPOT, empty_account

# One process loads the mock's EC2, and not each of them.
pytestmark = pytest.mark.xdist_group("aws")
SCRIPT = ROOT / "deploy/aws/cluster.sh"


@pytest.fixture
def aws(s3_endpoint, here, monkeypatch):
    """An account with a bucket and a key pair, and the variables that name them."""
    with empty_account(s3_endpoint, here, monkeypatch) as account:
        account.s3.create_bucket(Bucket="ours")
        account.ec2.create_key_pair(KeyName="mine", KeyType="ed25519")
        monkeypatch.setenv("REGION", "us-east-1")
        monkeypatch.setenv("BUCKET", "ours")
        monkeypatch.setenv("KEY", "mine")
        monkeypatch.setenv("ALLOWED_IPS", f"{MY_ADDRESS}/32")
        yield account


@pytest.fixture
def script(aws, monkeypatch, capsys):
    """Run the script's Python in this process, check its exit code, and give all that it said."""
    # A real pip takes seconds. The tests that run cluster.sh itself use one.
    aws.add_command("python3", '[ "$3" = --version ] && echo pip 25.0 || : >"$8/fcix.whl"')
    monkeypatch.syspath_prepend(ROOT / "deploy/aws")
    monkeypatch.setattr("fcix_aws.pcluster._POLL_SECONDS", 0)
    main = importlib.import_module("fcix_aws.commands").main

    def run(command, code=0, **variables):
        with monkeypatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(name, str(value))
            found = main([command])
        said = "".join(capsys.readouterr())
        assert found == code and said.count("Error:") == bool(code), said
        return said

    return run


@pytest.fixture
def refused(aws, script):
    """The faults for which create is refused, once it is seen to have made nothing."""

    def run(**variables):
        before = aws.contents()
        said = script("create", code=2, **variables)
        assert aws.contents() == before
        return re.findall("^- (.*)", said, re.MULTILINE)

    return run


def follow(aws, faults):
    """Run the command that ends each fault."""
    aws.shell("\n".join(fault[fault.rindex(": aws ") + 2 :] for fault in faults))


def new_subnet(aws, zone="us-east-1a", block="10.0.0.0/24"):
    """A subnet in a VPC of its own, with no route out."""
    vpc = aws.ec2.create_vpc(CidrBlock="10.0.0.0/16")["Vpc"]["VpcId"]
    aws.ec2.modify_vpc_attribute(VpcId=vpc, EnableDnsHostnames={"Value": True})
    subnet = aws.ec2.create_subnet(VpcId=vpc, CidrBlock=block, AvailabilityZone=zone)["Subnet"]
    return vpc, subnet["SubnetId"]


def route_out(aws, vpc, subnet, **target):
    table = aws.ec2.create_route_table(VpcId=vpc)["RouteTable"]["RouteTableId"]
    aws.ec2.associate_route_table(RouteTableId=table, SubnetId=subnet)
    aws.ec2.create_route(RouteTableId=table, DestinationCidrBlock="0.0.0.0/0", **target)


def test_all_faults_come_at_once_and_their_remedies_work(aws, script, refused):
    wanted = {"BUCKET": "new", "KEY": "it's new", "WORKERS": 3, "DRIVER_SIZE": "xlarge"}
    faults = key, bucket, on_demand, spot = refused(**wanted)
    assert "no key pair named" in key and "no bucket named new" in bucket
    assert "need 6 on-demand vCPUs, but the quota in us-east-1 is 5" in on_demand
    assert "need 6 spot vCPUs" in spot and "Lower WORKERS or WORKER_SIZE, or ask" in spot
    aws.shell(re.search("`(.*)`", key)[1])
    follow(aws, faults)
    before = aws.contents()
    said = script("check", **wanted)
    assert aws.contents() == before
    for billed in ("1 on-demand m7i.large", "1 on-demand m7i.xlarge", "up to 3 spot m7i.large"):
        assert billed in said


def test_bad_variables_are_all_named(refused):
    bad = {
        "NAME": "my_cluster",
        "REGION": "",
        "BUCKET": "s3://ours",
        "KEY": "",
        "ALLOWED_IPS": "198.51.100.400/32",
        "SUBNET": "vpc-12345678",
        "WORKERS": "0",
        "WORKER_SIZE": "m7i.large",
    }
    assert [fault.split()[0] for fault in refused(**bad)] == list(bad)


def test_missing_and_old_tools(aws, refused, script):
    aws.add_command("node", "echo v8.0.0")
    pcluster, node = refused(PCLUSTER_VERSION="3.9.1")
    assert "pcluster 3.13 or later is needed, but this is 3.9" in pcluster and "is 8.0" in node
    faults = refused(PATH="/nowhere", BUCKET="new")
    assert [fault.split()[0] for fault in faults] == ["pcluster", "Node.js", "python3", "There"]
    assert "pip install --upgrade" in script("delete", code=2, PATH="/nowhere")


def test_a_python_without_the_libraries(aws):
    aws.add_command("python3", "exit 1")
    done = subprocess.run([SCRIPT, "create"], capture_output=True, text=True)
    assert done.returncode == 2 and "pip install aws-parallelcluster" in done.stderr


def test_keys_that_are_missing(refused):
    (fault,) = refused(AWS_ACCESS_KEY_ID="", AWS_SECRET_ACCESS_KEY="")
    assert "Unable to locate credentials" in fault and "aws configure" in fault


def test_a_wheel_that_cannot_be_built(aws, script):
    aws.add_command("python3", '[ "$3" = --version ] && echo pip 25.0 || ! echo no index >&2')
    before = aws.contents()
    assert "could not pack fcix" in script("create", code=2)
    assert aws.contents() == before


def test_an_rsa_key_an_unknown_subnet_and_the_free_plan(aws, refused):
    aws.ec2.create_key_pair(KeyName="old", KeyType="rsa")
    aws.plan = "FREE"
    key, subnet, plan = refused(KEY="old", SUBNET="subnet-0123456789abcdef0")
    assert "is of type rsa" in key and "--key-name old-ed25519" in key
    assert "has no subnet subnet-0123456789abcdef0" in subnet and "free plan" in plan


def test_a_region_with_no_default_subnet(aws, refused):
    for subnet in aws.ec2.describe_subnets()["Subnets"]:
        aws.ec2.delete_subnet(SubnetId=subnet["SubnetId"])
    (fault,) = refused()
    assert "has no default subnet" in fault


def test_a_subnet_that_is_small_closed_and_in_an_old_zone(aws, refused):
    aws.quotas[SPOT] = 100
    _, subnet = new_subnet(aws, "us-east-1e", "10.0.0.0/28")
    zone, addresses, way_out = refused(SUBNET=subnet, WORKERS=10)
    assert "offers none of m7i" in zone and "us-east-1a" in zone
    assert "has 11 free addresses" in addresses and "no route to the internet" in way_out


def test_a_public_subnet_needs_addresses_and_dns(aws, script, refused):
    vpc, subnet = new_subnet(aws)
    route_out(aws, vpc, subnet, GatewayId=aws.add_gateway(vpc))
    aws.ec2.modify_vpc_attribute(VpcId=vpc, EnableDnsHostnames={"Value": False})
    faults = dns, address = refused(SUBNET=subnet)
    assert "DNS hostnames" in dns and "no public address" in address
    follow(aws, faults)
    assert f"will run in {subnet}" in script("check", SUBNET=subnet)


def test_ssh_must_reach_the_head_node(aws, script, refused):
    (fault,) = refused(ALLOWED_IPS="192.168.1.20/32")
    assert "a private range with no route" in fault

    vpc, subnet = new_subnet(aws)
    nat = aws.ec2.create_nat_gateway(SubnetId=subnet)["NatGateway"]["NatGatewayId"]
    route_out(aws, vpc, subnet, NatGatewayId=nat)
    (fault,) = refused(SUBNET=subnet)
    assert "behind a NAT gateway" in fault
    script("check", SUBNET=subnet, ALLOWED_IPS="10.0.0.0/16")

    (acl,) = aws.ec2.describe_network_acls(Filters=[{"Name": "vpc-id", "Values": [vpc]}])[
        "NetworkAcls"
    ]
    aws.ec2.create_network_acl_entry(
        NetworkAclId=acl["NetworkAclId"],
        RuleNumber=1,
        Protocol="6",
        PortRange={"From": 22, "To": 22},
        RuleAction="deny",
        Egress=False,
        CidrBlock="0.0.0.0/0",
    )
    (fault,) = refused(SUBNET=subnet, ALLOWED_IPS="10.0.0.0/16")
    assert "keeps out SSH" in fault


def test_running_instances_count_against_the_quota(aws, refused):
    image = aws.ec2.describe_images()["Images"][0]["ImageId"]
    for kind in ("t3.micro", "g5.xlarge"):  # The second has a quota of its own.
        aws.ec2.run_instances(ImageId=image, InstanceType=kind, MinCount=1, MaxCount=1)
    aws.quotas[SPOT] = 0
    on_demand, spot = refused()
    assert "is 5, with 2 in use. Stop other instances" in on_demand and "-value 6" in on_demand
    assert "is 0, with 0 in use. Ask for more" in spot


def test_a_bucket_of_someone_else(aws, refused):
    (fault,) = refused(BUCKET="theirs", AWS_ENDPOINT_URL_S3=aws.limits_url)
    assert "may be someone else's" in fault


def test_doubts_are_warnings(aws, script):
    aws.quotas[ON_DEMAND] = "AccessDeniedException"
    aws.s3.create_bucket(
        Bucket="far", CreateBucketConfiguration={"LocationConstraint": "eu-west-1"}
    )
    default = {"SSEAlgorithm": "aws:kms", "KMSMasterKeyID": "our-key"}
    rules = {"Rules": [{"ApplyServerSideEncryptionByDefault": default}]}
    aws.s3.put_bucket_encryption(Bucket="far", ServerSideEncryptionConfiguration=rules)
    region, key, quota = re.findall("Warning: (.*)", script("check", BUCKET="far"))
    assert "is in eu-west-1" in region and "our-key" in key
    assert "may not call GetServiceQuota" in quota


def test_the_released_variables_give_a_cluster_that_parallelcluster_accepts(aws, here):
    odd = "a|b & c: #\\1 '$region' \"$(x)\""
    aws.ec2.create_key_pair(KeyName=odd, KeyType="ed25519")
    subnet = aws.ec2.describe_subnets()["Subnets"][1]["SubnetId"]
    # The policy of a cluster that an earlier release made.
    statement = {"Effect": "Allow", "Action": "s3:ListBucket", "Resource": "*"}
    document = json.dumps({"Version": "2012-10-17", "Statement": [statement]})
    aws.iam.create_policy(PolicyName="risk-list-bucket", PolicyDocument=document)
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"KEY": odd, "SUBNET": subnet, "NAME": "risk"}.items():
            patch.setenv(name, value)
        patch.setenv("PCLUSTER_QUICK", "1")
        said = aws.shell(f"{SCRIPT} create; unset BUCKET KEY SUBNET ALLOWED_IPS; {SCRIPT} delete")
    assert said.index("AWS will bill") < said.index("Creating") and "at 192.0.2.7" in said
    assert not aws.policies() and not (aws.pcluster / "status").exists()
    head = aws.configuration()["HeadNode"]
    assert head["Ssh"]["KeyName"] == odd and head["Networking"]["SubnetId"] == subnet
    rights = {each["KeyName"]: "EnableWriteAccess" in each for each in head["Iam"]["S3Access"]}
    assert rights == {"setup/*": False, "prices/*": False, "prices": False, "results/*": True}

    check, ours = (
        [AWS_TOOLS / "python", ROOT / "deploy/aws/check_schema.py"],
        aws.pcluster / "cluster.yaml",
    )
    assert subprocess.check_output([*check, ours], text=True) == "schema-valid\n"
    (here / "bad.yaml").write_text(ours.read_text().replace("CapacityType", "Capacity"))
    done = subprocess.run([*check, "bad.yaml"], capture_output=True, text=True)
    assert "Unknown field" in done.stderr


def test_a_larger_cluster_has_a_job_to_match(aws, script):
    aws.quotas.update({ON_DEMAND: 6, SPOT: 160})
    script("create", WORKERS=20, WORKER_SIZE="2xlarge", DRIVER_SIZE="xlarge")
    file = aws.s3.get_object(Bucket="ours", Key="setup/us-east-1/fcix/intraday-aws.toml")
    text = file["Body"].read().decode()
    job = tomllib.loads(text)["cluster"]
    assert "example" not in text and "s3://ours/prices/" in text
    assert (job["workers"], job["cores"], job["memory"]) == (20, 8, "28GiB")
    driver, spot = aws.configuration()["Scheduling"]["SlurmQueues"]
    assert (job["driver_queue"], job["queue"]) == (driver["Name"], spot["Name"])
    assert driver["ComputeResources"][0]["InstanceType"] == "m7i.xlarge"
    assert job["driver_memory"] == "14GiB" and spot["ComputeResources"][0]["MaxCount"] == 20


def test_each_size_fits_what_slurm_offers(aws, script):
    from fcix_aws.settings import FAMILIES, VCPUS, Size

    names = [f"{family}.{size}" for family in FAMILIES for size in VCPUS]
    described = aws.ec2.describe_instance_types(InstanceTypes=names)["InstanceTypes"]
    assert len(described) == len(names)
    for each in described:
        size = Size(each["InstanceType"].partition(".")[2])
        assert size.vcpus == each["VCpuInfo"]["DefaultVCpus"]
        # ParallelCluster offers 95%, and a clean-up job takes 256 MiB beside a driver.
        assert parse_bytes(size.job_memory) / 2**20 + 256 <= 0.95 * each["MemoryInfo"]["SizeInMiB"]


def test_a_cluster_that_fails_is_explained_and_cleared(aws, script, refused):
    said = script("create", code=1, PCLUSTER_FAILS="create")
    assert "Failed to execute OnNodeConfigured" in said and "cluster.sh delete" in said
    (fault,) = refused()
    assert "already has a cluster named fcix (CREATE_FAILED)" in fault
    assert "may still be billed" in script("delete", code=1, PCLUSTER_FAILS="delete")
    assert aws.policies() == ["fcix-us-east-1-list-bucket"]
    assert "The cluster is deleted" in script("delete") and not aws.policies()
    assert "has no cluster named fcix" in script("delete")


def test_a_second_attempt_does_not_keep_the_first_bucket(aws, script):
    # The mock would give this role another name.
    aws.iam.create_role(RoleName="AWSServiceRoleForEC2Spot", AssumeRolePolicyDocument="{}")
    assert "Invalid cluster configuration" in script("create", code=1, PCLUSTER_FAILS="validation")
    aws.s3.create_bucket(Bucket="other")
    script("create", BUCKET="other")
    (policy,) = aws.configuration()["HeadNode"]["Iam"]["AdditionalIamPolicies"]
    version = aws.iam.get_policy_version(PolicyArn=policy["Policy"], VersionId="v1")
    (statement,) = version["PolicyVersion"]["Document"]["Statement"]
    assert statement["Resource"] == "arn:aws:s3:::other"
