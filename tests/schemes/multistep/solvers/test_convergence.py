"""Against exact solutions, the error falls with h at the expected order."""

from functools import cache

import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf import BOSON, FERMION, MATSUBARA
from hpcnegf.greens.slice import parts_of, wrap
from tests.two_time import Embedding, held_steps, largest_distance

BETA, CUTOFF = 1.7, 12.0
KINDS = [(2, FERMION), (2, BOSON), (3, FERMION), (3, BOSON)]
CASES = [(order, 2, FERMION) for order in range(1, 5)] + [(5, *kind) for kind in KINDS]
CASES += [(order, 1, FERMION) for order in range(1, 6)]


@cache
def exact(size, statistics, pulse, h):
    """The exact functions do not depend on the order, so they are made once."""
    model, steps = Embedding(size, statistics, pulse), round((5.6 if pulse else 1.2) / h)
    grid = negf.Grid(h, BETA, cutoff=CUTOFF)
    return model, model.sigma(grid, steps), model.green(grid, steps), model.screened(grid, steps)


def problem(order, size, statistics, pulse, h):
    model, *functions = exact(size, statistics, pulse, h)
    grid = negf.Grid(h, BETA, order, cutoff=CUTOFF)
    return model, *(on_grid(grid, function) for function in functions)


def on_grid(grid, G):
    moved = negf.ContourFunction(grid, G.steps, size=G.size, statistics=G.statistics)
    for step in [MATSUBARA, *held_steps(G)]:
        moved[step] = wrap(grid, step, G.statistics, parts_of(G[step]))
    return moved


def kernel_of(model, sigma):
    f = negf.TimeFunction(sigma.grid, model.f)
    return model.mapped(sigma, lambda s: -s * f)


def on_contour(solver, *case, h):
    model, sigma, green, screened = problem(*case, False, h)
    G = model.mapped(sigma, lambda s: 0 * s)
    if solver == "dyson":
        negf.dyson(G, model.H, sigma, mu=model.MU)
        return largest_distance(G, green)
    if solver == "vie2":
        negf.vie2(G, kernel_of(model, sigma), sigma)
        return largest_distance(G, screened)
    errors = []
    for step in [MATSUBARA, *held_steps(G)]:
        product = negf.convolve(sigma, screened, step, between=model.f)
        expected = screened[step] - sigma[step]
        errors += [negf.distance(product, expected), negf.distance(product.conjugate, expected)]
    return max(errors)


def in_window(solver, *case, h):
    """It takes over the exact history at t = 4, just before the coupling is switched on."""
    model, sigma, green, screened = problem(*case, True, h)
    memory = round(4 / h)
    wanted = green if solver == "dyson" else screened
    G, kernel = (negf.Window.from_function(f, memory, memory) for f in (wanted, sigma))
    H, f = negf.TimeFunction(G.grid, model.H), negf.TimeFunction(G.grid, model.f)
    if solver != "dyson":
        for step in held_steps(kernel):
            kernel[step] = -kernel[step] * f
    errors = []
    for step in range(memory + 1, sigma.steps + 1):
        if solver == "dyson":
            kernel[step] = sigma[step]
            negf.dyson(G, H, kernel, step, mu=model.MU)
        else:
            kernel[step] = -sigma[step] * f
            negf.vie2(G, kernel, sigma, step)
        lesser, retarded = G[step].lesser, G[step].retarded
        if solver == "convolve":
            G[step] = screened[step]
            product = negf.convolve(kernel, G, step, check=False)
            lesser = sigma[step].lesser[: memory + 1] - product.lesser
            retarded = sigma[step].retarded[: memory + 1] - product.retarded
        errors += [lesser - wanted[step].lesser[: memory + 1]]
        errors += [retarded - wanted[step].retarded[: memory + 1]]
    return np.abs(errors).max()


@pytest.mark.parametrize("solver", ["dyson", "vie2", "convolve"])
@pytest.mark.parametrize("case", CASES, ids=str)
@pytest.mark.parametrize("error", [on_contour, in_window])
def test_order_of_convergence(error, solver, case):
    coarse, fine = error(solver, *case, h=0.04), error(solver, *case, h=0.02)
    # Backward differences are of order k + 1, and Gregory's rule of order k + 2.
    expected = case[0] + (1 if solver == "dyson" else 2)
    assert np.log2(coarse / fine) > expected - 0.5
