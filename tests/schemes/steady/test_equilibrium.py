import numpy as np
import pytest
from scipy import integrate, special

from hpcnegf import steady
from hpcnegf.arrays import largest
from hpcnegf.errors import AccuracyWarning, InputError
from hpcnegf.greens.density import DensityOfStates
from hpcnegf.greens.slice import distance
from hpcnegf.models.dos import Gaussian, Ohmic, Semicircle
from hpcnegf.numerics.distributions import BOSON, FERMION
from hpcnegf.steady import SteadyFunction, SteadyGrid

GRID = SteadyGrid(1024, 0.12)


def odd_spectrum(mu):
    return DensityOfStates(lambda w: (w - mu) * np.exp(-((w - 0.4) ** 2)), -7, 8)


CASES = [
    (FERMION, Gaussian(0.8, 0.4), 0.3),
    (BOSON, odd_spectrum(0), 0),
    (BOSON, odd_spectrum(0.3), 0.3),
]


def test_semicircle_by_quadrature_is_exact_up_to_the_last_time():
    G = steady.equilibrium(GRID, Semicircle(1.7, 0.4), beta=8, mu=0.9, integration="adaptive")
    t = GRID.times[1:]
    exact = -1j * special.j1(1.7 * t) / (0.85 * t) * np.exp(-0.4j * t)
    assert largest(G.retarded[1:, 0, 0] - exact) < 1e-13

    def occupied(w, t):
        return 2j / (np.pi * 1.7**2) * special.expit(8 * (0.9 - w)) * np.exp(-1j * w * t)

    edges = {"weight": "alg", "wvar": (0.5, 0.5), "limit": 200, "epsabs": 1e-13}
    for index in (0, 37, 511):
        time = GRID.times[index]
        expected, _ = integrate.quad(occupied, -1.3, 2.1, (time,), complex_func=True, **edges)
        assert G.lesser[index, 0, 0] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("statistics", "dos", "mu"), CASES)
@pytest.mark.parametrize("method", ["spectral", "trapezoid"])
def test_fft_quadrature_and_imposed_equilibrium_agree(statistics, dos, mu, method):
    """NESSi imposes the wrong sign, and gives bosons no finite result if μ is on the grid."""
    grid = SteadyGrid(1024, 0.12, method)
    arguments = {"beta": 2.5, "mu": mu, "statistics": statistics, "size": 2}
    G = steady.equilibrium(grid, dos, **arguments, integration="adaptive")
    assert distance(steady.equilibrium(grid, dos, **arguments), G) < 1e-10
    empty = SteadyFunction(grid, G.retarded, 0 * G.lesser, statistics=statistics)
    imposed = steady.impose_equilibrium(empty, beta=2.5, mu=mu)
    assert distance(imposed, G) < 1e-12
    assert (np.linalg.eigvalsh(imposed.density_matrix()) > 0.1).all()


def test_ohmic_occupation_at_mu_is_the_classical_limit():
    grid = SteadyGrid(2**14, 0.1)
    G = steady.equilibrium(grid, Ohmic(0.7), beta=2.5, statistics=BOSON)
    assert G.occupied[grid.omega == 0].item() == pytest.approx(1 / (2 * 0.7**2 * 2.5), abs=1e-6)
    assert np.isfinite(G.distribution).all()


@pytest.mark.parametrize(("statistics", "dos", "mu"), CASES)
@pytest.mark.parametrize("integration", ["fft", "adaptive"])
def test_nothing_overflows_in_the_cold(statistics, dos, mu, integration):
    with np.errstate(over="raise", invalid="raise"):
        G = steady.equilibrium(
            GRID, dos, beta=1e4, mu=mu, statistics=statistics, integration=integration, check=False
        )
        bath = steady.Bath("ohmic" if statistics == BOSON else "gauss", 0.1, 1e4)
        results = [G, steady.impose_equilibrium(G, beta=1e4, mu=mu)]
        results.append(steady.dyson(1.2, 0.2 * G, bath=bath, check=False))
    assert all(np.isfinite(result.lesser).all() for result in results)
    ground_state = -statistics * integrate.quad(dos, dos.low, mu)[0]
    tolerance = 1e-7 if integration == "adaptive" else 0.02
    assert G.density_matrix().item() == pytest.approx(ground_state, abs=tolerance)


@pytest.mark.parametrize(
    ("dos", "complaint"), [(Semicircle(), "too short"), (Gaussian(9.0), "too coarse.*h = 0.03")]
)
def test_sampling_reports_what_the_grid_cannot_hold(dos, complaint):
    with pytest.warns(AccuracyWarning, match=complaint):
        steady.equilibrium(GRID, dos, beta=2.5)


@pytest.mark.parametrize(
    ("dos", "arguments", "message"),
    [
        (Gaussian(), {"beta": -1}, "beta"),
        (Gaussian(), {"beta": 1, "statistics": BOSON}, "must vanish at mu"),
        (Gaussian(), {"beta": 1, "integration": "cubic"}, "'adaptive'"),
        (np.cos, {"beta": 1}, "DensityOfStates"),
    ],
)
def test_bad_input(dos, arguments, message):
    with pytest.raises(InputError, match=message):
        steady.equilibrium(GRID, dos, **arguments)
