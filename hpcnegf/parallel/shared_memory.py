"""Memory that all ranks can reach, if they are on one node."""

import mmap
import os
import secrets
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.parallel.communicator import Communicator

DIRECTORY = Path("/dev/shm")


def shared_rows(ranks: Communicator, length: int) -> Array | None:
    """The same complex array [rank, length] on all ranks, or None on all. Collective.

    A window of MPI would end the job with a bus error where a container has too little room.
    """
    path = DIRECTORY / ranks.broadcast(f"hpcnegf-{secrets.token_hex(8)}")
    row_bytes, memory = 16 * length, None
    with ExitStack() as stack:
        if ranks.is_root:
            with suppress(OSError):
                path.touch(0o600, exist_ok=False)
                stack.callback(path.unlink, missing_ok=True)
                os.truncate(path, ranks.size * row_bytes)
        ranks.barrier()
        # A rank on another node finds no file. Each claims its own row, which then lies near it.
        with suppress(OSError, ValueError, AttributeError), path.open("r+b") as file:
            os.posix_fallocate(file.fileno(), ranks.rank * row_bytes, row_bytes)
            memory = mmap.mmap(file.fileno(), ranks.size * row_bytes)
        if ranks.max(int(memory is None)) or memory is None:
            return None
    return np.frombuffer(memory, complex).reshape(ranks.size, length)
