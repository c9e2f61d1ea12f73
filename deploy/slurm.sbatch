#!/usr/bin/env bash
# One generator on each node, as one run:
#   sbatch deploy/slurm.sbatch redis://cache:6379 --rate 2M --keys 100M --duration 1m
# The shards meet at the Redis in RENDEZVOUS, and the merged report goes to the job's output.
# skewer-JOB-0.json holds the merged result, and the other shards' files only their own parts.
#SBATCH --job-name=skewer
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --time=00:30:00
set -euo pipefail

: "${RENDEZVOUS:?set RENDEZVOUS to a Redis that every node can reach, such as redis://login1:6379}"
srun --cpu-bind=none --kill-on-bad-exit=0 skewer run "$@" \
  --rendezvous "$RENDEZVOUS" --json "skewer-$SLURM_JOB_ID-{shard}.json"
