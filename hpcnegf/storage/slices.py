"""Time slices of a run: G and Σ as NESSi's moving timesteps, and the G_k by global k."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import h5py
import numpy as np

from hpcnegf.greens.slice import Slice
from hpcnegf.storage.collective import write_shared


def write_slices(
    path: Path, G: Slice, sigma: Slice, points: Callable[[], Slice], count: int, **attributes: float
) -> None:
    """Collective. `points()` gives this rank's share of `count` G_k; it may never be called."""
    mine = cache(points)
    with write_shared(path) as file:
        if file.hdf5 is not None:
            file.hdf5.attrs.update(attributes)
            put_moving_timestep(file.hdf5.create_group("G"), G)
            put_moving_timestep(file.hdf5.create_group("S"), sigma)
        shape = (count, *G.retarded.shape)
        file.put_by_k("Gk/ret", shape, complex, lambda start, stop: mine().retarded[start:stop])
        file.put_by_k("Gk/les", shape, complex, lambda start, stop: mine().lesser[start:stop])


def put_moving_timestep(group: h5py.Group, function: Slice) -> None:
    """NESSi reads raw bytes, so its integers must be 32-bit datasets of shape (1,)."""
    integers = {
        "herm_matrix_timestep_moving": 1,
        "tc": len(function.retarded) - 1,
        "size1": function.size,
        "size2": function.size,
        "element_size": function.size**2,
        "sig": function.statistics,
    }
    for name, value in integers.items():
        group[name] = np.array([value], np.int32)
    group["ret"] = function.retarded
    group["les"] = function.lesser
