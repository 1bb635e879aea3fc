#!/usr/bin/env bash
# One allocation: rank 0 is the scheduler, rank 1 the client, and the rest are workers.
# Submit it from the project's folder. If it runs out of time, submit it again to resume.
#SBATCH --job-name=glopsi
#SBATCH --ntasks=66
#SBATCH --mem-per-cpu=2G
#SBATCH --time=02:00:00
set -euo pipefail
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# numba's cache is not safe on a file system that many nodes write to.
export NUMBA_CACHE_DIR="${TMPDIR:-/tmp}/glopsi-$SLURM_JOB_ID"
mpirun glopsi run --cluster mpi
