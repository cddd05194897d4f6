"""Finding out how this process was started, and joining the other ranks."""

import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

from hpcnegf.errors import InputError
from hpcnegf.parallel.blas import limit_libraries
from hpcnegf.parallel.communicator import Communicator
from hpcnegf.parallel.failure import watch
from hpcnegf.parallel.inherited import is_a_shells_command, of_another_step
from hpcnegf.parallel.library import mpi_library, would_abort
from hpcnegf.parallel.limits import budget_of

# Each launcher's variables for the rank and the number of ranks. An mpiexec inside a SLURM job
# inherits SLURM's variables, which then describe its helpers, so those come late.
_LAUNCHERS = [
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH's mpiexec or srun)", "PMI_RANK", "PMI_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
]
# Launchers that give the rank only.
_OTHER_RANKS = ["PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE"]

_groups: list[Communicator] = []


@dataclass(frozen=True)
class Launch:
    """What the environment says about this process. `size` is None if it does not say."""

    launcher: str = "no launcher"
    rank: int = 0
    size: int | None = 1


def detect_launch(environment: Mapping[str, str] = os.environ) -> Launch:
    if is_a_shells_command(environment):
        return Launch()
    names = environment.keys() - of_another_step(environment)
    for launcher, rank, size in _LAUNCHERS:
        if rank in names and size in names:
            return Launch(launcher, int(environment[rank]), int(environment[size]))
    for rank in _OTHER_RANKS:
        if rank in names:
            return Launch("a launcher", int(environment[rank]), None)
    return Launch()


def world() -> Communicator:
    """The ranks that share a run: all of this job, unless `as_world` has named a group of them."""
    return _groups[-1] if _groups else _whole_job()


@contextmanager
def as_world(group: Communicator) -> Iterator[None]:
    _groups.append(group)
    try:
        yield
    finally:
        _groups.pop()


@cache
def _whole_job() -> Communicator:
    """Without a launcher that is one rank, and MPI is not loaded."""
    launch = detect_launch()
    if not _wants_mpi(launch):
        return Communicator()
    watch(None, is_spokesman=launch.rank == 0)
    _start_mpi(launch)
    from hpcnegf.parallel.mpi import MpiCommunicator

    ranks = MpiCommunicator()
    if ranks.size == 1:
        return Communicator()
    watch(ranks, is_spokesman=ranks.is_root)
    limit_libraries(budget_of(ranks))
    return ranks


def _wants_mpi(launch: Launch) -> bool:
    choice = os.environ.get("HPCNEGF_MPI") or "auto"
    if choice not in ("auto", "on", "off"):
        raise InputError(f"HPCNEGF_MPI = {choice!r} is not understood. Use auto, on or off.")
    if choice != "auto":
        return choice == "on"
    started = sys.modules.get("mpi4py.MPI")
    return launch.size != 1 or bool(started and started.Is_initialized())


def _start_mpi(launch: Launch) -> None:
    for name in of_another_step(os.environ):
        del os.environ[name]  # the library would call on a server that is not there
    library = mpi_library()
    if library is None:
        raise InputError(
            f"This is one of several processes of {launch.launcher}, but mpi4py finds no MPI "
            "library. Load your site's MPI module, or `pip install mpich`, or run without a "
            "launcher on one rank."
        )
    from mpi4py import MPI

    if not MPI.Is_initialized():
        if os.environ.get("HPCNEGF_MPI") != "on" and would_abort():
            raise _each_alone(launch, library)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI")  # the refusal below says more
            MPI.Init_thread(MPI.THREAD_FUNNELED)
    if MPI.COMM_WORLD.size == 1 and (launch.rank > 0 or (launch.size or 1) > 1):
        raise _each_alone(launch, library)


def _each_alone(launch: Launch, library: str) -> InputError:
    plugin = "pmix" if "Open MPI" in library else "cray_shasta" if "CRAY" in library else "pmi2"
    return InputError(
        f"{launch.size or 'Several'} processes were started by {launch.launcher}, but {library} "
        "does not connect them: each would run the whole job alone. Start them with "
        f"`srun --mpi={plugin}`, or with the mpiexec that belongs to {library}. "
        "If they are meant to be independent, set HPCNEGF_MPI=off."
    )
