#!/bin/bash
# Fewer ranks, whose threads share out the G_k. This saves the memory that each rank needs for
# itself, and messages.
#     sbatch threads.sbatch INPUT.toml DIR

# ---- Your site: add --account and --partition if it asks for them ----
#SBATCH --job-name=hpcnegf
#SBATCH --ntasks=8
#SBATCH --cpus-per-task=8
#SBATCH --time=12:00:00
# module load openmpi hdf5    # the modules that `make cluster` ran with
source "${HPCNEGF_VENV:-$HOME/hpcnegf/.venv-cluster}/bin/activate" || exit
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmix}    # pmix for Open MPI, pmi2 for MPICH and Intel MPI
# ----

# Some versions of srun do not inherit --cpus-per-task.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" \
  hpcnegf run "${1:?name an input file}" -o "${2:?name a directory}" --resume \
  --threads "$SLURM_CPUS_PER_TASK" "${@:3}"
