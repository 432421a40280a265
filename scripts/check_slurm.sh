#!/usr/bin/env bash
# Runs the reduced grid on a one-node Slurm of its own and then locally, and compares the two summaries.
# It needs root, `make install`, and Debian's slurm-wlm and munge. Its daemons keep their files in a temporary
# folder, and are stopped at the end.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
chmod 755 "$work"
trap 'jobs -p | xargs -r kill; wait; rm -rf "$work"' EXIT
export PATH="$work/bin:$checkout/.venv/bin:/usr/sbin:$PATH" SLURM_CONF="$work/slurm.conf"

mkdir "$work"/{bin,state,spool,on_slurm,local}
# Snakemake's plugin clears the SLURM_ variables, so a job's srun has to be told of this Slurm again.
printf '#!/bin/sh\nSLURM_CONF="%s" exec "%s" "$@"\n' "$SLURM_CONF" "$(command -v srun)" > "$work/bin/srun"
chmod +x "$work/bin/srun"

cat > "$SLURM_CONF" <<CONF
ClusterName=check
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MinJobAge=3600
NodeName=node NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=8000
PartitionName=all Nodes=node Default=YES MaxTime=INFINITE State=UP
CONF

mungekey --create --keyfile "$work/munge.key"
munged --foreground --force --key-file "$work/munge.key" --socket "$work/munge.socket" \
    --pid-file "$work/munge.pid" --seed-file "$work/munge.seed" 2> "$work/munge.log" &
sleep 1
slurmctld -D 2> "$work/slurmctld.log" &
slurmd -D -N node 2> "$work/slurmd.log" &
if ! timeout 60 srun true; then
    tail "$work"/*.log
    exit 1
fi

config="$checkout/config/ci.yaml"
# This Slurm keeps no accounts, so the jobs' states come from squeue.
(cd "$work/on_slurm" && drcate study "$config" --slurm --slurm-status-command squeue --slurm-init-seconds-before-status-checks 5)
echo "Slurm completed $(squeue --noheader --states=completed | wc -l) jobs."
(cd "$work/local" && drcate study "$config" --quiet all)
cmp "$work"/{on_slurm,local}/results/ci/summary.csv
echo "The two summaries have the same bytes."
