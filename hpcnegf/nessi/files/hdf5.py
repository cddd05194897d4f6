"""Records as HDF5 groups."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py

from hpcnegf.errors import InputError
from hpcnegf.nessi.files import records
from hpcnegf.nessi.files.records import Record
from hpcnegf.storage.files import FORMAT_VERSION, read_hdf5
from hpcnegf.storage.matrices import put_header, put_numbers, put_rows

_SIGNATURE = b"\x89HDF"
_MARKED = (records.WINDOW, records.WINDOW_TIMESTEP)
# The first class whose members are all there. The last two catch files that lack their arrays.
_TELLTALES = (
    *((layout, {layout}) for layout in _MARKED),
    (records.WINDOW, {"tc", "t0", "size1"}),
    (records.STEADY, {"Nft", "ret"}),
    (records.FFT_ARRAY, {"Nft", "time"}),
    (records.TIMESTEP, {"tstp", "size1"}),
    (records.CONTOUR, {"nt", "mat"}),
    (records.FUNCTION, {"nt", "data"}),
    (records.CONTOUR, {"nt", "ntau", "sig", "element_size"}),
    (records.STEADY, {"Nft", "les"}),
)


def is_hdf5(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return stream.read(len(_SIGNATURE)) == _SIGNATURE
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


@contextmanager
def opened(path: Path) -> Iterator["Node"]:
    """The root of a file. Whatever HDF5 cannot read within the block is blamed on the file."""
    if not is_hdf5(path):
        raise InputError(f"{path} is not an HDF5 file.")
    try:
        with read_hdf5(path) as file:
            if file.attrs.get("format_version", 0) > FORMAT_VERSION:
                raise InputError(f"{path} has a newer format. Upgrade hpcnegf to read it.")
            yield Node(path, file)
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, OverflowError, ValueError) as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Copy it again.") from error


class Node:
    """A group or dataset of an open file, which names its place in every error."""

    def __init__(self, path: Path, member: Any) -> None:
        self._path, self._member = path, member
        self.name: str = member.name
        self.where = str(path) if self.name == "/" else f"{path}, {self.name}"
        self.is_group = isinstance(member, h5py.Group)

    def __getitem__(self, name: str) -> "Node":
        if not self.is_group or name not in self._member:
            names = list(self._member) if self.is_group else []
            held = ", ".join(names[:20]) + ", …" * (len(names) > 20)
            raise InputError(f"{self.where} has no member {name!r}. It holds: {held or 'nothing'}.")
        return Node(self._path, self._member[name])

    def members(self) -> dict[str, "Node"]:
        """In natural order, so t9 comes before t10."""

        def padded(name: str) -> str:
            return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)

        return {name: self[name] for name in sorted(self._member, key=padded)}

    @property
    def layout(self) -> str | None:
        """Which of NESSi's classes this is, if any."""
        names = set(self._member) if self.is_group else set()
        return next((layout for layout, telltale in _TELLTALES if telltale <= names), None)

    @property
    def is_average_time(self) -> bool:
        return self.is_group and {"nt", "les", "gtr"} <= set(self._member)

    @property
    def is_number(self) -> bool:
        shape = getattr(self._member, "shape", None)
        return shape in ((), (1,)) and self._member.dtype.kind in "iuf"

    def number(self) -> Any:
        if not self.is_number:
            raise InputError(f"{self.where} should be a single number.")
        return self._member[()].item()

    def integer(self) -> int:
        if not float(value := self.number()).is_integer():
            raise InputError(f"{self.where} = {value} should be a whole number.")
        return int(value)

    def value(self) -> Any:
        """Of any dataset."""
        return self.number() if self.is_number else self._stored()[()]

    def matrices(self, lengths: set[int], size: int, reason: object) -> Any:
        """The dataset, unread, once it is certain to hold one of these numbers of matrices."""
        shape = getattr(self._member, "shape", None)
        if shape not in [(length, size, size) for length in lengths]:
            raise InputError(
                f"{self.where} has shape {shape}, but a {reason} needs "
                f"{(min(lengths), size, size)}. The file is incomplete or inconsistent."
            )
        if self._member.dtype.kind not in "cf":
            raise InputError(f"{self.where} holds {self._member.dtype}, not complex numbers.")
        return self._stored()

    def record(self) -> Record:
        if (layout := self.layout) is None:
            raise InputError(f"{self.where} is none of NESSi's functions.")
        newest = ["t0"] if layout == records.WINDOW and "t0" in self._member else []
        integers = {name: self[name].integer() for name in (*newest, *records.INTEGERS[layout])}
        record = Record(layout, integers, notes=self._notes(), where=self.where)
        for name, square in (("size2", record.size), ("element_size", record.size**2)):
            if name in self._member and (found := self[name].integer()) != square:
                raise record.error(
                    f"{name} = {found} does not go with size1 = {record.size}. Only square "
                    "matrices can be read."
                )
        # NESSi's writers of moving functions can count each matrix once for each of its entries.
        factors = {1, record.size**2} if newest or layout == records.WINDOW_TIMESTEP else {1}
        arrays = {
            name: self[name].matrices({part.length * f for f in factors}, record.size, record)
            for name, part in record.components.items()
        }
        return replace(record, arrays=arrays)

    def _notes(self) -> dict[str, Any]:
        """Our attributes, or the h and beta that NESSi's programs put beside their functions."""
        file = self._member.file
        beside = [Node(self._path, file[name]) for name in ("h", "beta") if name in file]
        notes = {node.name[1:]: node.number() for node in beside if node.is_number}
        if step := re.search(r"/t(\d+)/[^/]+$", self.name):
            notes["step"] = int(step[1])
        return {**notes, **file.attrs, **self._member.attrs}

    def _stored(self) -> Any:
        """HDF5 lets a small file declare a dataset of any size, and reads it as zeros."""
        data = self._member
        if data.chunks:
            chunks = math.prod(-(-n // c) for n, c in zip(data.shape, data.chunks, strict=True))
            is_whole = data.id.get_num_chunks() == chunks
        else:
            is_whole = data.nbytes <= min(data.id.get_storage_size(), self._path.stat().st_size)
        if not is_whole:
            raise InputError(f"{self.where} has shape {data.shape}, but was never written in full.")
        return data


def put_record(group: h5py.Group, record: Record) -> None:
    """No array is oversized, as NESSi's own moving ones can be: its readers crash on those."""
    if record.layout == records.WINDOW_FUNCTION:
        raise InputError(f"NESSi has no HDF5 format for a {record.layout}. Write a text file.")
    integers, size = record.integers, record.size
    if record.layout == records.STEADY:
        for name in ("ret", "les"):
            put_numbers(group.create_group(name), {**integers, "element_size": size**2})
        put_numbers(group, integers)
    elif record.layout == records.FFT_ARRAY:
        put_numbers(group, {**integers, "element_size": size**2})
    else:
        is_marked = record.layout in _MARKED and "t0" not in integers
        put_header(group, integers, record.layout if is_marked else None)
    group.attrs.update(record.notes)
    for name, component in record.components.items():
        put_rows(group, name, component.length, size, record.arrays[name])
