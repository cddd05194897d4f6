"""What can be known of the MPI library before it is started."""

import os
import subprocess
from contextlib import suppress


def mpi_library() -> str | None:
    """Name and version of the library that mpi4py finds, if it finds one."""
    if not (description := _description()):
        return None
    return " ".join(description.splitlines()[0].split(",")[0].replace("Version:", "").split())


def would_abort() -> bool:
    """Whether the library is known to end the process on meeting this launcher, unhelpfully."""
    description, variables = _description(), os.environ.keys()
    if description.startswith("MPICH"):
        offers_only_pmix = "PMIX_RANK" in variables and not variables & {"PMI_RANK", "PMI_ID"}
        return offers_only_pmix and "--with-pmi" not in description
    is_bare_srun = "SLURM_STEP_NUM_TASKS" in variables and "PMIX_RANK" not in variables
    if description.startswith("Open MPI") and is_bare_srun:
        with suppress(OSError, subprocess.SubprocessError):
            parts = subprocess.check_output(["ompi_info", "--parsable"], text=True, timeout=60)
            return not any(f"mca:pmix:{name}:" in parts for name in ("s1", "s2", "cray"))
    return False


def _description() -> str:
    try:
        import mpi4py

        mpi4py.rc.initialize = False
        mpi4py.rc.finalize = True
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return ""
    return MPI.Get_library_version().strip("\0")
