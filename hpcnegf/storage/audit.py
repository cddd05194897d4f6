"""Whether the slices and segments of a run are sound, in words."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hpcnegf.errors import InputError
from hpcnegf.parallel import world
from hpcnegf.parallel.memory import format_bytes
from hpcnegf.storage.checked import reading, verify
from hpcnegf.storage.layout import RESULTS, SEGMENTS
from hpcnegf.storage.segments import segments_of

_OPENING_BYTES = 1 << 20  # opening a file takes about as long as reading this much
_MOST_NAMED = 5


def audit_file(path: Path) -> str:
    """Of a slice or a segment; of results.h5, its segments. A fault is an InputError."""
    with reading(path) as file:
        is_results = "status" in file.attrs
    verdicts = [verify(file) for file in (_needed(path) if is_results else [path])]
    return _in_words(verdicts) if verdicts else "no segments"


def audit_folder(folder: Path, most_bytes: int) -> str | None:
    """Of slices/ or segments/, if it has or lacks any. Each rank reads at most so much.

    Collective.
    """
    ranks = world()
    sizes = ranks.on_root(lambda: _sizes(folder))
    if not sizes:
        return None
    files, total = sorted(sizes), sum(size or 0 for size in sizes.values())
    summary = f"{len(files)} file{'s' * (len(files) > 1)}, {format_bytes(total)}"
    if total + _OPENING_BYTES * len(files) > most_bytes * ranks.size:
        files = [file for file in files if sizes[file] is None]
        if not files:
            return f"{summary}, verify each with `hpcnegf info FILE`, or all on more ranks"
    mine = [_verdict(files[index]) for index in ranks.share(len(files))]
    verdicts = ranks.broadcast([verdict for part in ranks.gather(mine) for verdict in part])
    if faults := [verdict for verdict in verdicts if isinstance(verdict, str)]:
        return f"{summary}, {len(faults)} REFUSED: {' '.join(faults[:_MOST_NAMED])}"
    return f"{summary}, {_in_words(verdicts)}"


def _sizes(folder: Path) -> dict[Path, int | None]:
    """None for a segment that is missing."""
    files = set(folder.glob("*.h5"))
    if folder.name == SEGMENTS:
        with suppress(InputError):
            files.update(_needed(folder.parent / RESULTS))
    return {file: file.stat().st_size if file.exists() else None for file in files}


def _needed(results: Path) -> list[Path]:
    with reading(results) as file:
        return [results.parent / name for name in segments_of(file)]


def _in_words(verdicts: Sequence[bool | str]) -> str:
    return "checksums sound" if all(verdicts) else "readable, but written without checksums"


def _verdict(path: Path) -> bool | str:
    try:
        return verify(path)
    except InputError as refusal:
        return str(refusal)
