"""Writing files that NESSi's C++ and Python readers take."""

import copy
import numbers
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

import h5py
import numpy as np

from hpcnegf import __version__, arguments
from hpcnegf.errors import InputError
from hpcnegf.greens.grid import MATSUBARA
from hpcnegf.greens.slice import Slice, asymmetry
from hpcnegf.greens.two_time import TwoTimeFunction, function_of, store_of
from hpcnegf.nessi.files import hdf5, records, text
from hpcnegf.nessi.files.encoding import Encoder, average_time
from hpcnegf.schemes.steady.function import SteadyFunction
from hpcnegf.storage.files import replacing, write_hdf5
from hpcnegf.storage.matrices import put_numbers

_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")
_TEXT_SUFFIXES = (".txt", ".dat")
_SLICES, _AVERAGE_TIME = "slices", "average_time"
_ROUNDING = 1e-12


def write(
    target: str | os.PathLike[str] | h5py.Group,
    content: Any,
    *,
    layout: str | None = None,
    ntau: int | None = None,
    steps: int | None = None,
    memory: int | None = None,
    stride: int = 1,
) -> None:
    """Write a function, or a dict of functions, numbers and further dicts, as NESSi would.

    A dict goes to HDF5. So does a single function if the file's name ends in .h5 or .hdf5, and
    otherwise it goes to text. The file is replaced whole or not at all; to add to one, give an
    open h5py group as the `target`. A function "A" without Hermitian symmetry gets a group "Acc"
    for its conjugate.

    `layout` is the name of NESSi's class, by default the nearest. It can also be "truncation" for
    the moving classes of that branch, or "slices" or "average_time" for every `stride`-th step of
    a contour function. `ntau` is the number of imaginary-time intervals, by default the grid's
    own or else about 2β/h. A TimeFunction needs its last step as `steps`, and with a `memory`
    becomes a moving one.
    """
    encode, stride = Encoder(layout, ntau, steps, memory), arguments.whole("stride", stride)
    if isinstance(target, h5py.Group):
        _put(target, content, encode, stride)
        return
    suffix = Path(target).suffix.lower()
    is_tree = isinstance(content, Mapping) or layout in (_SLICES, _AVERAGE_TIME)
    if is_tree and suffix in _TEXT_SUFFIXES:
        raise InputError(f"{target} is named like a text file, which holds only one function.")
    if is_tree or suffix in _HDF5_SUFFIXES:
        with write_hdf5(destination(target)) as file:
            _put(file, content, encode, stride)
        return
    if isinstance(content, Slice) and content.step is MATSUBARA:  # a timestep has no text format
        encode = replace(encode, layout=layout or records.CONTOUR)
    with write_text(destination(target)) as stream:
        text.write_record(stream, encode(_alone(content)))


def destination(target: str | os.PathLike[str]) -> Path:
    """The file that writing will replace, once it is known that this is possible."""
    path = Path(os.path.realpath(target))
    if path.exists() and not path.is_file():
        raise InputError(f"Cannot write {target}: it is not a regular file. Give another name.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {target}: there is no directory {path.parent}. Make it.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write {target}: you may not write to {path.parent}.")
    return path


@contextmanager
def write_text(path: Path) -> Iterator[TextIO]:
    """A text file that replaces `path` whole or not at all."""
    with replacing(path) as draft, draft.open("x", encoding="ascii", newline="\n") as stream:
        yield stream
        stream.flush()
        os.fsync(stream.fileno())


def _put(group: h5py.Group, content: Any, encode: Encoder, stride: int) -> None:
    if isinstance(content, Mapping):
        for name, member in content.items():
            _put_member(group, str(name), member, encode, stride)
    else:
        _put_function(group, _alone(content), encode, stride)


def _put_member(group: h5py.Group, name: str, member: Any, encode: Encoder, stride: int) -> None:
    if name in group and not (isinstance(member, Mapping) and isinstance(group[name], h5py.Group)):
        raise InputError(f"The group {group.name} already has a member {name!r}. Rename one.")
    if isinstance(member, numbers.Real | np.bool_):
        put_numbers(group, {name: member})
    elif isinstance(member, np.ndarray):
        group[name] = member
    elif (conjugate := _conjugate(member)) is None:
        _put(group.require_group(name), member, encode, stride)
    elif f"{name}cc" in group:
        raise InputError(f"The name {name}cc is needed for the conjugate of {name}. Rename one.")
    else:
        _put_function(group.create_group(name), member, encode, stride)
        _put_function(group.create_group(f"{name}cc"), conjugate, encode, stride)


def _put_function(group: h5py.Group, function: Any, encode: Encoder, stride: int) -> None:
    if isinstance(function, TwoTimeFunction) and encode.layout == _AVERAGE_TIME:
        _put(group, average_time(function, stride), encode, stride)
    elif isinstance(function, TwoTimeFunction) and encode.layout == _SLICES:
        encode = replace(encode, layout=records.TIMESTEP)
        for step in (-1, *range(0, store_of(function).newest + 1, stride)):
            record = encode(function[MATSUBARA if step < 0 else step])
            hdf5.put_record(group.create_group(f"t{step}"), record)
    else:
        hdf5.put_record(group, encode(function))
        group.attrs["hpcnegf_version"] = __version__


def _conjugate(function: Any) -> Any:
    """A‡ of a two-time function or slice, if that differs from A."""
    if isinstance(function, TwoTimeFunction) and not function.is_hermitian:
        conjugate, own = copy.copy(store_of(function).partner), copy.copy(store_of(function))
        conjugate.partner, own.partner = own, None
        return function_of(conjugate, type(function))
    is_slice = isinstance(function, Slice) and not isinstance(function, SteadyFunction)
    return function.conjugate if is_slice and asymmetry(function) > _ROUNDING else None


def _alone(function: Any) -> Any:
    if _conjugate(function) is not None:
        raise InputError(
            f"{function} lacks Hermitian symmetry, so NESSi needs its conjugate too. Write it to "
            "HDF5 in a dict: {'A': A} makes the groups A and Acc."
        )
    return function
