#!/usr/bin/env bash
# Runs once on the head node, as root. Compute nodes mount /shared and /home, so they install nothing.
set -euo pipefail
usage="usage: setup-node.sh REGION BUCKET FOLDER WHEEL JOB_FILE..."
export AWS_DEFAULT_REGION=${1:?$usage}
bucket=${2:?$usage} folder=${3:?$usage} wheel=${4:?$usage}
shift 4
umask 022

# A new Ubuntu machine may still be running apt itself, and holding its locks.
for attempt in {1..20}; do
    apt-get update -q && DEBIAN_FRONTEND=noninteractive apt-get install -y -q python3-venv && break
    ((attempt < 20)) || exit 1
    sleep 15
done

downloads=$(mktemp -d) && trap 'rm -rf "$downloads"' EXIT
aws s3 cp --only-show-errors "s3://$bucket/$folder/$wheel" "$downloads/"
/usr/bin/python3 -m venv /shared/fcix
/shared/fcix/bin/python -m pip install --quiet "$downloads/${wheel}[s3]"
ln -sf /shared/fcix/bin/fcix /usr/local/bin/fcix

# The jobs' logs go here, and so does each run's private folder of TLS keys.
install -d -m 1777 /shared/logs

for job_file in "$@"; do
    aws s3 cp --only-show-errors "s3://$bucket/$folder/$job_file" /home/ubuntu/
    chown --reference=/home/ubuntu "/home/ubuntu/$job_file"
done

# Jobs inherit these from the login shell that submits them.
printf 'export AWS_DEFAULT_REGION=%q BUCKET=%q\n' "$AWS_DEFAULT_REGION" "$bucket" >/etc/profile.d/fcix.sh
