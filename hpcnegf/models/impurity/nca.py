"""The choice of the non-crossing approximation, with the user's own terms on the site."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf import arguments
from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.errors import InputError
from hpcnegf.models.fingerprint import rounded_mark
from hpcnegf.models.self_energy import SelfEnergy

ROUNDING = 1e-13
"""An entry that is so much smaller than the largest of its matrix is taken to be zero."""

Drive = Callable[[float], float]


class OwnTerms(NamedTuple):
    """Matrices on the states of a site, each under the name by which messages know it."""

    constant: dict[str, Array]
    driven: dict[str, Array]
    drives: dict[str, Drive]
    observed: dict[str, Array]


class NCA(SelfEnergy):
    """The non-crossing approximation, which expands in the hopping. `"nca"` is `NCA()`.

    `hamiltonian` is added to the model's interaction on each site. `drives` holds pairs (f, H),
    which add f(t)·H. The mean of each of the `operators` is recorded as `local_<name>`. All
    matrices are Hermitian, and act on the states of a `FockSpace`.
    """

    is_conserving = True

    def __init__(
        self,
        hamiltonian: ArrayLike | None = None,
        *,
        drives: Sequence[tuple[Drive, ArrayLike]] = (),
        operators: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        own = self._own = OwnTerms({}, {}, {}, {})
        if hamiltonian is not None:
            own.constant["hamiltonian"] = _operator("hamiltonian", hamiltonian)
        if not isinstance(drives, list | tuple) or not all(map(_is_drive, drives)):
            raise InputError("drives must be a list of pairs (f, H), with f a function of t.")
        for number, (function, matrix) in enumerate(drives):
            name = f"drive_{number}"
            own.drives[name], own.driven[name] = function, _operator(name, matrix)
        if operators is not None:
            arguments.instance("operators", operators, Mapping)
        for name, matrix in (operators or {}).items():
            if not (isinstance(name, str) and name.isidentifier() and name.isascii()):
                raise InputError(f"The operator {name!r} needs a name of letters, digits or _.")
            own.observed[f"local_{name}"] = _operator(f"operators[{name!r}]", matrix)
        marks = [
            f"{name} with the mark {rounded_mark(matrix)}"
            for name, matrix in (own.constant | own.driven | own.observed).items()
        ]
        self._name = "nca"
        self._description = f"nca({', '.join(marks)})" if marks else "nca"

    def __call__(self, G: Any, U: Any) -> Any:
        raise InputError("The NCA gives G itself, and no Σ of G. Pass it as the only self_energy.")


def own_terms(nca: NCA) -> OwnTerms:
    return nca._own  # noqa: SLF001


def is_plain(nca: NCA) -> bool:
    """Whether it adds nothing to the model's Hamiltonian."""
    return not (own_terms(nca).constant or own_terms(nca).driven)


def _is_drive(pair: Any) -> bool:
    return isinstance(pair, list | tuple) and len(pair) == 2 and callable(pair[0])


def _operator(name: str, value: ArrayLike) -> Array:
    advice = "Build it from the `c` and `n` of a FockSpace, and multiply those with @."
    try:
        matrix = np.array(value, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"{name} = {value!r} is not a matrix. {advice}") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} has the shape {matrix.shape}, and is no square matrix. {advice}")
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} holds {matrix[~np.isfinite(matrix)][0]}. It has to be finite.")
    if (error := largest(matrix - dagger(matrix))) > 1e3 * ROUNDING * largest(matrix):
        raise InputError(
            f"{name} is not Hermitian: it differs from its adjoint by {error:.3g}. Add the "
            "conjugate of each term."
        )
    matrix[np.abs(matrix) < ROUNDING * largest(matrix)] = 0
    return (matrix + dagger(matrix)) / 2
