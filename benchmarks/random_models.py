"""Seeded models of every kind, on which the error control of the panels is put to the test."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import hpcnegf as negf


@dataclass(frozen=True)
class Model:
    kind: str
    lattice: negf.Lattice
    options: dict[str, Any]
    """Of `Simulation`."""
    end: float
    accuracy: float


def random_model(seed: int) -> Model:
    """Any 42 seeds in a row give each kind at each accuracy from 1e-3 to 1e-8."""
    draw = np.random.default_rng(seed)
    kind, digits = list(_KINDS)[seed % len(_KINDS)], 3 + seed // len(_KINDS) % 6
    lattice, options, longest = _KINDS[kind](draw)
    # A reference with many digits needs a small step, and so can only be had for a short time.
    end = round(longest * 0.72 ** (digits - 3) * draw.uniform(0.8, 1))
    return Model(kind, lattice, options, float(end), 10.0**-digits)


def _log_uniform(draw: np.random.Generator, low: float, high: float) -> float:
    return math.exp(draw.uniform(math.log(low), math.log(high)))


def _interaction(draw: np.random.Generator, strongest: float) -> dict[str, Any]:
    U = draw.uniform(0.7, strongest)
    return {
        "U": U,
        "U_initial": draw.choice([0.0, U * draw.uniform(0.3, 1.2)]),
        "mu": draw.choice([0.0, draw.uniform(-0.7, 0.7)]),
        "beta": _log_uniform(draw, 1, 30),
    }


def _pulse(draw: np.random.Generator) -> negf.GaussianPulse:
    width = draw.uniform(0.3, 0.8)
    return negf.GaussianPulse(draw.uniform(0.2, 1.0), draw.uniform(1, 4), 3.5 * width, width)


def _energies(draw: np.random.Generator) -> list[float]:
    return [draw.uniform(0, 0.2), *draw.uniform(-2, 2, 2)]


def _quench(draw: np.random.Generator) -> tuple[negf.Lattice, dict[str, Any], float]:
    return negf.Lattice.bethe_closed_form(_energies(draw)), _interaction(draw, 2.8), 90


def _cold_metal(draw: np.random.Generator) -> tuple[negf.Lattice, dict[str, Any], float]:
    options = _interaction(draw, 2.8) | {"beta": _log_uniform(draw, 8, 40)}
    options["U_initial"] = options["U"] * draw.uniform(0.85, 1.05)
    return negf.Lattice.bethe_closed_form(_energies(draw)), options, 70


def _with_state(draw: np.random.Generator) -> tuple[negf.Lattice, dict[str, Any], float]:
    name = str(draw.choice(["ipt", "rpa"]))
    options = _interaction(draw, 2.5 if name == "ipt" else 1.3) | {"self_energy": name, "mu": 0.0}
    return negf.Lattice.bethe_closed_form(_energies(draw)), options, 55


def _sum_over_k(draw: np.random.Generator) -> tuple[negf.Lattice, dict[str, Any], float]:
    return negf.Lattice.bethe(int(draw.integers(12, 19))), _interaction(draw, 2.5), 40


def _chain(draw: np.random.Generator) -> tuple[negf.Lattice, dict[str, Any], float]:
    options = _interaction(draw, 2.5)
    if draw.random() < 0.5:
        options["reservoir"] = negf.Reservoir(draw.uniform(0.2, 0.6), draw.uniform(4, 8))
    return negf.Lattice.chain(int(draw.integers(8, 14)), field=_pulse(draw)), options, 35


def _square(draw: np.random.Generator) -> tuple[negf.Lattice, dict[str, Any], float]:
    options = _interaction(draw, 3.5) | {"beta": _log_uniform(draw, 1, 8)}
    return negf.Lattice.square(int(draw.integers(3, 5)), field=_pulse(draw)), options, 30


def _two_orbitals(draw: np.random.Generator) -> tuple[negf.Lattice, dict[str, Any], float]:
    gap, mixing = draw.uniform(0.1, 0.8), draw.uniform(0.2, 0.6) * np.exp(2j * draw.random())

    def hamiltonian(k: float, t: float) -> np.ndarray:
        band, off = gap - 1.6 * math.cos(k), mixing * (1 + 0.5 * np.exp(1j * k))
        return np.array([[band, off], [off.conjugate(), -0.6 * band]])

    momenta = np.linspace(-np.pi, np.pi, 4, endpoint=False)
    options = _interaction(draw, 2.2) | {"beta": _log_uniform(draw, 1, 8)}
    return negf.Lattice.from_hamiltonian(hamiltonian, momenta, field=_pulse(draw)), options, 30


_KINDS: dict[str, Callable[[np.random.Generator], tuple[negf.Lattice, dict[str, Any], float]]] = {
    "closed form": _quench,
    "cold metal": _cold_metal,
    "ipt or rpa": _with_state,
    "sum over k": _sum_over_k,
    "driven chain": _chain,
    "driven square": _square,
    "two orbitals": _two_orbitals,
}
