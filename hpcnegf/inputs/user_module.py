"""Finding the self-energy or the function that an input names as `module:name`."""

import importlib
import sys
import traceback
from difflib import get_close_matches
from pathlib import Path
from types import ModuleType
from typing import Any

from hpcnegf.errors import InputError


def load_named(reference: str, folder: Path, key: str = "model.self_energy") -> Any:
    """Look for the module in `folder`, in the working directory, then among installed ones.

    A class is instantiated with no arguments.
    """
    module_name, _, name = reference.partition(":")
    module_name = module_name.removesuffix(".py")
    key = f'{key} = "{reference}"'
    if not all(part.isidentifier() for part in [*module_name.split("."), name]):
        raise InputError(f'{key} must read "module:name", as "mine:sigma" for sigma in mine.py.')
    module = _import(module_name, [folder, Path.cwd()], key)
    if not hasattr(module, name):
        offered = [known for known in vars(module) if not known.startswith("_")]
        guess = "".join(f" Did you mean {m}?" for m in get_close_matches(name, offered, 1, 0))
        raise InputError(f"{key}: {getattr(module, '__file__', module)} has no {name}.{guess}")
    found = getattr(module, name)
    try:
        return found() if isinstance(found, type) else found
    except TypeError as error:
        raise InputError(f"{key}: {error}. Make an instance in the module and name that.") from None


def _import(name: str, folders: list[Path], key: str) -> ModuleType:
    places = list(dict.fromkeys(map(str, folders)))
    original = sys.path.copy()
    sys.path[:0] = places
    importlib.invalidate_caches()
    try:
        return importlib.import_module(name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            raise InputError(
                f"{key}: there is no {name}.py in {' or '.join(places)}, and no such module is "
                "installed. Put the file there."
            ) from None
        raise InputError(f"{key}: importing {name} failed.\n{_users_part(error)}") from None
    finally:
        # Last, so that the user's late imports work, but a signal.py of theirs shadows nothing.
        sys.path[:] = original + [place for place in places if place not in original]


def _users_part(error: Exception) -> str:
    frames = traceback.extract_tb(error.__traceback__)[1:]
    theirs = [frame for frame in frames if "importlib" not in frame.filename]
    return "".join(traceback.format_list(theirs) + traceback.format_exception_only(error)).rstrip()
