#!/usr/bin/env bash
# Create or delete the cluster. Needs the aws and pcluster commands, and costs money while it exists.
#
#   REGION=... BUCKET=... SUBNET=... KEY=... ALLOWED_IPS=... deploy/aws/cluster.sh create
#   REGION=... deploy/aws/cluster.sh delete
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
name=${NAME:-fcix}
: "${REGION:?}"
policy() {
    echo "arn:aws:iam::$(aws sts get-caller-identity --query Account --output text):policy/$name-list-bucket"
}

case ${1:-} in
create)
    : "${BUCKET:?}" "${SUBNET:?}" "${KEY:?}" "${ALLOWED_IPS:?}"
    work=$(mktemp -d) && trap 'rm -rf "$work"' EXIT
    arn=$(policy)
    fill() {
        sed -e "s|us-east-1|$REGION|; s|example-bucket|$BUCKET|; s|example-key|$KEY|" \
            -e "s|subnet-0123456789abcdef0|$SUBNET|; s|192.0.2.1/32|$ALLOWED_IPS|" \
            -e "s|arn:aws:iam::123456789012:policy/fcix-list-bucket|$arn|" "$here/$1" >"$work/$1"
    }
    fill cluster.yaml
    fill list-bucket.json
    python3 -m pip wheel --quiet --no-deps --wheel-dir "$work" "$here/../.."
    aws s3 cp "$work"/fcix_dask-*.whl "s3://$BUCKET/setup/"
    aws s3 cp "$here/setup-node.sh" "s3://$BUCKET/setup/"
    aws iam get-policy --policy-arn "$arn" >/dev/null 2>&1 ||
        aws iam create-policy --policy-name "$name-list-bucket" --policy-document "file://$work/list-bucket.json"
    # Spot instances cannot start without this role. It serves the whole account, so delete keeps it.
    aws iam get-role --role-name AWSServiceRoleForEC2Spot >/dev/null 2>&1 ||
        aws iam create-service-linked-role --aws-service-name spot.amazonaws.com
    pcluster create-cluster --region "$REGION" --cluster-name "$name" --cluster-configuration "$work/cluster.yaml"
    echo "When it is ready:  pcluster ssh --region $REGION --cluster-name $name"
    ;;
delete)
    pcluster delete-cluster --region "$REGION" --cluster-name "$name"
    aws cloudformation wait stack-delete-complete --region "$REGION" --stack-name "$name"
    aws iam delete-policy --policy-arn "$(policy)"
    echo "The bucket, with the results, was left alone."
    ;;
*)
    echo "usage: cluster.sh create|delete" >&2
    exit 2
    ;;
esac
