"""A run directory: who may use it, its log, and its checkpoints and results."""

import hashlib
import os
import shlex
import socket
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from hpcnegf import __version__
from hpcnegf.errors import InputError
from hpcnegf.parallel import threads, world
from hpcnegf.parallel.library import mpi_library
from hpcnegf.storage.checkpoint import Checkpoint, CheckpointWriter, write_checkpoint
from hpcnegf.storage.collective import describe_writer
from hpcnegf.storage.files import TEMPORARY_PATTERN, write_hdf5, writing
from hpcnegf.storage.layout import (
    CHECKPOINT,
    LOG,
    PREVIOUS,
    REFUSED,
    RESULTS,
    SEGMENTS,
    SLICES,
    STUB,
    TWO_TIME,
)
from hpcnegf.storage.lock import DirectoryLock, require_held
from hpcnegf.storage.recovery import has_checkpoint, require_checkpoint, sound_checkpoint

# In the order of removal: a kill half way must not leave a checkpoint without what it refers to.
_OUTPUTS = [PREVIOUS, CHECKPOINT, RESULTS, TWO_TIME, f"{SLICES}/t*.h5", f"{SEGMENTS}/*.h5"]

PathLike = str | os.PathLike[str]


class RunDirectory:
    """A directory that this job holds. Get one from `create` or `reopen`.

    Every method is collective but `log` and `say`, and raises its errors on all ranks.
    """

    checkpoint: Checkpoint  # after `reopen`: the newest one that is sound

    def __init__(self, path: PathLike, quiet: bool) -> None:
        self.path = Path(path)
        self.quiet = quiet
        self.task = ""
        self.input = ""  # JSON; may be changed, as when a run is extended
        self._identity = ""
        self._is_newest_refused = False

    @classmethod
    @contextmanager
    def create(
        cls, path: PathLike, *, task: str, input: str, force: bool = False, quiet: bool = False
    ) -> Iterator["RunDirectory"]:
        """Hold a directory for a new run. With `force`, an earlier run's files are removed."""
        directory = cls(path, quiet)
        directory.task, directory.input = task, input
        directory._identity = hashlib.sha256(input.encode()).hexdigest()[:16]
        with directory._locked():
            world().on_root(lambda: directory._clear(force))
            with directory._logged():
                yield directory

    @classmethod
    @contextmanager
    def reopen(cls, path: PathLike, *, quiet: bool = False) -> Iterator["RunDirectory"]:
        """Hold a directory to go on from its checkpoint, which is verified first."""
        directory = cls(path, quiet)
        world().on_root(lambda: require_checkpoint(directory.path))
        with directory._locked(), directory._logged():
            directory._open_checkpoint()
            try:
                yield directory
            finally:
                directory.checkpoint.close()

    def log(self, text: str) -> None:
        """Add to run.log. A full disk must not end the run here, with nothing saved."""
        if world().is_root:
            stamp = time.strftime("%Y-%m-%d %H:%M:%S")
            lines = "".join(f"{stamp}  {line}\n" for line in text.splitlines())
            with suppress(OSError), (self.path / LOG).open("ab") as log:
                log.write(lines.encode(errors="backslashreplace"))

    def say(self, text: str, *, warning: bool = False) -> None:
        """Print from rank 0, and log."""
        text = f"warning: {text}" if warning else text
        self.log(text)
        if world().is_root and (warning or not self.quiet):
            with suppress(OSError, UnicodeError):  # nor must a closed pipe, or a Latin-1 one
                print(text, file=sys.stderr if warning else sys.stdout, flush=True)

    @contextmanager
    def write_checkpoint(self, step: int, points: int = 0) -> Iterator[CheckpointWriter]:
        """Replace the checkpoint by one of `step`, with rows for `points` k-points in all."""
        if hasattr(self, "checkpoint"):
            self.checkpoint.close()  # an open file keeps its disk space
        world().on_root(self._make_room)
        self._is_newest_refused = False
        with write_checkpoint(
            self.path / CHECKPOINT, task=self.task, points=points, previous=self.path / PREVIOUS
        ) as writer:
            writer.put_text("input", self.input)
            writer.put_text("run/identity", self._identity)
            writer.put("run/step", step)
            yield writer
        world().on_root(self._mark_as_saved)

    def write_results(self, fill: Callable[[h5py.File], None], *, status: str = "finished") -> None:
        """Replace results.h5 by one with the input and whatever `fill` adds, on rank 0."""

        def write() -> None:
            with write_hdf5(self.path / RESULTS) as file:
                file.attrs.update(task=self.task, status=status, run_identity=self._identity)
                file["input"] = self.input
                fill(file)
            if status != "failed":
                self._mark_as_saved()

        world().on_root(write)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        lock = None
        with world().together():
            if world().is_root:
                if self.path.exists() and not self.path.is_dir():
                    raise InputError(f"{self.path} is a file. Name a directory for the run.")
                with writing(self.path):
                    self.path.mkdir(parents=True, exist_ok=True)
                    lock = DirectoryLock(self.path)
        try:
            world().on_root(self._remove_temporaries)
            self._check_writable()
            yield
        finally:
            if lock:
                lock.release()

    def _remove_temporaries(self) -> None:
        with writing(self.path):
            for folder in (self.path, self.path / SLICES, self.path / SEGMENTS):
                for leftover in folder.glob(TEMPORARY_PATTERN):
                    leftover.unlink()

    def _check_writable(self) -> None:
        """Find now what would otherwise be found at the first checkpoint."""
        ranks = world()
        probe = self.path / ranks.broadcast(f".probe.{os.urandom(4).hex()}.partial")
        try:
            ranks.on_root(writing(self.path)(lambda: probe.write_bytes(bytes(4096))))
            with ranks.together(), writing(self.path):
                try:
                    os.close(os.open(probe, os.O_WRONLY))
                except FileNotFoundError:
                    raise InputError(
                        f"Rank {ranks.rank} on {socket.gethostname()} does not see {self.path}. "
                        "Choose a directory on a file system that all nodes share."
                    ) from None
        finally:
            if ranks.is_root:
                with suppress(OSError):
                    probe.unlink()

    def _clear(self, force: bool) -> None:
        outputs = [file for pattern in _OUTPUTS for file in self.path.glob(pattern)]
        # A job that ended before its first checkpoint must not block the next try.
        is_stub = (self.path / STUB).exists() and not has_checkpoint(self.path)
        if outputs and not (force or is_stub):
            advice = (
                "Choose another directory, or overwrite them with --force (Python: force=True)."
            )
            if has_checkpoint(self.path):
                advice += f" Or go on with `hpcnegf resume {self.path}` (Python: resume=True)."
            raise InputError(f"{self.path} already holds results. {advice}")
        with writing(self.path):
            for file in [*outputs, self.path / REFUSED]:
                file.unlink(missing_ok=True)
            if force or not is_stub:  # or else it says why the last try failed
                (self.path / LOG).unlink(missing_ok=True)
            (self.path / STUB).touch()

    def _mark_as_saved(self) -> None:
        with writing(self.path):
            (self.path / STUB).unlink(missing_ok=True)

    @contextmanager
    def _logged(self) -> Iterator[None]:
        self.log(_describe_job(self.path))
        show = warnings.showwarning

        def log_and_show(message: Warning | str, *details: Any) -> None:
            self.log(f"warning: {message}")
            show(message, *details)

        warnings.showwarning = log_and_show  # type: ignore[assignment]
        try:
            yield
        except SystemExit as end:
            self.log(str(end))
            raise
        except BaseException as error:
            self.log(f"failed: {type(error).__name__}: {error}")
            raise
        finally:
            warnings.showwarning = show

    def _open_checkpoint(self) -> None:
        self.checkpoint, refusal = sound_checkpoint(self.path)
        self.task = self.checkpoint.get_text("run/task")
        self.input = self.checkpoint.get_text("input")
        self._identity = self.checkpoint.get_text("run/identity")
        self._is_newest_refused = refusal is not None
        if refusal:
            path, step = self.checkpoint.path, self.checkpoint.get("run/step")
            self.say(f"{refusal} Using the previous one, {path}, of step {step}.", warning=True)

    def _make_room(self) -> None:
        """Keep to two checkpoints on disk, the one being written included, and one is sound."""
        newest = self.path / CHECKPOINT
        require_held(newest)
        with writing(newest):
            if self._is_newest_refused and newest.exists():
                newest.replace(self.path / REFUSED)
            if newest.exists():
                (self.path / PREVIOUS).unlink(missing_ok=True)


def _describe_job(directory: Path) -> str:
    ranks = world()
    leaders = ranks.gather(socket.gethostname() if ranks.node_rank == 0 else None)
    hosts = [host for host in leaders if host]
    lines = [
        f"hpcnegf {__version__}: {shlex.join(sys.argv)}",
        f"in {Path.cwd()} on {', '.join(hosts[:8])}{', …' if len(hosts) > 8 else ''}",
        f"nodes: {len(hosts)}, ranks: {ranks.size}, threads a rank: {threads.budget()}",
        f"MPI: {mpi_library() if ranks.mpi else 'not used'}",
        f"files: {describe_writer(directory)}",
    ]
    if job := os.environ.get("SLURM_JOB_ID"):
        lines.append(f"SLURM job: {job}")
    return "\n".join(lines)
