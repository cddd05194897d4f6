"""Reading a dataset of results.h5 whose rows lie in segments.

HDF5 would join them itself, but it gives NaN for a segment that it cannot find or lock, and knows
nothing of checksums.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.storage.checked import Block, blocks, reading

_SAME_FILE = "."


@dataclass(frozen=True)
class _Source:
    """The dataset `name` in `file` holds the rows from `start` to `stop`."""

    file: str
    name: str
    start: int
    stop: int


def escaped(name: str) -> str:
    """In the names of a virtual dataset's sources, HDF5 takes % to begin a pattern."""
    return name.replace("%", "%%")


def segments_of(results: h5py.File) -> list[str]:
    """The files that the datasets need, relative to the run directory."""
    members: list[h5py.HLObject] = []
    results.visititems(lambda name, member: members.append(member))
    joined = [member for member in members if getattr(member, "is_virtual", False)]
    return [s.file for dataset in joined for s in _sources(dataset) if s.file != _SAME_FILE]


def read_joined(dataset: h5py.Dataset, index: tuple[Any, ...], results: Path) -> Any:
    """`dataset[index]`, from the verified blocks that hold those rows. `results` is its file."""
    first, *others = _one_for_each_axis(index, dataset.ndim)
    rows = range(len(dataset))[first] if isinstance(first, slice) else _listed(first, len(dataset))
    wanted = np.array(rows, int, ndmin=1)
    order = np.argsort(wanted, kind="stable")
    rising = wanted[order]
    shape = _within_rows(np.empty((0, *dataset.shape[1:])), others).shape[1:]
    values = np.empty((len(wanted), *shape), dataset.dtype)
    for source in _sources(dataset):
        if np.ptp(np.searchsorted(rising, (source.start, source.stop))) == 0:
            continue
        with _blocks_of(source, dataset, results) as stored:
            for block in stored:
                offset = source.start + block.start
                low, high = np.searchsorted(rising, (offset, source.start + block.stop))
                if low < high:
                    picked = block.read()[rising[low:high] - offset]
                    values[order[low:high]] = _within_rows(picked, others)
    return values[0] if isinstance(rows, np.integer) else values


def _sources(dataset: h5py.Dataset) -> Iterator[_Source]:
    for mapping in dataset.virtual_sources():
        first, last = mapping.vspace.get_select_bounds()
        file, name = (text.replace("%%", "%") for text in (mapping.file_name, mapping.dset_name))
        yield _Source(file, name, first[0], last[0] + 1)


@contextmanager
def _blocks_of(source: _Source, joined: h5py.Dataset, results: Path) -> Iterator[list[Block]]:
    if source.file == _SAME_FILE:
        yield blocks(joined.file[source.name])
        return
    places = [beside.parent / source.file for beside in (results, results.resolve())]
    path = next((place for place in places if place.exists()), places[0])
    try:
        with reading(path) as file:
            rows = file[source.name]
            if rows.shape != (source.stop - source.start, *joined.shape[1:]):
                raise ValueError(f"its rows have the shape {rows.shape}")
            yield blocks(rows)
    except InputError as error:
        raise InputError(
            f"{error} It holds the rows {source.start} to {source.stop - 1} of {joined.name[1:]}. "
            "Copy it again, with all of the run directory; the other rows can still be read."
        ) from None


def _one_for_each_axis(index: tuple[Any, ...], axes: int) -> list[Any]:
    keys = [key for key in index if key is not Ellipsis]
    if len(keys) > axes or len(index) > len(keys) + 1 or any(key is None for key in keys):
        raise IndexError(f"{index} is no index for a dataset with {axes} axes.")
    gap = next((place for place, key in enumerate(index) if key is Ellipsis), len(keys))
    return [*keys[:gap], *[slice(None)] * (axes - len(keys)), *keys[gap:]]


def _listed(key: Any, count: int) -> Any:
    return np.arange(count)[list(key) if isinstance(key, tuple) else key]


def _within_rows(rows: Array, keys: list[Any]) -> Array:
    """One axis at a time, so that a list leaves its axis in place, as in h5py."""
    for axis, key in reversed(list(enumerate(keys, 1))):
        rows = rows[(*[slice(None)] * axis, key)]
    return rows
