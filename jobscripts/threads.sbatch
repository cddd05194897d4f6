#!/bin/bash
# Fewer ranks, whose threads share out the G_k.
# This saves the memory that each rank needs for itself, and messages.
#     sbatch threads.sbatch INPUT.toml DIR

# ---- Your site: add --account and --partition if it asks for them ----
#SBATCH --job-name=hpcnegf
#SBATCH --ntasks=8
#SBATCH --cpus-per-task=8
#SBATCH --time=12:00:00
# module load openmpi hdf5    # the modules that `make cluster` ran with
source "${HPCNEGF_VENV:-$HOME/hpcnegf/.venv-cluster}/bin/activate" || exit
# Only for a site that has no default: pmix suits Open MPI, and pmi2 MPICH and Intel MPI.
if scontrol show config | grep -Eq '^MpiDefault *= *(none|\(null\))'; then
  export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmix}
fi
# ----

# srun refuses the pair, of which one comes from the job that submitted this one.
[[ $SLURM_MEM_PER_NODE && $SLURM_MEM_PER_CPU ]] && unset "${!SLURM_MEM_PER_@}"

# Some versions of srun do not inherit --cpus-per-task.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" \
  hpcnegf run "${1:?name an input file}" -o "${2:?name a directory}" --resume \
  --threads "$SLURM_CPUS_PER_TASK" "${@:3}"
