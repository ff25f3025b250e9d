#!/usr/bin/env bash
# The whole path on one machine: a throw-away SLURM of three nodes, a driver job and two worker jobs.
# Needs root, fcix on PATH, and:  apt-get install slurmctld slurmd slurm-client munge iproute2
set -euo pipefail
slurm=$(cd "$(dirname "$0")" && pwd)/multi-node-slurm
out=$(realpath -m "${1:-fcix-on-slurm}")
state=$(mktemp -d)
trap '"$slurm" stop "$state" && rm -rf "$state"' EXIT
line=$("$slurm" start "$state") && eval "$line"

mkdir -p "$out" && cd "$out"
fcix simulate -o market.zarr --assets 100 --steps 400 --overwrite
cat >job.toml <<'JOB'
[index]
inputs = ["market.zarr"]
output = "out"

[cluster]
kind = "slurm"
workers = 2
cores = 1
memory = "2GiB"
queue = "compute"
walltime = "00:30:00"
interface = "ib0"
JOB
"$slurm" on login fcix submit job.toml
while [[ -n $("$slurm" on login squeue --noheader) ]]; do sleep 2; done
"$slurm" on login fcix status out
