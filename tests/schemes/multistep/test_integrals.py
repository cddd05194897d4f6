import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

from hpcnegf.schemes.multistep.integrals import integral, polynomial_weights


@given(st.integers(1, 5), st.booleans(), st.integers(0, 1000))
def test_polynomials_are_integrated_exactly(degree, from_start, seed):
    f, x = map(Polynomial, np.random.default_rng(seed).normal(size=(2, degree + 1)))
    nodes, primitive = np.linspace(0, 1, degree + 1), (f * x.deriv()).integ()
    exact = primitive(1) - primitive(nodes[0 if from_start else -2])
    assert integral(polynomial_weights(degree, from_start), f(nodes), x(nodes)) == pytest.approx(
        exact
    )
