import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcnegf as negf
from hpcnegf import MATSUBARA
from hpcnegf.greens.time_function import values_of
from hpcnegf.greens.two_time import store_of
from tests.two_time import fill_randomly, held_steps, largest_distance, random_complex

GRID = negf.Grid(0.1)


@given(
    seed=st.integers(0, 2**32),
    memory=st.integers(0, 30),
    whole=st.integers(0, 9),
    first=st.integers(-40, 40),
    size=st.integers(1, 2),
)
def test_a_window_returns_what_it_was_given_while_it_moves(seed, memory, whole, first, size):
    rng, given_rows = np.random.default_rng(seed), {}
    G = negf.Window(GRID, memory, size=size, batch=2, newest=first, whole_slices=whole)
    for step in range(first + 1, first + 2 * (memory + whole) + 12):
        retarded, lesser = given_rows[step] = random_complex(rng, 2, 2, memory + 1, size, size)
        G[step] = negf.Slice(GRID, step, retarded=retarded, lesser=lesser)
    assert len(held_steps(G)) == memory + whole + 1
    for age, step in enumerate(reversed(held_steps(G))):
        lags = memory + 1 - max(age - whole, 0)
        assert np.array_equal([G[step].retarded, G[step].lesser], given_rows[step][:, :, :lags])


def test_a_window_stores_little_more_than_its_triangle():
    double, single = (negf.Window(GRID, 400, dtype=t) for t in (np.complex128, np.complex64))
    assert store_of(double).tiles.nbytes < 17 * 401**2
    assert store_of(single).tiles.nbytes == store_of(double).tiles.nbytes / 2


def test_a_window_is_on_the_full_contour_until_it_is_full():
    G = negf.Window(negf.Grid(0.1, 2.0), 11)
    for step in [MATSUBARA, *range(12)]:
        negf.set_free(G, 0.3, step)
    assert G[11].mixed is not None
    negf.set_free(G, 0.3, 12)
    assert G[12].mixed is None
    with pytest.raises(negf.InputError, match=r"Step 0 is not in .* steps 1 to 12"):
        G[0]


def test_hand_over_and_copies_keep_the_conjugate():
    contour = fill_randomly(np.random.default_rng(1), negf.ContourFunction(GRID, 30, size=2), False)
    window = negf.Window.from_function(contour, 12, 25).copy()
    assert not window.is_hermitian
    assert window.newest == 25
    assert largest_distance(window, contour) == 0
    assert np.array_equal(window[25].conjugate.lesser, contour[25].conjugate.lesser[:13])


def test_rounding_does_not_cost_a_conjugate():
    G = fill_randomly(np.random.default_rng(1), negf.ContourFunction(GRID, 4, size=2))
    f = negf.TimeFunction(GRID, lambda t: [[t, 0.3j], [0.7, 1 - t]])
    G[4] = f * G[4] * f.conjugate
    assert G.is_hermitian


def test_slices_that_do_not_fit_are_refused():
    G, short = negf.Window(GRID, 11, newest=20), negf.Window(GRID, 5, newest=20)
    with pytest.raises(negf.InputError, match="needs 12 lags"):
        G[20] = short[20]
    with pytest.raises(negf.InputError, match="step: 19 against 20"):
        G[19] = G[20]
    with pytest.raises(negf.InputError, match="Only a Slice"):
        G[20] = 0


def test_a_formula_is_evaluated_once_for_each_step_and_little_is_kept():
    calls = []
    U = negf.TimeFunction(GRID, lambda t: calls.append(t) or t**2, initial=7.0)
    for step in range(500):
        lags = min(step, 20) + 1
        assert U[step].item() == (step * GRID.h) ** 2
        np.testing.assert_allclose(U.by_lag(step, lags)[-1], ((step - lags + 1) * GRID.h) ** 2)
    assert len(calls) < 530
    assert len(values_of(U)) == 21
    assert U[MATSUBARA].item() == 7
    assert U[3].item() == pytest.approx(0.09)


def test_assigned_values_last_for_the_memory_and_reach_combinations():
    f = negf.TimeFunction(GRID, np.zeros((2, 2)), memory=3)
    g = 2 * f.conjugate - 1
    for step in range(10):
        f[step] = [[step, 1j], [0, 0]]
    assert np.array_equal(g[6], [[11, 0], [-2j, -1]])
    with pytest.raises(negf.InputError, match=r"Step 5 has left .* from 6 on"):
        f[5]


@pytest.mark.parametrize(
    "arguments", [{"h": -0.1}, {"h": np.nan}, {"beta": 0}, {"order": 6}, {"ntau": 2.5}]
)
def test_a_bad_grid_names_the_value(arguments):
    ((name, value),) = arguments.items()
    with pytest.raises(negf.InputError, match=f"{name} = {value}"):
        negf.Grid(**{"h": 0.1, **arguments})
