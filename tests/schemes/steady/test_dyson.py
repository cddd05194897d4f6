import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import wofz

from hpcnegf import steady
from hpcnegf.arrays import dagger, largest
from hpcnegf.errors import AccuracyWarning, InputError
from hpcnegf.greens.density import DensityOfStates
from hpcnegf.greens.slice import distance
from hpcnegf.models.dos import Gaussian
from hpcnegf.numerics.distributions import BOSON, FERMION, occupation
from hpcnegf.schemes.steady.bath import Damping
from hpcnegf.steady import Bath, SteadyFunction, SteadyGrid

GRID = SteadyGrid(4096, 0.09)
H = np.array([[0.5, 0.2 + 0.3j], [0.2 - 0.3j, -0.4]])
COUPLINGS = np.array([[[0.9, 0.3j], [0.2, 0.7]], [[0.4 - 0.2j, 0.1], [-0.5j, 0.8]]])
BANDS = [(1.6, 0.3), (1.2, -0.6)]
BETA = 3.0


def two_baths(edges=(0.2, 0.2), grid=GRID):
    baths = [
        steady.equilibrium(grid, Gaussian(*band), beta=BETA, mu=edge, size=2, check=False)
        for band, edge in zip(BANDS, edges, strict=True)
    ]
    return sum(v * bath * dagger(v) for v, bath in zip(COUPLINGS, baths, strict=True))


def exact(omega, mu, edges):
    """G^R and G^< for `two_baths`, whose resolvents are Faddeeva functions."""
    retarded = lesser = 0
    for v, (width, center), edge in zip(COUPLINGS, BANDS, edges, strict=True):
        g = -1j * np.sqrt(np.pi / 2) / width * wofz((omega - center) / (np.sqrt(2) * width))
        retarded = retarded + np.multiply.outer(g, v @ dagger(v))
        filled = -2j * g.imag * occupation(omega - edge, BETA)
        lesser = lesser + np.multiply.outer(filled, v @ dagger(v))
    G = np.linalg.inv(np.multiply.outer(omega + mu, np.eye(2)) - H - retarded)
    return G, G @ lesser @ dagger(G)


def test_matrix_dyson_out_of_equilibrium_is_exact():
    G = steady.dyson(H, two_baths((0.9, -0.7)), mu=0.15)
    retarded, lesser = exact(GRID.omega, 0.15, (0.9, -0.7))
    assert largest(G.retarded_omega - retarded) < 1e-11
    assert largest(G.lesser_omega - lesser) < 1e-11


@given(st.integers(0, 1000))
def test_sum_rule_and_fluctuation_dissipation(seed):
    random = np.random.default_rng(seed).uniform(-0.2, 0.2, (2, 2, 2)) @ [1, 1j]
    G = steady.dyson(random + dagger(random), two_baths(), mu=0.15)
    weight = np.trapezoid(G.spectral, GRID.omega, axis=0)
    assert largest(weight - np.eye(2)) < 1e-10
    fermi = occupation(GRID.omega - 0.2, BETA)[:, None, None]
    assert largest(G.occupied - fermi * G.spectral) < 1e-10


def test_trapezoid_converges_as_h_squared():
    errors = []
    for grid in (SteadyGrid(4096, 0.04, "trapezoid"), SteadyGrid(8192, 0.02, "trapezoid")):
        G = steady.dyson(H, two_baths(grid=grid))
        spectral = steady.dyson(H, two_baths(grid=SteadyGrid(grid.size, grid.h)))
        errors.append(largest(G.greater - spectral.greater))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


def test_trapezoid_window_is_that_of_nessi():
    grid = SteadyGrid(512, 0.05, "trapezoid")
    G = steady.dyson(0.3, SteadyFunction.zeros(grid), bath=Bath("constant", 2.0, BETA), check=False)
    assert np.flatnonzero(np.abs(G.spectral[:, 0, 0]) > 1e-4).tolist() == list(range(172, 341))


def test_convolution_obeys_the_dyson_equation():
    sigma, extra = two_baths((0.9, -0.7)), 0.3 * H * two_baths() * H
    bare, G = steady.dyson(H, sigma), steady.dyson(H, sigma + extra)
    assert distance(G, bare + steady.convolve(steady.convolve(bare, extra), G)) < 1e-11
    assert distance(G, steady.vie2(-steady.convolve(bare, extra), bare)) < 1e-11


def test_convolution_density_matrix_is_the_frequency_integral():
    sigma = two_baths((0.9, -0.7))
    G = steady.dyson(H, sigma)
    rho = steady.convolution_density_matrix(sigma, G)
    _, lesser = exact(GRID.omega, 0, (0.9, -0.7))
    integrand = (np.multiply.outer(GRID.omega, np.eye(2)) - H) @ lesser
    assert largest(rho + 1j * np.trapezoid(integrand, GRID.omega, axis=0) / (2 * np.pi)) < 1e-11
    assert largest(rho - dagger(steady.convolution_density_matrix(G, sigma))) < 1e-13
    assert largest(rho - steady.convolve(sigma, G).density_matrix()) < 1e-13


@pytest.mark.parametrize("operation", [steady.convolution_density_matrix, steady.convolve])
@pytest.mark.parametrize(
    ("other", "what"),
    [
        (SteadyFunction.zeros(GRID, 1), "size"),
        (SteadyFunction.zeros(SteadyGrid(2048, 0.09), 2), "grid"),
        (SteadyFunction.zeros(GRID, 2, statistics=BOSON), "statistics"),
    ],
)
def test_one_mismatch_is_enough_to_refuse(operation, other, what):
    """NESSi complains only if both the length and the matrix size differ."""
    with pytest.raises(InputError, match=what):
        operation(SteadyFunction.zeros(GRID, 2), other)


def test_bosons_in_a_bath_get_its_temperature():
    grid = SteadyGrid(2048, 0.2)
    dos = DensityOfStates(lambda w: 0.4 * w * np.exp(-(w**2)), -7, 7)
    bath = steady.equilibrium(grid, dos, beta=BETA, statistics=BOSON, size=2)
    G = steady.dyson(0.3 * H + 0.9 * np.eye(2), COUPLINGS[0] * bath * dagger(COUPLINGS[0]))
    assert largest(1j * G.retarded[0] - np.eye(2)) < 1e-10
    assert distance(G, steady.impose_equilibrium(G, beta=BETA)) < 1e-10


@pytest.mark.parametrize("cutoff", [None, 2.5])
@pytest.mark.parametrize("kind", ["gauss", "ohmic"])
def test_regulators_have_their_cutoff(kind, cutoff):
    """In NESSi it is always 1."""
    grid, bath = SteadyGrid(8192, 0.06), Bath(kind, 0.4, BETA, cutoff=cutoff)
    G = steady.dyson(
        1.1, SteadyFunction.zeros(grid, statistics=Damping(bath).statistics), bath=bath, check=False
    )
    omega = grid.omega
    rate = (
        0.4 * np.exp(-((omega / (cutoff or np.pi / 0.6)) ** 2)) * (omega if kind == "ohmic" else 1)
    )
    spectral = rate / np.pi / ((omega - 1.1) ** 2 + rate**2)
    assert largest(G.spectral[:, 0, 0] - spectral) < 1e-12
    occupied = spectral[omega != 0] * occupation(omega[omega != 0], BETA, Damping(bath).statistics)
    assert largest(G.occupied[omega != 0, 0, 0] - occupied) < 1e-12
    if kind == "ohmic":
        assert G.occupied[omega == 0].item() == pytest.approx(0.4 / (np.pi * BETA * 1.1**2))


def test_constant_regulator_gives_a_lorentzian_filled_to_its_own_level():
    grid, bath = SteadyGrid(2**15, 0.01), Bath("constant", 0.2, BETA, mu=0.7)
    G = steady.dyson(0.4, SteadyFunction.zeros(grid), mu=0.1, bath=bath)
    lorentzian = 0.2 / np.pi / ((grid.omega - 0.3) ** 2 + 0.04)
    assert largest(G.occupied[:, 0, 0] - lorentzian * occupation(grid.omega - 0.7, BETA)) < 1e-9


@pytest.mark.parametrize(
    ("grid", "complaint"),
    [
        (SteadyGrid(1024, 0.45), r"too coarse.* loses 0\.\d+"),
        (SteadyGrid(256, 0.09), r"too short.* only to 0\.\d+"),
        (SteadyGrid(1024, 0.2, "trapezoid"), "too coarse"),
    ],
)
def test_a_poor_grid_is_reported_with_one_that_will_do(grid, complaint):
    with pytest.warns(AccuracyWarning, match=complaint) as caught:
        steady.dyson(H, two_baths(grid=grid))
    size, h = re.search(r"size = (\d+) and h = (\d\.\d+)", str(caught[0].message)).groups()
    assert int(size) <= 32 * grid.size
    steady.dyson(H, two_baths(grid=SteadyGrid(int(size), float(h), grid.method)))


def test_a_bound_state_is_not_lost_silently():
    lead = steady.equilibrium(GRID, Gaussian(0.4), beta=BETA)
    with pytest.warns(AccuracyWarning, match="bound state"):
        steady.dyson(6.0, 0.2 * lead)


def test_a_level_beyond_the_window_is_not_lost_silently():
    with pytest.warns(AccuracyWarning, match="too coarse"):
        steady.dyson(40.0, steady.equilibrium(GRID, Gaussian(), beta=BETA))


def test_a_strong_bath_is_reported():
    with pytest.warns(AccuracyWarning, match="The bath changes"):
        steady.dyson(0.3, SteadyFunction.zeros(GRID), bath=Bath("gauss", 0.3, BETA))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: steady.dyson(COUPLINGS[0], s), "Hermitian"),
        (lambda s: steady.dyson(np.eye(3), s), r"\(3, 3\).*2×2"),
        (lambda s: steady.dyson(H, H * s), "sigma lacks Hermitian"),
        (lambda s: steady.dyson(s, H), "must be a SteadyFunction"),
        (lambda s: steady.dyson(0, 0 * s), "add a `bath`"),
        (lambda s: steady.dyson(0, 0 * s.element(0, 0)), "add a `bath`"),
        (lambda s: steady.dyson(H, s, bath=Bath("ohmic", 0.1, BETA)), f"sigma has {FERMION}"),
        (lambda s: Bath("gaussian", 0.1, BETA), "'gauss'"),
        (lambda s: Bath("gauss", -0.1, BETA), "negative"),
        (lambda s: Bath("constant", 0.1, BETA, cutoff=3), "no cutoff"),
        (lambda s: Bath("ohmic", 0.1, BETA, mu=0.2), "chemical potential"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call(two_baths())
