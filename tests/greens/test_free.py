import h5py
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import j1

import hpcnegf as negf
from hpcnegf import BOSON, FERMION, MATSUBARA
from hpcnegf.arrays import dagger
from tests.two_time import Embedding, largest_distance

H = np.array([[0.5, 0.2 + 0.3j], [0.2 - 0.3j, 1.25]])


@pytest.mark.parametrize(("name", "statistics"), [("fermion", FERMION), ("boson", BOSON)])
@pytest.mark.parametrize("hamiltonian", [H, lambda t: H], ids=["constant", "formula"])
def test_conventions_are_those_of_nessi(data, name, statistics, hamiltonian):
    G = negf.ContourFunction(negf.Grid(0.1, 2.0, ntau=8), 12, size=2, statistics=statistics)
    negf.set_free(G, hamiltonian, mu=0.1)
    with h5py.File(data / "reference/files" / f"{name}-contour.h5") as file:
        theirs = {key: file["G"][key][()] for key in ("mat", "ret", "les", "tv")}
    np.testing.assert_allclose(G[MATSUBARA].matsubara, theirs["mat"], atol=1e-14)
    np.testing.assert_allclose(G[12].retarded[::-1], theirs["ret"][-13:], atol=1e-14)
    np.testing.assert_allclose(-dagger(G[12].lesser[::-1]), theirs["les"][-13:], atol=1e-14)
    np.testing.assert_allclose(G[12].mixed, theirs["tv"][-9:], atol=1e-14)


@pytest.mark.parametrize("tabulated", [False, True])
def test_time_dependent_hamiltonian_follows_the_schroedinger_equation(tabulated):
    model = Embedding(3, FERMION)
    solution = solve_ivp(
        lambda t, u: (-1j * model.H(t) @ u.reshape(3, 3)).ravel(),
        (0, 2),
        np.eye(3, dtype=complex).ravel(),
        method="DOP853",
        rtol=1e-13,
        atol=1e-13,
    )

    def error(steps):
        grid = negf.Grid(2 / steps, 2.0)
        G, table = negf.ContourFunction(grid, steps, size=3), negf.TimeFunction(grid, model.H(0.0))
        for step in range(steps + 1):
            table[step] = model.H(step * grid.h)
        negf.set_free(G, table if tabulated else model.H)
        return np.abs(1j * G[steps].retarded[-1] - solution.y[:, -1].reshape(3, 3)).max()

    assert np.log2(error(20) / error(40)) > 5.5


def test_density_of_states_has_its_phases_measured_from_mu():
    grid, mu = negf.Grid(0.05, 3.0), 0.4
    G, solved = negf.ContourFunction(grid, 40), negf.ContourFunction(grid, 40)
    negf.set_equilibrium(G, negf.Semicircle(), mu=mu)
    t = grid.h * np.arange(1, 41)
    expected = -1j * j1(2 * t) / t * np.exp(1j * mu * t)
    np.testing.assert_allclose(G[40].retarded[1:, 0, 0], expected, atol=1e-13)
    negf.dyson(solved, 0.0, G, mu=mu)  # the Bethe lattice's own equation
    assert largest_distance(solved, G) < 1e-6


def test_a_phonon_coupled_to_another_has_the_normal_modes():
    grid, first, second, coupling = negf.Grid(0.02, 2.5), 1.1, 1.9, 0.6
    steps, options = 80, {"statistics": BOSON}
    other, mode = (negf.ContourFunction(grid, steps, **options) for _ in range(2))
    D, Pi = (negf.ContourFunction(grid, steps, size=2, **options) for _ in range(2))
    negf.set_phonon(other, second)
    for step in [MATSUBARA, *range(steps + 1)]:
        zero = 0 * other[step]
        Pi[step] = negf.Slice.from_elements([[coupling**2 * other[step], zero], [zero, zero]])
    negf.dyson(D, first, Pi, metric=negf.PHONON_METRIC)

    mixing = coupling * np.sqrt(first * second)
    squares, vectors = np.linalg.eigh([[first**2, mixing], [mixing, second**2]])
    expected = {MATSUBARA: 0, steps: 0}
    for frequency, share in zip(np.sqrt(squares), vectors[0] ** 2, strict=True):
        negf.set_phonon(mode, frequency)
        expected = {n: total + share * first / frequency * mode[n] for n, total in expected.items()}
    assert all(negf.distance(D[n].element(0, 0), value) < 1e-8 for n, value in expected.items())
    lags = grid.h * np.arange(steps + 1)
    np.testing.assert_allclose(other[steps].retarded[:, 0, 0], -np.sin(second * lags), atol=1e-14)


def test_windows_are_filled_whole_or_step_by_step():
    model, grid = Embedding(2, FERMION), negf.Grid(0.05, 2.0)
    for hamiltonian in (model.H, H):
        contour, window = negf.ContourFunction(grid, 40, size=2), negf.Window(grid, 12, size=2)
        negf.set_free(contour, hamiltonian)
        for step in [MATSUBARA, *range(41)]:
            negf.set_free(window, hamiltonian, step)
        assert largest_distance(window, contour) < 1e-14
    stationary = negf.Window(grid, 12, size=2, newest=40)
    negf.set_free(stationary, H)
    assert largest_distance(stationary, contour) < 1e-14


def test_condensing_bosons_are_refused():
    G = negf.ContourFunction(negf.Grid(0.1, 2.0), 6, statistics=BOSON)
    with pytest.raises(negf.InputError, match=r"0\.3, is not above mu = 0\.5"):
        negf.set_free(G, 0.3, mu=0.5)


@pytest.mark.parametrize(
    ("fill", "message"),
    [
        (lambda G: negf.set_equilibrium(G, negf.Semicircle(), mu=0.4), "must vanish at mu = 0.4"),
        (lambda G: negf.set_equilibrium(G, np.cos), "no bounds"),
        (lambda G: negf.set_equilibrium(G, negf.Ohmic(), mu=np.nan), "mu = nan"),
        (lambda G: negf.set_free(G, 0.3, mu=np.nan), "mu = nan"),
    ],
)
def test_what_has_no_thermal_state_is_refused(fill, message):
    with pytest.raises(negf.InputError, match=message):
        fill(negf.ContourFunction(negf.Grid(0.1, 2.0), 6, statistics=BOSON))


def test_the_nodes_that_equal_grids_share_cannot_be_overwritten():
    with pytest.raises(ValueError, match="read-only"):
        negf.Grid(0.1, 2.0).tau[:] /= 2
