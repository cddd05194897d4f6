"""Reading a run directory of any task."""

from __future__ import annotations

import difflib
import json
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcnegf.errors import InputError
from hpcnegf.storage.layout import LOG, RESULTS

if TYPE_CHECKING:
    import h5py

_BOOKKEEPING = ("input", "warnings", "newest_rows")


class StoredResults:
    """All of the public `Results` but its figure."""

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        path = Path(directory).absolute()
        self._path = path if path.is_file() else path / RESULTS
        self._held: h5py.File | None = None
        self.directory = self._path.parent

    @property
    def task(self) -> str:
        """One of "propagate", "anderson" and "steady-dmft"."""
        with self._open() as file:
            return str(file.attrs["task"])

    @property
    def status(self) -> str:
        """One of "finished", "unfinished" and "failed"."""
        with self._open() as file:
            return str(file.attrs["status"])

    @property
    def units(self) -> str:
        """Either "natural" or "eV-fs"."""
        with self._open() as file:
            return str(file.attrs.get("units", "natural"))

    @property
    def input(self) -> dict[str, Any]:
        """The sections of the input file, or the arguments from Python, with their defaults."""
        with self._open() as file:
            return dict(json.loads(file["input"][()]))

    @property
    def warnings(self) -> list[str]:
        """The doubts about accuracy with which the run finished."""
        with self._open() as file:
            return [text.decode() for text in file.get("warnings", [])]

    def keys(self) -> list[str]:
        """The paths of all datasets."""
        with self._open() as file:
            paths: list[str] = []
            file.visit(paths.append)
            return [p for p in paths if not p.startswith(_BOOKKEEPING) and _is_dataset(file[p])]

    def __getitem__(self, key: str | tuple[Any, ...]) -> Any:
        name, *index = key if isinstance(key, tuple) else (key,)
        with self._open() as file:
            path = _locate(file, name)
            if path is None:
                raise KeyError(self._not_found(name))
            member = file[path]
            if not _is_dataset(member):
                return _Group(self, path)
            if not member.is_virtual:
                return member[tuple(index)]
            from hpcnegf.storage.segments import read_joined

            return read_joined(member, tuple(index), self._path)

    def __getattr__(self, name: str) -> Any:
        return _as_attribute(self, "", name)

    def __contains__(self, name: str) -> bool:
        with self._open() as file:
            return _locate(file, name) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __dir__(self) -> list[str]:
        names = {path.removeprefix("observables/").partition("/")[0] for path in self}
        return [*super().__dir__(), *names]

    def __repr__(self) -> str:
        try:
            return f"<Results of {self.directory}: {self.task}, {self.status}>"
        except InputError:
            return f"<Results of {self.directory}: not readable>"

    @contextmanager
    def _open(self) -> Iterator[h5py.File]:
        if self._held is not None:
            yield self._held
            return
        with _opened(self._path) as self._held:
            try:
                yield self._held
            finally:
                self._held = None

    def _not_found(self, name: str) -> str:
        known = [path.removeprefix("observables/") for path in self]
        close = difflib.get_close_matches(str(name), known, 1)
        hint = f"Did you mean {close[0]!r}?" if close else f"It has {', '.join(known)}."
        return f"{self._path} has no {name!r}. {hint}"


def held_open(results: StoredResults) -> AbstractContextManager[h5py.File]:
    """Within the block all reads see one file, even if a running job replaces it."""
    return results._open()  # noqa: SLF001


class _Group:
    def __init__(self, results: StoredResults, path: str) -> None:
        self._results, self._prefix = results, f"{path}/"

    def __getitem__(self, key: str | tuple[Any, ...]) -> Any:
        name, *index = key if isinstance(key, tuple) else (key,)
        return self._results[self._prefix + name, *index]

    def __getattr__(self, name: str) -> Any:
        return _as_attribute(vars(self).get("_results"), vars(self).get("_prefix", ""), name)

    def __iter__(self) -> Iterator[str]:
        return (p.removeprefix(self._prefix) for p in self._results if p.startswith(self._prefix))

    def __dir__(self) -> list[str]:
        return list(self)

    def __repr__(self) -> str:
        return f"<{self._prefix}: {', '.join(self)}>"


def _as_attribute(results: Any, prefix: str, name: str) -> Any:
    if name.startswith("_"):  # copy, pickle and notebooks probe for these
        raise AttributeError(name)
    try:
        return results[prefix + name]
    except KeyError as error:
        raise AttributeError(*error.args) from None


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    from hpcnegf.storage.files import FORMAT_VERSION, read_hdf5

    if not path.parent.is_dir():
        raise InputError(f"{path.parent} does not exist. Name the directory of a run.")
    if not path.exists():
        started = (path.parent / LOG).exists()
        hint = f"The run has not got that far: see {LOG}." if started else "Name that of a run."
        raise InputError(f"The directory {path.parent} has no {RESULTS}. {hint}")
    with ExitStack() as stack:
        try:
            file = stack.enter_context(read_hdf5(path))
        except OSError as error:
            raise InputError(f"{path} cannot be read as the results of a run: {error}") from None
        if "status" not in file.attrs:
            raise InputError(f"{path} is not the {RESULTS} of a run.")
        if file.attrs.get("format_version", 0) > FORMAT_VERSION:
            raise InputError(f"{path} has a newer format. Upgrade hpcnegf to read it.")
        yield file


def _locate(file: h5py.File, name: str) -> str | None:
    return next((path for path in (f"observables/{name}", str(name)) if path in file), None)


def _is_dataset(member: Any) -> bool:
    return hasattr(member, "shape")
