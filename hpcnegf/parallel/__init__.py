"""Ranks and threads. This is the only layer that imports mpi4py, and it does so late."""

from hpcnegf.parallel.communicator import Communicator
from hpcnegf.parallel.launch import world

__all__ = ["Communicator", "world"]
