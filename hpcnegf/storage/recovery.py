"""Choosing the checkpoint to go on from: the newest one that is sound."""

import os
from contextlib import ExitStack, closing
from pathlib import Path

from hpcnegf.errors import InputError
from hpcnegf.parallel import world
from hpcnegf.storage.checkpoint import Checkpoint
from hpcnegf.storage.files import UNREADABLE, read_hdf5
from hpcnegf.storage.layout import CHECKPOINT, PREVIOUS, RESULTS


def has_checkpoint(directory: Path) -> bool:
    return (directory / CHECKPOINT).exists() or (directory / PREVIOUS).exists()


def require_checkpoint(directory: Path) -> None:
    if not directory.is_dir():
        raise InputError(f"{directory} is not a run directory. Name the one given to `run -o`.")
    if not has_checkpoint(directory):
        raise InputError(
            f"{directory} has no {CHECKPOINT} to go on from. Start the run with `hpcnegf run`."
        )


def sound_checkpoint(directory: Path, *, verify: bool = True) -> tuple[Checkpoint, str | None]:
    """The open checkpoint and, if it is the previous one, what is wrong with the newest.

    Collective. It takes no lock and changes nothing.
    """
    world().on_root(lambda: require_checkpoint(directory))
    identity = world().on_root(lambda: _identity_of_results(directory))
    try:
        return _open(directory / CHECKPOINT, identity, verify), None
    except InputError as newest:
        try:
            return _open(directory / PREVIOUS, identity, verify), str(newest)
        except InputError as previous:
            raise InputError(
                f"{newest}\n{previous}\nRestore a copy of the checkpoint, or start the run anew."
            ) from None


def stored_input(directory: str | os.PathLike[str]) -> str:
    """The JSON input in a directory's checkpoint. Collective."""
    checkpoint, _ = sound_checkpoint(Path(directory), verify=False)
    with closing(checkpoint):
        return checkpoint.get_text("input")


def _open(path: Path, identity: str | None, verify: bool) -> Checkpoint:
    with ExitStack() as unless_sound:
        with world().together():
            if not path.exists():
                raise InputError(f"{path} is missing.")
            checkpoint = unless_sound.enter_context(closing(Checkpoint(path)))
            if identity not in (None, checkpoint.get_text("run/identity")):
                raise InputError(f"{path} belongs to another run than the {RESULTS} beside it.")
            for name in ("run/task", "input"):
                checkpoint.get(name)
            if verify:
                checkpoint.verify()
        unless_sound.pop_all()
    return checkpoint


def _identity_of_results(directory: Path) -> str | None:
    try:
        with read_hdf5(directory / RESULTS) as results:
            return results.attrs.get("run_identity")
    except UNREADABLE:
        return None  # the checkpoint can make the results anew


def require_unused(directory: Path, may_hold_a_run: bool) -> None:
    """For one of many runs, before any of them is made."""
    if directory.parent.is_file():
        raise InputError(f"{directory.parent} is a file. Name a directory for the runs.")
    if not may_hold_a_run and ((directory / RESULTS).exists() or has_checkpoint(directory)):
        raise InputError(
            f"{directory} already holds results. Choose another directory, go on with "
            "--resume, or overwrite them with --force."
        )
