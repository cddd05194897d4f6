"""What is in one of NESSi's files, in words."""

from pathlib import Path

from hpcnegf.errors import UnknownFormatError
from hpcnegf.nessi.files import hdf5, records, text
from hpcnegf.nessi.files.decoding import sound_rows
from hpcnegf.nessi.files.hdf5 import Node
from hpcnegf.nessi.files.input_file import Keys
from hpcnegf.nessi.files.reading import average_times, functions_in
from hpcnegf.nessi.files.records import Record

_MOST_LISTED = 30
_MEANINGS = {
    records.CONTOUR: "two times on the full contour",
    records.TIMESTEP: "a slice on the full contour",
    records.FUNCTION: "a function of one time",
    records.WINDOW: "a moving window",
    records.WINDOW_TIMESTEP: "a slice of a moving window",
    records.WINDOW_FUNCTION: "a moving function of one time",
    records.STEADY: "a steady state",
    records.FFT_ARRAY: "an array in time and frequency",
}


def describe(path: Path) -> str:
    """It raises an InputError if the file is not NESSi's, or does not hold what it promises."""
    if hdf5.is_hdf5(path):
        with hdf5.opened(path) as root:
            return _listing(f"{path}: HDF5 file in NESSi's layout", _members(root))
    if entries := Keys(path).entries():
        return _listing(f"{path}: input file for NESSi", entries)
    return f"{path}: text file in NESSi's layout\n  {_worded(text.read_record(path))}"


def _members(root: Node) -> dict[str, str]:
    if not (functions := functions_in(root)):
        raise UnknownFormatError(f"{root.where} is an HDF5 file with none of NESSi's functions.")
    beside = {} if functions[0] is root else root.members()
    numbers = {name: f"{node.number():.12g}" for name, node in beside.items() if node.is_number}
    functions.sort(key=lambda node: node.name.count("/"))
    return numbers | {node.name[1:] or "/": _function(node) for node in functions}


def _function(node: Node) -> str:
    if node.layout:
        return _worded(node.record())
    count, last = len(average_times(node)["les"]), node["nt"].integer()
    return f"lesser and greater by relative time, at {count} average times up to nt = {last}"


def _worded(record: Record) -> str:
    statistics = {-1: ", fermions", 1: ", bosons"}.get(record.integers.get("sig", 0), "")
    words = f"{record} ({_MEANINGS[record.layout]}{statistics})"
    is_window = record.layout == records.WINDOW and record.components
    if is_window and (sound := sound_rows(record)) <= record.integers["tc"]:
        return f"{words}, GARBLED by NESSi's writer from row {sound} on"
    return words


def _listing(title: str, entries: dict[str, str]) -> str:
    lines = [f"  {name:<24}  {words}" for name, words in entries.items()]
    if len(lines) > _MOST_LISTED:
        lines[_MOST_LISTED - 2 : -1] = [f"  … and {len(lines) - _MOST_LISTED + 1} more, up to"]
    return "\n".join([title, *lines])
