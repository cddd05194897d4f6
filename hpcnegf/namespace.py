"""Public modules that import each name on first use: many ranks load them from one disk."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazy(
    module: str, homes: dict[str, list[str]], namespaces: tuple[str, ...] = ()
) -> tuple[list[str], Callable[[str], Any], Callable[[], list[str]]]:
    """`__all__`, `__getattr__` and `__dir__` for `module`, from the names in each home."""
    home_of = {name: home for home, names in homes.items() for name in names}
    public = sorted([*home_of, *namespaces])

    def get(name: str) -> Any:
        if name in namespaces:
            return import_module(f"{module}.{name}")
        if name not in home_of:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        value = getattr(import_module(f"hpcnegf.{home_of[name]}"), name)
        setattr(sys.modules[module], name, value)
        return value

    def listing() -> list[str]:
        return [*public, *(name for name in vars(sys.modules[module]) if name[0] == "_")]

    return public, get, listing
