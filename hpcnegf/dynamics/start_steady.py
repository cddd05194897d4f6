"""Filling the windows of a propagation from a steady state."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, dagger
from hpcnegf.dynamics.loop import Loop
from hpcnegf.greens.archive import Reader
from hpcnegf.greens.diagrams import particle_hole
from hpcnegf.greens.slice import wrap
from hpcnegf.models.hubbard import IteratedPerturbation, RandomPhase
from hpcnegf.numerics.distributions import FERMION, occupation
from hpcnegf.parallel import world
from hpcnegf.schemes.steady.accuracy import assess_decay, tolerance
from hpcnegf.schemes.steady.dyson import convolve, dyson
from hpcnegf.schemes.steady.function import SteadyFunction, write_at_all_steps
from hpcnegf.schemes.steady.grid import SteadyGrid
from hpcnegf.steady.loop import stored_functions
from hpcnegf.steady.model import screened
from hpcnegf.steady.surroundings import Surroundings

_LONGEST_GRID = 2**20
_POINT_TOLERANCE = 1e-8


def fill_from_steady_state(loop: Loop, reader: Reader, described: dict[str, Any]) -> list[str]:
    """Fill the windows, whose newest step is 0, and return any doubts. Collective."""
    system = loop.system
    with world().together():
        G, sigma, weiss = stored_functions(reader, SteadyGrid(**described["grid"]))
        mean_field = reader.get("steady/mean_field")
        G.write_to(system.G)
        sigma.write_to(system.sigma)
        loop.closure.set_kernels(system.G[0], system.sigma[0])
        for kernel in loop.closure.kernels.values():
            write_at_all_steps(kernel[0], kernel)
        for step in range(-system.G.memory, 1):
            system.mean_field[step] = mean_field
        _fill_self_energy(loop, G, sigma, weiss)
        error = _fill_points(loop, sigma, mean_field)
    doubts = []
    if complaint := assess_decay(G).message:
        doubts.append(f"The steady state to start from is inaccurate. {complaint}")
    if (error := float(world().max(error))) > tolerance(G.grid):
        doubts.append(
            f"Some G_k of the steady state are accurate only to {error:.1g}: they are damped so "
            "weakly that they do not decay on any grid. Start from a thermal state instead."
        )
    return doubts


def _fill_self_energy(
    loop: Loop, G: SteadyFunction, sigma: SteadyFunction, weiss: SteadyFunction
) -> None:
    """The state of the built-in self-energies. No other with state has a steady form."""
    problem, system = loop.problem, loop.system
    windows: dict[str, Any] = system._state
    if isinstance(problem.diagrams, IteratedPerturbation):
        weiss.write_to(windows["weiss"])
        if problem.lattice.is_closed_form:
            write_at_all_steps(system.hybridisation(system.G[0]), windows["kernel"])
        else:
            convolve(G, sigma).write_to(windows["kernel"])
    if isinstance(problem.diagrams, RandomPhase):
        bare, U = -particle_hole(G, G), problem.initial_interaction
        for name, function in {
            "bare": bare,
            "kernel": -U * bare,
            "screened": screened(bare, U),
        }.items():
            function.write_to(windows[name])


def _fill_points(loop: Loop, sigma: SteadyFunction, mean_field: Array) -> float:
    """Fill this rank's G_k, and return their largest error."""
    problem, points = loop.problem, loop.closure.points
    levels = problem.lattice.hamiltonian(0.0, loop.closure.share) + mean_field
    levels = levels - loop.system.mu * np.eye(points.size)
    surroundings = Surroundings(None, problem.reservoir, problem.beta)
    rows = np.zeros((2, len(levels), points.memory + 1, points.size, points.size), complex)
    worst = 0.0
    for k, level in enumerate(levels):
        if problem.initial_interaction == 0 and not surroundings.distributions:
            rows[:, k] = _free(level, problem.beta, problem.h * np.arange(points.memory + 1))
            continue
        G, error = _solve_on_a_long_grid(level, sigma, surroundings)
        row = G.to_slice(points.grid, 0, points.memory + 1)
        rows[:, k], worst = (row.retarded, row.lesser), max(worst, error)
    parts = {"retarded": rows[0], "lesser": rows[1]}
    write_at_all_steps(wrap(points.grid, 0, FERMION, parts), points)
    return worst


def _solve_on_a_long_grid(
    level: Array, sigma: SteadyFunction, surroundings: Surroundings
) -> tuple[SteadyFunction, float]:
    """One G_k lives much longer than their sum. Σ has decayed, so it can be padded with zeros."""
    bath = surroundings if surroundings.distributions else None
    # The band edges of a reservoir and the trapezoid rule leave errors that fall only as a power.
    target = _POINT_TOLERANCE if sigma.grid._is_spectral and not bath else tolerance(sigma.grid)
    while True:
        G = dyson(level, sigma, bath=bath, check=False)
        lost = abs(1j * G.retarded[0].trace() / G.size - 1)
        tail = assess_decay(G).tail
        # A peak that falls between two frequencies has no tail, and shows as lost weight.
        error = max(tail, lost if lost > 0.1 else 0.0)
        if error <= target or 2 * sigma.grid.size > _LONGEST_GRID:
            return G, error
        sigma = sigma.resample(replace(sigma.grid, size=2 * sigma.grid.size))


def _free(level: Array, beta: float, times: Array) -> tuple[Array, Array]:
    energies, states = np.linalg.eigh(level)
    evolved = states * np.exp(-1j * np.outer(times, energies))[:, None, :]
    occupied = evolved * occupation(energies, beta)
    return -1j * evolved @ dagger(states), 1j * occupied @ dagger(states)
