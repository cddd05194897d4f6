import math

import numpy as np
import pytest
from scipy import integrate, special

from hpcnegf.errors import AccuracyWarning, InputError
from hpcnegf.greens.density import DensityOfStates, quadrature_of
from hpcnegf.models.dos import Box, Gaussian, Ohmic, Semicircle, Tabulated
from hpcnegf.numerics.distributions import BOSON, FERMION, occupation, thermal_weight
from hpcnegf.numerics.quadrature import fourier_sum

CHAIN = DensityOfStates(lambda w: 1 / (math.pi * math.sqrt((2 - w) * (2 + w))), -2, 2)
SQUARE = DensityOfStates(
    lambda w: special.ellipkm1(w**2 / 16) / (2 * np.pi**2), -4, 4, singular_at=[0]
)
TRANSFORMS = {
    "semicircle": (Semicircle(1.7, 0.4), lambda t: special.j1(1.7 * t) / (0.85 * t), 0.4),
    "gaussian": (Gaussian(0.6, -0.3), lambda t: np.exp(-0.18 * t**2), -0.3),
    "ohmic": (Ohmic(0.7), lambda t: -1.4j * t / (1 + 0.49 * t**2) ** 2, 0),
    "box": (Box(1.3, 0.2), lambda t: np.sinc(1.3 * t / np.pi), 0.2),
    "smooth box": (
        Box(1.3, sharpness=3),
        lambda t: np.pi / 3 * np.sin(1.3 * t) / (1.3 * np.sinh(np.pi * t / 3)),
        0,
    ),
    "triangle": (Tabulated([2, -2, 0], [0, 0, 0.5]), lambda t: np.sinc(t / np.pi) ** 2, 0),
    "chain": (CHAIN, lambda t: special.j0(2 * t), 0),
    "square": (SQUARE, lambda t: special.j0(2 * t) ** 2, 0),
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_fourier_transforms_are_exact(name):
    dos, transform, center = TRANSFORMS[name]
    energies, weights = quadrature_of(dos, beta=7.0, mu=0.3, max_time=60)
    times = 0.15 * np.arange(1, 401)
    expected = transform(times) * np.exp(-1j * center * times)
    assert np.abs(fourier_sum(energies, weights, 0.15, 401)[1:] - expected).max() < 3e-13


@pytest.mark.parametrize("beta", [0.3, 40.0, 1e4])
@pytest.mark.parametrize("fraction", [0.0, 0.02, 0.6, 1.0])
def test_thermal_edge_is_resolved(beta, fraction):
    dos, mu = Semicircle(1.7, 0.4), 0.9
    energies, weights = quadrature_of(dos, beta=beta, mu=mu, max_time=0)

    def edge(omega):
        return thermal_weight(omega - mu, fraction * beta, beta, FERMION)

    points = np.clip(mu + np.array([-2000, -200, -20, 0, 20, 200, 2000]) / beta, -1.2, 2.0)
    expected = integrate.quad(
        lambda w: dos(w) * edge(w), dos.low, dos.high, points=points, epsabs=1e-13, epsrel=0
    )[0]
    assert weights @ edge(energies) == pytest.approx(expected, abs=2e-13)


def test_bose_pole_is_cancelled_by_an_ohmic_spectrum():
    beta, cutoff = 3.0, 0.7
    energies, weights = quadrature_of(Ohmic(cutoff), beta=beta, mu=0, max_time=0)
    expected = 0.5 + special.polygamma(1, 1 + 1 / (beta * cutoff)) / (beta * cutoff) ** 2
    assert weights @ occupation(energies, beta, BOSON) == pytest.approx(expected, abs=1e-13)


def test_gaussian_has_unit_weight():
    """NESSi's is too heavy by 2e-6."""
    _, weights = quadrature_of(Gaussian(), beta=1, mu=0, max_time=0)
    assert weights.sum() == pytest.approx(1, abs=1e-14)


def test_a_jump_that_was_not_announced_is_found():
    step = DensityOfStates(lambda w: 0.7 if w < 0.31 else 0.2, -1, 1)
    _, weights = quadrature_of(step, beta=1, mu=0, max_time=0)
    assert weights.sum() == pytest.approx(0.7 * 1.31 + 0.2 * 0.69, abs=1e-12)


def test_noise_is_reported():
    rng = np.random.default_rng(1)
    with pytest.warns(AccuracyWarning, match="noisy"):
        quadrature_of(
            DensityOfStates(lambda w: rng.random(w.shape), -1, 1), beta=1, mu=0, max_time=0
        )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Semicircle(-1), "half_width"),
        (lambda: Box(1, sharpness=0), "sharpness"),
        (lambda: Box(1, height="2"), "height"),
        (lambda: Gaussian("2"), "width"),
        (lambda: DensityOfStates(np.cos, 1, -1), "low < high"),
        (lambda: DensityOfStates(np.sqrt, -1, 1)(-0.5), "nan at ω = -0.5"),
        (lambda: Tabulated([0, 1], [1]), "shapes"),
        (lambda: Tabulated([0, 1, 1], [1, 2, 3]), "twice"),
        (lambda: Tabulated([0, 1], [1, np.nan]), "finite"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(InputError, match=message):
        build()
