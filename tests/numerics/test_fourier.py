import numpy as np
import pytest
from scipy.special import wofz

from hpcnegf.steady import SteadyFunction, SteadyGrid


def gaussian_error(method, h):
    """Of G^R(ω) for a Gaussian spectrum centred at 0.7, where it is a Faddeeva function."""
    grid = SteadyGrid(2 * round(16 / h), h, method)
    retarded = -1j * np.exp(-(grid.times**2) / 2 - 0.7j * grid.times)
    exact = -1j * np.sqrt(np.pi / 2) * wofz((grid.omega - 0.7) / np.sqrt(2))
    error = SteadyFunction(grid, retarded, retarded).retarded_omega[:, 0, 0] - exact
    return np.abs(error[np.abs(grid.omega) < 4]).max()


@pytest.mark.parametrize(("method", "order"), [("trapezoid", 2), ("cubic", 4)])
def test_order_of_convergence(method, order):
    ratio = gaussian_error(method, 0.04) / gaussian_error(method, 0.02)
    assert np.log2(ratio) == pytest.approx(order, abs=0.1)


def test_spectral_error_falls_exponentially():
    errors = [gaussian_error("spectral", h) for h in (0.5, 0.32, 0.2)]
    assert errors[0] > 1e-4 and errors[1] < 1e-6 and errors[2] < 1e-14


def test_cubic_rule_is_exact_for_a_cubic():
    grid, cubic = SteadyGrid(24, 0.3, "cubic"), np.polynomial.Polynomial([0.4j, -1.1, 0.3j, 0.2])
    nodes, weights = np.polynomial.legendre.leggauss(60)
    times, weights = (nodes + 1) * grid.times[-1] / 2, weights * grid.times[-1] / 2
    exact = np.exp(1j * np.outer(grid.omega, times)) @ (weights * cubic(times))
    found = SteadyFunction(grid, cubic(grid.times), 0 * grid.times).retarded_omega[:, 0, 0]
    assert np.abs(found - exact)[1:].max() < 1e-12


def test_cubic_rule_damps_the_plain_sums():
    def damping(x):
        return (6 + x**2) * (3 - 4 * np.cos(x) + np.cos(2 * x)) / (3 * x**4)

    values = np.random.default_rng(5).normal(size=(16, 2)) @ [1, 1j]
    grids = SteadyGrid(16, 0.3, "cubic"), SteadyGrid(16, 0.3, "trapezoid")
    cubic, plain = (SteadyFunction(g, values[:8], values[8:]).lesser_omega[9:, 0, 0] for g in grids)
    factors = damping(2 * np.pi * np.arange(1, 8) / 16)
    assert np.allclose(cubic, factors * plain, rtol=1e-12)
    cubic, plain = (
        SteadyFunction.from_frequency(g, values, values).lesser[1:, 0, 0] for g in grids
    )
    assert np.allclose(cubic, factors * plain, rtol=1e-12)
