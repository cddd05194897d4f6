"""Bosons that couple to the density of a site, as g X (n − n₀), in Migdal's approximation."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from hpcnegf.greens.diagrams import S, particle_hole, particle_particle
from hpcnegf.models.parameter import (
    Varying,
    at_zero,
    description_of_value,
    number_or_function,
    number_or_name,
)
from hpcnegf.models.spin import SpinForm, rearranged
from hpcnegf.options import POSITIVE, Number, check_options, flag, option

_SOFTENING = 0.7


@dataclass(frozen=True)
class Phonon:
    """A Holstein mode on each site: ω b†b + g(t)(b + b†)(n − n₀), with n₀ the initial density.

    `coupling` is g from t = 0 on, a number or a function of t. A `dressed` phonon is screened and
    heated by the electrons; otherwise it stays free and thermal, and acts as a heat bath.
    """

    frequency: float = option("phonon.frequency", POSITIVE, "ω")
    coupling: Varying = option(
        "phonon.coupling",
        number_or_function,
        'g from t = 0 on, reached within `model.ramp_time`; or `"module:name"` of a function of t.',
        in_file=number_or_name,
    )
    _: KW_ONLY
    coupling_initial: float | None = option(
        "phonon.coupling_initial",
        Number(),
        "g of the initial state.",
        default=None,
        otherwise="`coupling`",
    )
    dressed: bool = option(
        "phonon.dressed",
        flag,
        "Solve for the phonon self-consistently. Otherwise it stays thermal, as a heat bath.",
        default=True,
    )

    def __post_init__(self) -> None:
        check_options(self, "phonon.")


@dataclass(frozen=True)
class PhononBath:
    """Bosons on each site that take up energy and no particles: coupling·X (n − n₀).

    X has the Ohmic spectrum ω exp(−|ω|/cutoff)/cutoff², so that ⟨X²⟩ = 1 at zero temperature. At
    the model's temperature, the default, the bath is part of the initial state. At another `beta`
    there is no common equilibrium, so it is attached at t = 0.
    """

    coupling: float = option("phonon_bath.coupling", Number(), "g of the bath.")
    cutoff: float = option(
        "phonon_bath.cutoff", POSITIVE, "The spectrum is ω·exp(−ω/cutoff)/cutoff²."
    )
    beta: float | None = option(
        "phonon_bath.beta",
        POSITIVE,
        "Inverse temperature of the bath.",
        default=None,
        like="model.beta",
    )

    def __post_init__(self) -> None:
        check_options(self, "phonon_bath.")


def initial_coupling(phonon: Phonon) -> float:
    return at_zero(phonon.coupling) if phonon.coupling_initial is None else phonon.coupling_initial


def description_of_phonon(phonon: Phonon) -> dict[str, Any]:
    given = {
        "coupling": description_of_value(phonon.coupling),
        "coupling_initial": initial_coupling(phonon),
    }
    return vars(phonon) | given


def migdal(form: SpinForm, G: S, W: S) -> S:
    """Σ = i W(t, t′) Q G Q, for the 1×1 interaction W = g D g."""
    spread = rearranged(W, lambda x: np.broadcast_to(x, (*x.shape[:-2], G.size, G.size)))
    return particle_particle(form.charged(G), spread)


def polarisation(form: SpinForm, G: S) -> S:
    """−i tr Q G(t, t′) Q G(t′, t), for both spins."""
    bubble = particle_hole(form.charged(G), G)
    return rearranged(bubble, lambda x: -form.copies * x.sum(axis=(-2, -1), keepdims=True))


class Softening:
    """Keeps an iteration on the stable side of the phonon's pole.

    The electrons of a first guess screen too well, and may turn ω² negative. So the phonon is let
    soften only by a share in each iteration. That has no effect on a converged state.
    """

    def __init__(self) -> None:
        self._stiffness = 1.0

    def factor(self, screening: float) -> float:
        """For Π, given the `screening` D₀Π at zero frequency, which is 1 at the pole."""
        least = _SOFTENING * self._stiffness
        self._stiffness = max(1 - screening, least)
        return 1.0 if 1 - screening >= least else (1 - least) / screening
