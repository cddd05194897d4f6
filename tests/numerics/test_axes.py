import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcnegf.numerics.distributions import thermal_weight
from hpcnegf.numerics.lehmann_axis import LehmannAxis
from hpcnegf.numerics.uniform_axis import UniformAxis

BETA = 7.0
AXES = [(LehmannAxis(BETA, 5.0), 1e-11), (UniformAxis(BETA, 1500, 5), 1e-10)]


@pytest.mark.parametrize(("axis", "accuracy"), AXES, ids=["lehmann", "uniform"])
@given(a=st.floats(0.2, 4.9), b=st.floats(-4.9, -0.2), sign=st.sampled_from([-1, 1]))
def test_operations_on_two_levels(axis, accuracy, a, b, sign):
    def level(energy, tau=axis.nodes):
        return -thermal_weight(energy, tau, BETA, sign)[:, None, None] + 0j

    close, tau = np.testing.assert_allclose, np.linspace(0, BETA, 37)
    convolution = (level(a) - level(b)) / (a - b)
    close(axis.convolve(level(a), level(b), sign), convolution, atol=accuracy)
    close(
        axis.convolver(level(b)[None], sign, False)(level(a)[None])[0], convolution, atol=accuracy
    )
    close(axis.solve((b - a) * level(b), level(b), sign), level(a), atol=10 * accuracy)
    close(axis.interpolate(level(a), tau), level(a, tau), atol=accuracy)
    close((axis.weigh(level(a)[::-1]) * level(b)).sum(), convolution[-1], atol=accuracy)


def test_lehmann_nodes_are_few_symmetric_and_include_the_ends():
    nodes = LehmannAxis(100.0, 4.0).nodes
    assert len(nodes) < 60
    assert (nodes[0], nodes[-1]) == (0, 100)
    np.testing.assert_allclose(nodes + nodes[::-1], 100, rtol=1e-15)
