import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcnegf.arrays import dagger, largest
from hpcnegf.errors import InputError
from hpcnegf.greens.diagrams import particle_hole, particle_particle
from hpcnegf.greens.slice import distance
from hpcnegf.schemes.multistep.functions import ContourFunction, Window
from hpcnegf.schemes.multistep.grid import Grid
from hpcnegf.steady import SteadyFunction, SteadyGrid, distance_norm2

GRID = SteadyGrid(256, 0.11)
PEAKS = [
    (np.array([[0.7, 0.2 + 0.3j], [0.2 - 0.3j, 0.4]]), 0.8, 0.3),
    (np.array([[0.3, -0.1j], [0.1j, 0.6]]), -1.3, 0.9),
]


def peaks(grid):
    """Two Gaussian peaks with different orbital characters and occupations."""
    shapes = [np.exp(-(grid.times**2) / 2 - 1j * center * grid.times) for _, center, _ in PEAKS]
    terms = [np.multiply.outer(shape, m) for shape, (m, _, _) in zip(shapes, PEAKS, strict=True)]
    lesser = sum(1j * n * term for term, (_, _, n) in zip(terms, PEAKS, strict=True))
    return SteadyFunction(grid, -1j * sum(terms), lesser)


def normal(x):
    return np.exp(-(x[:, None, None] ** 2) / 2) / np.sqrt(2 * np.pi)


@pytest.mark.parametrize("method", ["spectral", "trapezoid"])
def test_spectra_and_the_way_back(method):
    grid = SteadyGrid(256, 0.11, method)
    G = peaks(grid)
    assert largest(G.spectral - sum(m * normal(grid.omega - c) for m, c, _ in PEAKS)) < 1e-14
    assert largest(G.occupied - sum(n * m * normal(grid.omega - c) for m, c, n in PEAKS)) < 1e-14
    again = SteadyFunction.from_frequency(grid, G.retarded_omega, G.lesser_omega)
    assert distance(again, G) < 1e-14


def test_distribution_goes_on_where_there_are_no_states():
    assert peaks(GRID).distribution[[0, -1]] == pytest.approx([0.9, 0.3], abs=1e-4)
    assert not SteadyFunction.zeros(GRID).distribution.any()


def test_time_and_frequency_cannot_fall_out_of_step():
    G = peaks(GRID)
    before = G.retarded_omega
    assert largest((G + 2 * G).retarded_omega - 3 * before) < 1e-14
    for array in (G.retarded, G.lesser, G.retarded_omega, G.lesser_omega):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


@given(st.integers(0, 1000))
def test_matrix_factors_commute_with_the_transform(seed):
    left, right = np.random.default_rng(seed).normal(size=(2, 2, 2, 2)) @ [1, 1j]
    G = peaks(GRID)
    product = left * G * right
    assert largest(product.retarded_omega - left @ G.retarded_omega @ right) < 1e-13
    assert largest(product.lesser_omega - left @ G.lesser_omega @ right) < 1e-13


def test_elements_move_between_scalars_and_matrices():
    """NESSi copies an element only between functions of one size."""
    G = peaks(GRID)
    assert largest(G.element(0, 1).lesser_omega[:, 0, 0] - G.lesser_omega[:, 0, 1]) < 1e-15
    again = SteadyFunction.from_elements([[G.element(i, j) for j in (0, 1)] for i in (0, 1)])
    assert largest(again.retarded_omega - G.retarded_omega) < 1e-15


def test_bubbles_are_convolutions_in_frequency():
    G, spacing = peaks(GRID), GRID.omega[1] - GRID.omega[0]
    lesser, greater = G.lesser_omega, G.lesser_omega + G.retarded_omega - dagger(G.retarded_omega)
    pair = np.convolve(lesser[:, 0, 1], lesser[:, 0, 1], "same")
    exciton = np.convolve(lesser[:, 0, 1], greater[::-1, 1, 0], "same")
    for bubble, expected in [(particle_particle, pair), (particle_hole, exciton)]:
        found = bubble(G, G).lesser_omega[:, 0, 1]
        assert largest(found - 1j * spacing / (2 * np.pi) * expected) < 1e-13


@pytest.mark.parametrize("method", ["spectral", "trapezoid"])
def test_up_and_downsampling(method):
    G = peaks(SteadyGrid(256, 0.11, method))
    assert distance(G.upsample(3), peaks(SteadyGrid(768, 0.11 / 3, method))) < 1e-14
    assert distance(G.downsample(2), peaks(SteadyGrid(128, 0.22, method))) == 0


@given(st.floats(0.02, 0.4), st.integers(2, 400))
def test_resampling_to_any_grid(h, half):
    grid = SteadyGrid(2 * half, h)
    assert distance(peaks(GRID).resample(grid), peaks(grid)) < 1e-13


def test_it_is_the_same_at_every_step():
    assert distance(peaks(GRID).at(7), peaks(GRID)) == 0


def test_slices_there_and_back():
    grid = SteadyGrid(512, 0.07)
    row = peaks(GRID).to_slice(Grid(0.07), 40, 150)
    assert (row.step, len(row.lesser)) == (40, 150)
    assert distance(SteadyFunction.from_slice(grid, row), peaks(grid)) < 1e-13
    with pytest.raises(InputError, match=r"0\.07.*0\.11"):
        SteadyFunction.from_slice(GRID, row)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Window(Grid(0.07), 20, size=2, newest=3, whole_slices=2),
        lambda: ContourFunction(Grid(0.07, beta=2.0, ntau=8), 20, size=2),
    ],
)
def test_two_time_functions_are_filled_at_every_step(make):
    target, expected = make(), peaks(SteadyGrid(64, 0.07))
    peaks(GRID).write_to(target)
    for step in (0, 3):
        lags = len(target[step].lesser)
        assert largest(target[step].lesser - expected.lesser[:lags]) < 1e-13
        assert largest(target[step].retarded - expected.retarded[:lags]) < 1e-13


def test_norm_counts_negative_times():
    grid = SteadyGrid(4, 0.5, "trapezoid")
    G, zero = SteadyFunction(grid, [-1j, 2], [3j, 4]), SteadyFunction.zeros(grid)
    assert distance_norm2(G, zero) == pytest.approx(np.sqrt(1 + 4 + 9 + 2 * 16))
    spectra = [G.retarded_omega, G.lesser_omega]
    assert distance_norm2(G, zero, "frequency") == pytest.approx(np.linalg.norm(spectra))


@pytest.mark.parametrize(
    "other", [SteadyGrid(128, 0.11), SteadyGrid(256, 0.12), SteadyGrid(256, 0.11, "trapezoid")]
)
@pytest.mark.parametrize("combine", [lambda a, b: a + b, particle_hole, distance, distance_norm2])
def test_different_grids_do_not_combine(other, combine):
    with pytest.raises(InputError, match=r"grid: SteadyGrid.* against SteadyGrid"):
        combine(peaks(GRID), peaks(other))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: SteadyGrid(255, 0.1), "even"),
        (lambda: SteadyGrid(2, 0.1), "at least 4"),
        (lambda: SteadyGrid(256, -0.1), "h = -0.1"),
        (lambda: SteadyGrid(256, 0.1, "simpson"), "'spectral'"),
        (lambda: SteadyFunction(Grid(0.1), [0], [0]), "SteadyGrid"),
        (lambda: SteadyFunction(GRID, np.zeros(256), np.zeros(256)), r"grid\.times"),
        (lambda: SteadyFunction(GRID, np.zeros(128), np.full(128, np.nan)), "finite"),
        (lambda: SteadyFunction.from_frequency(GRID, np.zeros(9), np.zeros(9)), r"grid\.omega"),
        (lambda: peaks(GRID).downsample(3), "divide"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(InputError, match=message):
        build()
