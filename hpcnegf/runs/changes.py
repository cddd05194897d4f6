"""Making sure that a run goes on with the settings that it began with."""

import json
import reprlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hpcnegf.errors import InputError


def require_unchanged(stored: str, given: str, directory: Path, free: tuple[str, ...] = ()) -> None:
    """Refuse if two JSON documents differ, other than in the dotted keys `free`."""
    changes = [
        f"{key} was {reprlib.repr(old)} and is now {reprlib.repr(new)}"
        for key, old, new in _differences(json.loads(stored), json.loads(given))
        if key not in free
    ]
    if changes:
        raise InputError(
            f"The run in {directory} has other settings: {'; '.join(changes)}. "
            "Go on with the same settings, or start a new run in another directory."
        )


def _differences(old: Any, new: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        # A key that the stored document lacks came with a later version of the package.
        for key in old:
            yield from _differences(old[key], new.get(key), (*path, key))
    elif old != new:
        yield ".".join(path), old, new
