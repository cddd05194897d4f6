#!/bin/bash
# One rank on each core.
#     sbatch mpi.sbatch INPUT.toml DIR
# The run stops before the time limit. Submit the same line again to go on.

# ---- Your site: add --account and --partition if it asks for them ----
#SBATCH --job-name=hpcnegf
#SBATCH --ntasks=64
#SBATCH --time=12:00:00
# module load openmpi hdf5    # the modules that `make cluster` ran with
source "${HPCNEGF_VENV:-$HOME/hpcnegf/.venv-cluster}/bin/activate" || exit
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmix}    # pmix for Open MPI, pmi2 for MPICH and Intel MPI
# ----

srun hpcnegf run "${1:?name an input file}" -o "${2:?name a directory}" --resume "${@:3}"
