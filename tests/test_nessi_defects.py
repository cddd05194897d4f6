"""Cases on the contour and in the window that NESSi 2.0 gets wrong.

Its defects in files, in programs and in the steady state are tested with those.
"""

import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf.arrays import dagger
from tests.two_time import fill_randomly, largest_distance, random_complex, random_hermitian

GRID = negf.Grid(0.05, beta=3.0)


def random_window(seed, memory=12):
    return fill_randomly(np.random.default_rng(seed), negf.Window(GRID, memory, size=2, newest=30))


def test_equilibrium_phases_count_from_mu_as_in_the_dyson_equation():
    G, solution = (negf.ContourFunction(GRID, 20) for _ in range(2))
    negf.set_equilibrium(G, negf.Semicircle(2.0), mu=0.4)
    negf.dyson(solution, 0.0, G, mu=0.4)  # the semicircle is its own hybridisation
    assert largest_distance(solution, G) < 1e-6


def test_the_gaussian_density_of_states_has_unit_weight():
    G = negf.ContourFunction(GRID, 0)
    negf.set_equilibrium(G, negf.Gaussian(0.7, center=0.2))
    assert G[0].retarded.item() == pytest.approx(-1j, abs=1e-12)


def test_the_particle_particle_bubble_of_off_diagonal_elements():
    A, B = random_window(1)[30], random_window(2)[30]
    C = negf.particle_particle(A.element(0, 1), B.element(1, 0))
    greater, lesser = (
        1j * getattr(A, x)[:, 0, 1] * getattr(B, x)[:, 1, 0] for x in ("greater", "lesser")
    )
    np.testing.assert_allclose(C.retarded.ravel(), greater - lesser, 0, 1e-14)
    np.testing.assert_allclose(C.lesser.ravel(), lesser, 0, 1e-14)


def test_a_moving_matrix_function_keeps_each_value_with_its_step():
    values = random_complex(np.random.default_rng(3), 45, 2, 2)
    f, window = negf.TimeFunction(GRID, np.zeros((2, 2)), memory=12), random_window(4)
    for step in range(31):
        f[step] = values[step]
    for step in range(31, 45):
        f[step] = values[step]
        row = window[step - 1]
        A = window[step] = negf.Slice(GRID, step, retarded=row.lesser, lesser=row.retarded)
        by_lag = values[step - 12 : step + 1][::-1]
        np.testing.assert_array_equal(f.by_lag(step, 13), by_lag)
        np.testing.assert_allclose((A * f).lesser, A.lesser @ by_lag, 0, 1e-14)
        np.testing.assert_allclose(
            (A * f.conjugate).retarded, A.retarded @ dagger(by_lag), 0, 1e-14
        )


def test_a_window_can_take_over_at_a_step_beyond_its_memory():
    H = random_hermitian(np.random.default_rng(5), 2)
    f, G = (
        negf.TimeFunction(GRID, lambda t: np.cos(t) * H + H.T),
        negf.ContourFunction(GRID, 25, size=2),
    )
    negf.set_free(G, f)
    window = negf.Window.from_function(G, 11, 19)
    np.testing.assert_array_equal((window[19] * f).lesser, (G[19] * f).lesser[:12])


def test_extrapolation_treats_every_matrix_element():
    coefficients = random_complex(np.random.default_rng(6), 2, 2, 2)

    def polynomial(step):
        t = GRID.h * step
        earlier = t - GRID.h * np.arange(13)[:, None, None]
        retarded, lesser = (c * t**2 * earlier**3 + c.T * earlier for c in coefficients)
        return negf.Slice(GRID, step, retarded=retarded, lesser=lesser)

    window = negf.Window(GRID, 12, size=2, newest=30)
    for step in range(18, 31):
        window[step] = polynomial(step)
    assert negf.distance(negf.extrapolate(window, 31), polynomial(31)) < 1e-11


def test_the_shortest_memory_is_right_and_a_shorter_one_is_refused():
    H = random_hermitian(np.random.default_rng(7), 2)
    exact = negf.ContourFunction(GRID, 21, size=2)
    negf.set_free(exact, H)

    def step_with(memory):
        G = negf.Window.from_function(exact, memory, 20)
        negf.dyson(G, H, negf.Window(GRID, memory, size=2, newest=21), 21)
        return G

    assert largest_distance(step_with(11), exact) < 1e-8
    with pytest.raises(negf.InputError, match=r"memory = 10 .* at least 11"):
        step_with(10)
