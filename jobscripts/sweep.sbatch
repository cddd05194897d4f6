#!/bin/bash
# One run for each value of a key, as a job array.
# They go to DIR/U=1.0 and so on. The task that ends last gathers them into DIR/scan.nc.
#     sbatch sweep.sbatch INPUT.toml DIR
# Submit the same line again to go on with the runs that are not finished.

# ---- Your site: add --account and --partition if it asks for them ----
#SBATCH --job-name=hpcnegf
#SBATCH --ntasks=16
#SBATCH --time=12:00:00
#SBATCH --array=0-2
# module load openmpi hdf5    # the modules that `make cluster` ran with
source "${HPCNEGF_VENV:-$HOME/hpcnegf/.venv-cluster}/bin/activate" || exit
# Only for a site that has no default: pmix suits Open MPI, and pmi2 MPICH and Intel MPI.
if scontrol show config | grep -Eq '^MpiDefault *= *(none|\(null\))'; then
  export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmix}
fi
# ---- Your scan. The tasks of --array, which counts from 0, share out its runs ----
vary=model.U=1.0,1.5,2.0
# ----

# srun refuses the pair, of which one comes from the job that submitted this one.
[[ $SLURM_MEM_PER_NODE && $SLURM_MEM_PER_CPU ]] && unset "${!SLURM_MEM_PER_@}"

srun hpcnegf scan "${1:?name an input file}" -o "${2:?name a directory}" --vary "$vary" \
  --part "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" --resume "${@:3}"
