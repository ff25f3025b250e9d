"""What AWS will bill, in words. Prices differ by region and by day, so none is given."""

from fcix_aws.checks import Plan
from fcix_aws.settings import HEAD_SIZE, IDLE_MINUTES, LOG_DAYS, SHARED_GIB

AFTER_DELETE = f"""\
After delete, until you remove them:
  - what your bucket holds, and ParallelCluster's own small bucket, parallelcluster-*-do-not-delete
  - the cluster's logs in CloudWatch, which expire after {LOG_DAYS} days"""


def bill(plan: Plan) -> str:
    settings = plan.settings
    head = plan.instance_types(HEAD_SIZE)[0]
    driver = plan.instance_types(settings.driver_size)[0]
    workers = " or ".join(plan.instance_types(settings.worker_size))
    return f"""\
AWS will bill account {plan.account.number} for the following in {settings.cluster.region}.
From create until delete, even with no job:
  - the head node: 1 on-demand {head}, with its disk and any public IPv4 address
  - a shared disk of {SHARED_GIB} GiB
  - a Route 53 zone, DynamoDB tables, and CloudWatch logs, alarms and a dashboard
While a job runs, and for {IDLE_MINUTES} idle minutes more, each with its disk and address:
  - the driver: 1 on-demand {driver}
  - the workers: up to {settings.workers} spot {workers}
By use: requests to S3, and data that leaves the region or passes a NAT gateway.
{AFTER_DELETE}
For prices, see https://calculator.aws"""
