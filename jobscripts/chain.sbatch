#!/bin/bash
# A job that submits itself again until the run is done. A failure or scancel ends the chain.
#     sbatch chain.sbatch INPUT.toml DIR
# Set SLURM's options here, since those on the command line hold for the first job only.

# ---- Your site: add --account and --partition if it asks for them ----
#SBATCH --job-name=hpcnegf
#SBATCH --ntasks=64
#SBATCH --time=12:00:00
# module load openmpi hdf5    # the modules that `make cluster` ran with
source "${HPCNEGF_VENV:-$HOME/hpcnegf/.venv-cluster}/bin/activate" || exit
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmix}    # pmix for Open MPI, pmi2 for MPICH and Intel MPI
# ----

srun hpcnegf run "${1:?name an input file}" -o "${2:?name a directory}" --resume "${@:3}"
status=$?

if ((status == 75)); then    # stopped in time, with a checkpoint
  exec sbatch "$0" "$@"
fi
exit $status
