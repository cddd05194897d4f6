"""How many threads a rank is allowed."""

import os
from pathlib import Path

from hpcnegf.errors import InputError
from hpcnegf.parallel.communicator import Communicator


def budget_of(ranks: Communicator) -> int:
    """HPCNEGF_THREADS if it is set, or else the tightest of the limits on this rank."""
    if chosen := os.environ.get("HPCNEGF_THREADS"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise InputError(f"HPCNEGF_THREADS = {chosen!r} must be a whole number, 1 or more.")
        return int(chosen)
    limits = [
        ranks.cpus,
        _limit_from("OMP_NUM_THREADS"),
        _limit_from("SLURM_CPUS_PER_TASK"),
        _limit_from("SLURM_CPUS_ON_NODE") / ranks.node_size,
        _container_quota() / ranks.node_size,
    ]
    return max(1, int(min(limits) + 1e-9))


def _limit_from(variable: str) -> float:
    value = os.environ.get(variable, "").split(",")[0]
    return int(value) if value.isdecimal() else float("inf")


def _container_quota() -> float:
    """The CPUs' worth of time that the control group grants, as with `docker run --cpus`."""
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return int(quota) / int(period)
    except (OSError, ValueError):
        return float("inf")
