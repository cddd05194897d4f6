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
# Only for a site that has no default: pmix suits Open MPI, and pmi2 MPICH and Intel MPI.
if scontrol show config | grep -Eq '^MpiDefault *= *(none|\(null\))'; then
  export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmix}
fi
# ----

# srun refuses the pair, of which one comes from the job that submitted this one.
[[ $SLURM_MEM_PER_NODE && $SLURM_MEM_PER_CPU ]] && unset "${!SLURM_MEM_PER_@}"

srun hpcnegf run "${1:?name an input file}" -o "${2:?name a directory}" --resume "${@:3}"
status=$?

if ((status == 75)); then    # stopped in time, with a checkpoint
  # The next job's srun would take what describes this job for options of its own.
  unset "${!SLURM_JOB_@}" "${!SLURM_MEM_@}" "${!SLURM_CPUS_@}" "${!SLURM_GPU@}" "${!SLURM_TRES_@}" \
    "${!SLURM_NTASKS@}" "${!SLURM_DIST@}" SLURM_NPROCS SLURM_THREADS_PER_CORE SLURM_OVERCOMMIT
  exec sbatch "$0" "$@"
fi
exit $status
