"""The two-time functions of a run in files: single time slices, and the whole contour."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import h5py

from hpcnegf import __version__
from hpcnegf.greens.slice import Slice
from hpcnegf.runs.slice_arrays import BY_LAG_MARK, Arrays, SliceAt, by_lag, on_contour
from hpcnegf.storage.checked import write_checked
from hpcnegf.storage.files import write_hdf5
from hpcnegf.storage.matrices import put_header, put_numbers, put_rows


def write_slices(
    path: Path, G: Slice, sigma: Slice, points: Callable[[], Slice], count: int, **attributes: float
) -> None:
    """Collective. `points()` gives this rank's share of `count` G_k; it may never be called."""
    mine = cache(points)
    with write_checked(path) as file:
        if file.hdf5 is not None:
            file.hdf5.attrs.update(attributes)
            lengths = dict.fromkeys(("ret", "les"), len(G.retarded))
            _put(file.hdf5.create_group("G"), by_lag(G), lengths, BY_LAG_MARK)
            _put(file.hdf5.create_group("S"), by_lag(sigma), lengths, BY_LAG_MARK)
        shape = (count, *G.retarded.shape)
        file.put_rows("Gk/ret", shape, complex, lambda start, stop: mine().retarded[start:stop])
        file.put_rows("Gk/les", shape, complex, lambda start, stop: mine().lesser[start:stop])


def write_two_time(path: Path, G: SliceAt, sigma: SliceAt, last: int) -> None:
    """G and Σ, which have Hermitian symmetry, on the whole contour up to the step `last`."""
    with write_hdf5(path) as file:
        for name, function in (("G", G), ("S", sigma)):
            arrays = on_contour(function, last)
            nodes, triangle = arrays.integers["ntau"] + 1, (last + 1) * (last + 2) // 2
            lengths = {"mat": nodes, "ret": triangle, "tv": (last + 1) * nodes, "les": triangle}
            _put(group := file.create_group(name), arrays, lengths)
            group.attrs["hpcnegf_version"] = __version__
        put_numbers(file, {"nt": last, **{x: float(arrays.notes[x]) for x in ("h", "beta")}})


def _put(
    group: h5py.Group, arrays: Arrays, lengths: dict[str, int], mark: str | None = None
) -> None:
    put_header(group, arrays.integers, mark)
    group.attrs.update(arrays.notes)
    for name, rows in arrays.rows.items():
        put_rows(group, name, lengths[name], arrays.integers["size1"], rows)
