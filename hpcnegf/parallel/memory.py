"""How much memory a job may use on this node."""

import os
import resource
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from hpcnegf.errors import InputError
from hpcnegf.parallel.launch import world

_MEBIBYTE = 2**20


class Limit(NamedTuple):
    bytes: float
    source: str


def require_room(each_rank: float, what: str, remedy: str, ranks: int | None = None) -> None:
    """Refuse `what` if the ranks on this node cannot each have so many bytes. Not collective."""
    ranks = ranks or world().node_size
    if each_rank * ranks <= (limit := node_limit(ranks)).bytes:
        return
    need = format_bytes(each_rank * ranks)
    if ranks > 1:
        need += f" ({format_bytes(each_rank)} for each of {ranks} ranks on a node)"
    raise InputError(
        f"{what} does not fit in memory: it needs about {need}, and {limit.source} is "
        f"{format_bytes(limit.bytes)}. {remedy}"
    )


def format_bytes(count: float) -> str:
    for unit in "kB", "MB", "GB", "TB":
        count /= 1000
        if count < 999.5 or unit == "TB":
            break
    return f"{count:.3g} {unit}"


def node_limit(ranks_on_node: int) -> Limit:
    """The tightest bound on the memory of all the job's ranks on this node together."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limits = [Limit(physical, "this node's memory"), *_of_control_groups(), *_of_slurm()]
    for kind, flag in (resource.RLIMIT_AS, "-v"), (resource.RLIMIT_DATA, "-d"):
        if (each := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(Limit(each * ranks_on_node, f"the limit of `ulimit {flag}`"))
    return min(limits)


def _of_slurm() -> Iterator[Limit]:
    # --mem=0 asks for the whole node.
    if per_node := _whole_number("SLURM_MEM_PER_NODE"):
        yield Limit(per_node * _MEBIBYTE, "SLURM's --mem")
    # Within a step, SLURM_CPUS_ON_NODE counts that step's CPUs, whose memory is all it gets.
    if total := _whole_number("SLURM_MEM_PER_CPU") * _whole_number("SLURM_CPUS_ON_NODE"):
        yield Limit(total * _MEBIBYTE, "SLURM's --mem-per-cpu")


def _whole_number(variable: str) -> int:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else 0


def _of_control_groups(root: Path = Path("/")) -> Iterator[Limit]:
    """The limits of this process's group and those above it, in version 1 or 2."""
    mount = root / "sys/fs/cgroup"
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers == "":
            top, name = mount, "memory.max"
        elif "memory" in controllers.split(","):
            top, name = mount / "memory", "memory.limit_in_bytes"
        else:
            continue
        group = Path(path.lstrip("/"))
        for level in (group, *group.parents):
            if (value := _read(top / level / name)).isdecimal():
                yield Limit(int(value), "the control group's limit")


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
