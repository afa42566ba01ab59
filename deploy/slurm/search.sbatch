#!/usr/bin/env bash
#SBATCH --job-name=cwfa
#SBATCH --output=cwfa-%j.log
#SBATCH --open-mode=append
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=24:00:00
#SBATCH --requeue
#
# Run a search, or resume it if STORE holds part of it. With the Python environment active:
#
#     sbatch deploy/slurm/search.sbatch STORE FILE --response COL -o cube.nc [OPTION]...
#
# This job holds the scheduler and the client, and submits the workers as further jobs.
# Its output goes to cwfa-JOBID.log, and theirs to cwfa-logs/. A worker job that dies before it has
# joined is not replaced: if the search keeps waiting for workers, read those logs.
#
#   CWFA_INTERFACE   the network between nodes; on lo, the default, all workers run on this node
#   CWFA_WORKERS     worker jobs (2)
#   CWFA_CORES       cores, and so threads, of each (2)
#   CWFA_MEMORY_GIB  memory of each (4)
#   CWFA_WALLTIME    time limit of each (04:00:00)
#   CWFA_DEPLOY      the folder deploy/, if you submit from outside the clone
#   CWFA_CERTS       the folder from make-certs ($CWFA_DEPLOY/certs)
#
# SBATCH_PARTITION and SBATCH_ACCOUNT apply to all the jobs. Further settings for the workers, such
# as job-script-prologue, go under jobqueue.slurm in Dask's configuration. Where compute nodes may
# not submit jobs, run run_search.py on a login node.
set -euo pipefail

if [[ $# -lt 2 ]]; then
    echo "Usage: sbatch search.sbatch STORE FILE [OPTION of cwfa search]..." >&2
    exit 2
fi

# SLURM runs a copy of this script, so its own path says nothing of the checkout's.
deploy=${CWFA_DEPLOY:-deploy}

exec python "$deploy/slurm/run_search.py" \
    --certs "${CWFA_CERTS:-$deploy/certs}" \
    --interface "${CWFA_INTERFACE:-lo}" \
    --workers "${CWFA_WORKERS:-2}" \
    --cores "${CWFA_CORES:-2}" \
    --memory "${CWFA_MEMORY_GIB:-4}GiB" \
    --walltime "${CWFA_WALLTIME:-04:00:00}" \
    -- --store "$@"
