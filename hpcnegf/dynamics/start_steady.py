"""Filling the functions of a propagation from a steady state."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, dagger
from hpcnegf.dynamics.loop import Loop
from hpcnegf.greens.archive import Reader
from hpcnegf.greens.grid import Step
from hpcnegf.greens.record import Decay
from hpcnegf.greens.scheme import Scheme
from hpcnegf.greens.slice import wrap
from hpcnegf.greens.two_time import TwoTimeFunction
from hpcnegf.models.hubbard import IteratedPerturbation, Ladder
from hpcnegf.numerics.distributions import FERMION, occupation
from hpcnegf.parallel import world
from hpcnegf.schemes.steady.accuracy import assess_decay, tolerance
from hpcnegf.schemes.steady.dyson import convolve, dyson
from hpcnegf.schemes.steady.function import SteadyFunction
from hpcnegf.schemes.steady.grid import SteadyGrid, fourier_of
from hpcnegf.steady.loop import is_smoothed, stored_functions
from hpcnegf.steady.model import screened
from hpcnegf.steady.surroundings import Surroundings

_LONGEST_GRID = 2**20
_POINT_TOLERANCE = 1e-8


def decay_in(reader: Reader, described: dict[str, Any]) -> Decay:
    G, sigma, _ = stored_functions(reader, SteadyGrid(**described["grid"]))
    moduli = (np.abs([f.retarded, f.lesser]).max(axis=(0, 2, 3)) for f in (G, sigma))
    return Decay(G.grid.times, *moduli)


def fill_from_steady_state(
    loop: Loop, newest: Step, reader: Reader, described: dict[str, Any]
) -> list[str]:
    """Fill the past, which ends in the step `newest`, and return any doubts. Collective."""
    system = loop.system
    with world().together():
        G, sigma, weiss = stored_functions(reader, SteadyGrid(**described["grid"]))
        mean_field = reader.get("steady/mean_field")
        _fill(loop.scheme, system.G, G)
        _fill(loop.scheme, system.sigma, sigma)
        loop.closure.set_kernels(system.G[newest], system.sigma[newest])
        for kernel in loop.closure.kernels.values():
            loop.scheme.repeat_newest(kernel)
        loop.scheme.hold_past(system.mean_field, mean_field)
        _fill_self_energy(loop, newest, G, sigma, weiss)
        error = _fill_points(loop, sigma, mean_field)
    doubts = []
    if is_smoothed(reader):
        doubts.append(
            "The steady state to start from is smoothed, since its G does not decay on the grid. "
            "Start from a thermal state instead."
        )
    elif complaint := assess_decay(G).message:
        doubts.append(f"The steady state to start from is inaccurate. {complaint}")
    if (error := float(world().max(error))) > tolerance(G.grid):
        doubts.append(
            f"Some G_k of the steady state are accurate only to {error:.1g}: they are damped so "
            "weakly that they do not decay on any grid. Start from a thermal state instead."
        )
    return doubts


def _fill(scheme: Scheme, target: TwoTimeFunction, source: SteadyFunction) -> None:
    grid, lags = scheme.past_lags()
    scheme.fill_past(target, source.to_slice(grid, 0, lags))


def _fill_self_energy(
    loop: Loop, newest: Step, G: SteadyFunction, sigma: SteadyFunction, weiss: SteadyFunction
) -> None:
    """The state of the built-in self-energies. No other with state has a steady form."""
    problem, system, scheme, windows = loop.problem, loop.system, loop.scheme, loop.workspace.state
    if isinstance(problem.diagrams, IteratedPerturbation):
        _fill(scheme, windows["weiss"], weiss)
        if problem.lattice.is_closed_form:
            windows["kernel"][newest] = system.hybridisation(system.G[newest])
            scheme.repeat_newest(windows["kernel"])
        else:
            _fill(scheme, windows["kernel"], convolve(G, sigma))
    if isinstance(problem.diagrams, Ladder):
        bare, U = problem.diagrams.bubble(G), problem.initial_interaction
        for name, function in {
            "bare": bare,
            "kernel": -U * bare,
            "screened": screened(bare, U),
        }.items():
            _fill(scheme, windows[name], function)


def _fill_points(loop: Loop, sigma: SteadyFunction, mean_field: Array) -> float:
    """Fill this rank's G_k, and return their largest error."""
    problem, points = loop.problem, loop.closure.points.function
    grid, lags = loop.scheme.past_lags()
    levels = problem.lattice.hamiltonian(0.0, loop.closure.share) + mean_field
    levels = levels - loop.system.mu * np.diag(loop.form.charge)
    surroundings = Surroundings(None, problem.reservoir, problem.beta)
    rows = np.zeros((2, len(levels), lags, points.size, points.size), complex)
    worst = 0.0
    for k, level in enumerate(levels):
        if not sigma.retarded.any() and not surroundings.distributions:
            rows[:, k] = _free(level, problem.beta, grid.h * np.arange(lags))
            continue
        G, error = _solve_on_a_long_grid(level, sigma, surroundings)
        row = G.to_slice(grid, 0, lags)
        rows[:, k], worst = (row.retarded, row.lesser), max(worst, error)
    parts = {"retarded": rows[0], "lesser": rows[1]}
    loop.scheme.fill_past(points, wrap(grid, 0, FERMION, parts))
    return worst


def _solve_on_a_long_grid(
    level: Array, sigma: SteadyFunction, surroundings: Surroundings
) -> tuple[SteadyFunction, float]:
    """One G_k lives much longer than their sum. Σ has decayed, so it can be padded with zeros."""
    bath = surroundings if surroundings.distributions else None
    # The band edges of a reservoir and the trapezoid rule leave errors that fall only as a power.
    target = (
        _POINT_TOLERANCE
        if fourier_of(sigma.grid).is_spectral and not bath
        else tolerance(sigma.grid)
    )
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
