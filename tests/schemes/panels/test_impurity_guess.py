"""The guess for pseudo-particles follows a trend, but not the noise on it."""

import numpy as np
import pytest

from hpcnegf.schemes.panels.gauss import NODES
from hpcnegf.schemes.panels.guess import Predictor
from hpcnegf.schemes.panels.impurity.guess import CalmPredictor
from hpcnegf.schemes.panels.layout import Rows
from hpcnegf.schemes.panels.timeline import Panel, Span


def error_of(predictor, trend, noise):
    """On the sixth of some equal panels."""
    rng, shape = np.random.default_rng(0), (2, 1, NODES, 2 * NODES)
    spans = [Span([Panel(n, n, n + 1.0), Panel(n + 1, n + 1.0, n + 2.0)]) for n in range(6)]
    for n, span in enumerate(spans[:-1]):
        predictor.remember(span, Rows(*trend(n) + noise * rng.normal(size=shape) + 0j, None))
    return np.abs(predictor.guess(spans[-1], None).lesser - trend(5)).max()


@pytest.mark.parametrize("curvature", [0.0, 1e-3])
def test_noise_is_amplified_less(curvature):
    def trend(n):
        return 1 + 0.01 * n + curvature * n**2

    calm, plain = (error_of(x, trend, 1e-6) for x in (CalmPredictor(1), Predictor(1)))
    assert calm < plain / 1.5 and calm < 1e-5


def test_a_smooth_function_keeps_the_highest_order():
    def trend(n):
        return np.exp(0.1j * n)

    assert error_of(CalmPredictor(1), trend, 0.0) < 1.1 * 0.1**5
