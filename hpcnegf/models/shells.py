"""Which orbitals of a lattice interact with each other."""

from collections.abc import Sequence
from typing import Any

from hpcnegf.arguments import whole
from hpcnegf.errors import InputError, warn_of_doubt
from hpcnegf.models.kanamori import Shells
from hpcnegf.models.lattice import Lattice, bands_of, recast, traits_of
from hpcnegf.models.spin import BothSpins
from hpcnegf.models.tight_binding import WANNIER90, kind_of, sites_of, unknown_of
from hpcnegf.options import Limit, Number, Option, flag

_LARGEST_SHELL = Limit(18, "orbitals")


def _lists(name: str, value: Any) -> list[list[int]]:
    def is_list(x: Any) -> bool:
        return isinstance(x, list | tuple | range) and len(x) > 0

    shells = [value] if is_list(value) and not any(map(is_list, value)) else value
    if not (is_list(shells) and all(map(is_list, shells))):
        raise InputError(f"{name} = {value!r} must be lists of orbitals, as in [[1, 2], [3, 4]].")
    found = [[whole(f"An orbital in {name}", a) for a in shell] for shell in shells]
    if len({a for shell in found for a in shell}) < sum(map(len, found)):
        raise InputError(f"{name} = {value!r} has an orbital twice. Each belongs to one shell.")
    return found


HUND = Option(
    "model.J",
    Number(),
    "Hund's coupling of [Kanamori's interaction](materials.md#the-interaction). As U changes, "
    "J/U stays the same.",
    default=None,
    otherwise="0",
)
SHELLS = Option(
    "model.shells",
    _lists,
    "The orbitals that interact, in lists and counted from 1: `[[1, 2, 3], [4, 5, 6]]`.",
    default=None,
    otherwise="those at each position",
)
SUBTRACT = Option(
    "model.subtract_static",
    flag,
    "Subtract the Hartree-Fock term of the initial state, since the bands hold it.",
    default=None,
    otherwise='true for `"wannier90"`',
)
POINT_GROUP = Option(
    "model.point_group",
    flag,
    "Solve for only one k of those that the [symmetry of an atom](materials.md#symmetry) relates.",
    default=True,
)


def is_fitted(lattice: Lattice) -> bool:
    """Whether its bands are those of a material, with the static self-energy in them."""
    return traits_of(lattice).kind in (WANNIER90, "hoppings")


def with_shells(
    lattice: Lattice,
    shells: Sequence[Sequence[int]] | None,
    J: float | None,
    U: float | None,
    has_momenta: bool,
) -> Lattice:
    """`U` is that which J goes with: 0 if there never is one, and None if it only comes later."""
    traits = traits_of(lattice)
    model, form, size = traits.model, traits.form, traits.as_given.size
    spinors = model is not None and model.spinors
    if spinors and not form.is_plain:
        raise InputError("These orbitals are spinors already. Leave out `spin`.")
    if form.has_sites:
        assert model is not None
        _require_single_orbitals(_checked(shells, size, False) if shells else sites_of(model), size)
        _require_hund(J, U, 1)
        return lattice
    if shells is None and J is None and (model is None or not form.is_plain):
        return lattice
    has_halves = type(form) is BothSpins
    groups = _checked(shells, size // (1 + has_halves), spinors) if shells else None
    if groups is None and model is not None and not has_halves:
        groups = sites_of(model)
        if U != 0 and kind_of(model) == WANNIER90 and "positions" in unknown_of(model):
            warn_of_doubt(
                f"No file gives the Wannier centres, so all {size} orbitals interact as one shell. "
                "Say with `shells` which of them belong to one atom."
            )
    groups = groups or [list(range(size // (1 + has_halves)))]
    if has_halves:
        groups = [[row for a in shell for row in (a, a + size // 2)] for shell in groups]
    _require_hund(J, U, max(map(len, groups)) // (1 + (spinors or has_halves)))
    if len(groups) == size and not spinors and (size == 1 or has_momenta):
        return lattice
    if not (form.is_plain or has_halves):
        raise InputError("J and `shells` take neither an `order` nor a Nambu matrix.")
    if U == 0 and len(groups) < size:
        groups = []
    for shell in groups:
        _LARGEST_SHELL.require(len(shell), "A shell has", "Choose fewer with `shells`.")
    shaped = Shells(size, groups, J / U if J and U else 0.0, spinors or has_halves)
    return recast(lattice, bands_of(lattice), shaped)


def _checked(shells: Sequence[Sequence[int]], size: int, spinors: bool) -> list[list[int]]:
    if (highest := max(map(max, shells))) > size:
        raise InputError(f"shells names the orbital {highest}, but the lattice has only {size}.")
    if spinors and any(len(shell) % 2 for shell in shells):
        raise InputError(
            f"shells = {shells} splits a pair of spinors. List each orbital as its two Wannier "
            "functions, first up and then down."
        )
    return [[a - 1 for a in shell] for shell in shells]


def _require_single_orbitals(groups: list[list[int]], size: int) -> None:
    if len(groups) < size:
        raise InputError(
            f"An `order` has U on every single orbital, but the {size} orbitals of this cell form "
            f"{len(groups)} shell(s). If that is meant, say so with "
            f"shells = {[[a + 1] for a in range(size)]}."
        )


def _require_hund(J: float | None, U: float | None, orbitals: int) -> None:
    if J and orbitals < 2:
        raise InputError(
            "J acts between the orbitals of one atom, but each shell here has only one. Leave it "
            "out, or group the orbitals with `shells`."
        )
    if J and not U:
        raise InputError("J keeps its ratio to U at t = 0, which is zero. Give a U, or U_initial.")
