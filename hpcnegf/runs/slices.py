"""Time slices of a run: G and Σ as NESSi's moving timesteps, and the G_k by global k."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

from hpcnegf.greens.slice import Slice
from hpcnegf.nessi.files.encoding import moving_timestep_record
from hpcnegf.nessi.files.hdf5 import put_record
from hpcnegf.storage.collective import write_shared


def write_slices(
    path: Path, G: Slice, sigma: Slice, points: Callable[[], Slice], count: int, **attributes: float
) -> None:
    """Collective. `points()` gives this rank's share of `count` G_k; it may never be called."""
    mine = cache(points)
    with write_shared(path) as file:
        if file.hdf5 is not None:
            file.hdf5.attrs.update(attributes)
            put_record(file.hdf5.create_group("G"), moving_timestep_record(G))
            put_record(file.hdf5.create_group("S"), moving_timestep_record(sigma))
        shape = (count, *G.retarded.shape)
        file.put_by_k("Gk/ret", shape, complex, lambda start, stop: mine().retarded[start:stop])
        file.put_by_k("Gk/les", shape, complex, lambda start, stop: mine().lesser[start:stop])
