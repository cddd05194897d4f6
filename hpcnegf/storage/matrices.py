"""HDF5 groups of numbers and of rows of square matrices.

The types are fixed and the storage is contiguous, so that a reader may copy raw bytes.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import h5py
import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError


def put_numbers(group: h5py.Group, numbers: Mapping[str, Any]) -> None:
    """As datasets of shape (1,): 32-bit integers and 64-bit reals."""
    for name, value in numbers.items():
        is_whole = isinstance(value, int | np.integer | np.bool_)
        if is_whole and not -(2**31) <= value < 2**31:
            raise InputError(f"{name} = {value} does not fit NESSi's integers. Give a float.")
        group[name] = np.array([value], np.int32 if is_whole else np.float64)


def put_header(group: h5py.Group, integers: Mapping[str, int], mark: str | None = None) -> None:
    """The `integers`, the two that follow from their `size1`, and a 1 by the name of `mark`."""
    size = integers["size1"]
    put_numbers(group, {**integers, "element_size": size**2, "size2": size})
    if mark is not None:
        put_numbers(group, {mark: 1})


def put_rows(group: h5py.Group, name: str, count: int, size: int, rows: Iterable[Array]) -> None:
    """One dataset of `count` matrices, from rows that are laid end to end as they come."""
    data, start = group.create_dataset(name, (count, size, size), complex), 0
    for row in rows:
        data[start : start + len(row)] = row
        start += len(row)
