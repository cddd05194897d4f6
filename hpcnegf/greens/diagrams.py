"""The two bubbles, element by element in the orbitals, on a slice of any branch.

For other combinations of orbitals, apply them to `A.element(a1, a2)` and `B.element(b1, b2)`.
Slices with momenta are multiplied in real space, so a site goes with each time.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from hpcnegf.greens.on_lattice import OnLattice
from hpcnegf.greens.slice import Parts, Slice, like, partner_of, parts_of, require_aligned
from hpcnegf.numerics.axis import reflect

S = TypeVar("S", bound=Slice)


def particle_hole(A: S, B: S) -> S:
    """C_ab(t, t′) = i A_ab(t, t′) B_ba(t′, t)."""
    return _bubble(_particle_hole, A, B)


def particle_particle(A: S, B: S) -> S:
    """C_ab(t, t′) = i A_ab(t, t′) B_ab(t, t′)."""
    return _bubble(_particle_particle, A, B)


def _bubble(rule: Callable[[Slice, Slice], Parts], A: S, B: S) -> S:
    if isinstance(A, OnLattice) or isinstance(B, OnLattice):
        either: Any = A if isinstance(A, OnLattice) else B
        return either._bubble(rule, A, B, reverses=rule is _particle_hole)  # noqa: SLF001
    require_aligned(A, B)
    hermitian = partner_of(A) is None and partner_of(B) is None
    partner = None if hermitian else lambda: _bubble(rule, A.conjugate, B.conjugate)
    return like(A, rule(A, B), partner, A.statistics * B.statistics)


def _particle_hole(A: Slice, B: Slice) -> Parts:
    a = parts_of(A)
    if "matsubara" in a:
        backward = B.statistics * reflect(parts_of(B)["matsubara"]).swapaxes(-1, -2)
        return {"matsubara": -a["matsubara"] * backward}
    # B with its times exchanged is minus the conjugate of B‡; the factor i goes with it.
    b = {name: -1j * part.conj() for name, part in parts_of(B.conjugate).items()}
    parts = {
        "retarded": a["retarded"] * b["lesser"] - a["lesser"] * b["retarded"],
        "lesser": a["lesser"] * (b["retarded"] + b["lesser"]),
    }
    if "mixed" in a:
        parts["mixed"] = B.statistics * a["mixed"] * reflect(b["mixed"])
    return parts


def _particle_particle(A: Slice, B: Slice) -> Parts:
    a = parts_of(A)
    if "matsubara" in a:
        return {"matsubara": -a["matsubara"] * parts_of(B)["matsubara"]}
    b = {name: 1j * part for name, part in parts_of(B).items()}
    parts = {
        "retarded": a["retarded"] * (b["retarded"] + b["lesser"]) + a["lesser"] * b["retarded"],
        "lesser": a["lesser"] * b["lesser"],
    }
    if "mixed" in a:
        parts["mixed"] = a["mixed"] * b["mixed"]
    return parts
