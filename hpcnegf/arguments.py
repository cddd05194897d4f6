"""Checks of single arguments, which return the clean value or say what is wrong with it."""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError


def real(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        kind = "real number" if isinstance(value, complex) else "number"
        raise InputError(f"{name} = {value!r} must be a {kind}.")
    if not math.isfinite(value):
        raise InputError(f"{name} = {value!r} must be a finite number.")
    return float(value)


def positive(name: str, value: object) -> float:
    if (number := real(name, value)) <= 0:
        raise InputError(f"{name} = {value!r} must be greater than 0.")
    return number


def whole(name: str, value: object, at_least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < at_least:
        raise InputError(f"{name} = {value!r} must be a whole number of at least {at_least}.")
    return int(value)


def real_array(name: str, values: ArrayLike, ranks: tuple[int, ...] = (1,)) -> Array:
    """A finite float copy of `values`, whose number of axes is one of `ranks`."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths.") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers, not values of type {array.dtype}.")
    if array.ndim not in ranks:
        expected = " or ".join(map(str, ranks))
        raise InputError(f"{name} has shape {array.shape}; give an array of dimension {expected}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds {array[~np.isfinite(array)][0]}; give finite numbers.")
    return array.astype(float)


def instance(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} = {value!r} is not a {kind.__name__}.")


def filling(value: float | None, mu: float, orbitals: int) -> None:
    """A filling, if there is one, takes the place of μ."""
    if value is None:
        return
    if not 0 < real("filling", value) < 2 * orbitals:
        raise InputError(
            f"filling = {value} counts both spins, and must be between 0 and {2 * orbitals}."
        )
    if mu != 0:
        raise InputError(f"mu = {mu} and filling = {value} are both given; keep only one.")


def force_or_resume(force: bool, resume: bool, directory: object) -> None:
    if force and resume:
        raise InputError("force=True overwrites a run and resume=True keeps it. Give one.")
    if resume and directory is None:
        raise InputError("resume=True needs the `directory` that holds, or will hold, the run.")
