"""Short reprs."""

import inspect
from contextlib import suppress
from typing import Any, Self

import numpy as np

_MOST_SHOWN = 4


class ShownAsMade:
    """Its repr is the call that has made it."""

    _call: str

    def __new__(cls, *values: Any, **keywords: Any) -> Self:
        made = super().__new__(cls)
        with suppress(TypeError):  # __init__ says what is wrong
            given = inspect.signature(cls.__init__).bind(made, *values, **keywords).arguments
            shown = [f"{name}={brief(value)}" for name, value in list(given.items())[1:]]
            made._call = f"{cls.__name__}({', '.join(shown)})"
        return made

    def __init_subclass__(cls) -> None:
        # Or `help` would show the signature of __new__.
        signature = inspect.signature(cls.__init__)
        parameters = list(signature.parameters.values())[1:]
        cls.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        return self._call


def brief(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size <= _MOST_SHOWN:
        return repr(value.tolist())
    if isinstance(value, np.ndarray | list | tuple) and len(value) > _MOST_SHOWN:
        return f"<{len(value)} values>"
    return getattr(value, "__name__", None) or repr(value)
