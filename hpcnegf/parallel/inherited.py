"""Launchers' variables that were meant for another process, and have only been handed down."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from signal import SIGTSTP

# What launchers set for each process, as opposed to settings such as PMIX_MCA_gds.
_OF_PMI = ("PMI_RANK", "PMI_SIZE", "PMI_ID", "PMI_FD", "PMI_PORT", "PMI_JOBID")
_OF_PMIX = ("PMIX_RANK", "PMIX_NAMESPACE")
_OF_A_PROCESS = (
    *_OF_PMI,
    *_OF_PMIX,
    *("SLURM_JOB_ID", "SLURM_STEP_ID", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    *("MPI_LOCALRANKID", "OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK"),
    *("PALS_RANKID", "ALPS_APP_PE"),
)


def is_a_shells_command(environment: Mapping[str, str]) -> bool:
    """Whether this process was started, by no launcher, in SLURM's shell or in a batch script.

    The shell of `srun --pty` has the variables of rank 0, but the other ranks have left. A job that
    was submitted from there has them too. A further srun or mpiexec changes some of them.
    """
    if "SLURM_PTY_PORT" not in environment:
        return False
    import psutil

    ours = {name: environment[name] for name in _OF_A_PROCESS if name in environment}
    with suppress(psutil.Error, OSError):
        for parent in psutil.Process().parents():
            if ours.items() - parent.environ().items():
                break
            is_script = any(word.endswith("/slurm_script") for word in parent.cmdline())
            if is_script or (parent.terminal() and _controls_jobs(parent.pid)):
                return True
    return False


def of_another_step(environment: Mapping[str, str]) -> list[str]:
    """The variables of an MPI plugin that an srun has passed on from the step that it ran in."""
    if "SLURM_STEP_ID" not in environment or "MPI_LOCALRANKID" in environment:  # MPICH's mpiexec
        return []
    step = f"{environment.get('SLURM_JOB_ID')}.{environment['SLURM_STEP_ID']}"
    stale: list[str] = []
    for names, identity in ((_OF_PMI, "PMI_JOBID"), (_OF_PMIX, "PMIX_NAMESPACE")):
        named = re.fullmatch(r"(?:slurm\.pmix\.)?(\d+\.\d+)", environment.get(identity, ""))
        # The steps of a heterogeneous job share the name of the first.
        if named and named[1] != step and "SLURM_HET_SIZE" not in environment:
            stale += [name for name in names if name in environment]
    return stale


def _controls_jobs(pid: int) -> bool:
    """Whatever its name, an interactive shell ignores Ctrl-Z, and one with a script does not."""
    ignored = Path(f"/proc/{pid}/status").read_text().partition("SigIgn:")[2].split()[0]
    return bool(int(ignored, 16) >> (SIGTSTP - 1) & 1)
