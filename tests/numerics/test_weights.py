import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

from hpcnegf.numerics.distributions import BOSON, FERMION, occupation, thermal_weight
from hpcnegf.numerics.weights import rules


@given(st.integers(0, 2**32), st.integers(1, 5), st.integers(0, 14))
def test_rules_are_exact_for_polynomials_of_their_order(seed, order, intervals):
    p, rule = Polynomial(np.random.default_rng(seed).normal(size=order + 1)), rules(order)
    weights, nodes = rule.integral(intervals), np.arange(order + 2)
    close = np.testing.assert_allclose
    close(weights @ p(np.arange(len(weights))), p.integ()(intervals), atol=1e-9)
    close(rule.derivative @ p(nodes[:-1]), p.deriv()(nodes[:-1]), atol=1e-9)
    close(rule.wide_derivative @ p.integ()(nodes), p(nodes), atol=1e-9)
    close(rule.extrapolation @ p(nodes[:-1]), p(-1), atol=1e-9)


def test_thermal_factors_do_not_overflow():
    energies = np.array([-3.0, -1e-4, 1e-4, 3.0])
    for sign in (FERMION, BOSON):
        with np.errstate(over="ignore"):
            expected = 1 / (np.exp(1e4 * energies) - sign)
        with np.errstate(over="raise", invalid="raise"):
            np.testing.assert_allclose(occupation(energies, 1e4, sign), expected)
            np.testing.assert_allclose(thermal_weight(energies, 0, 1e4, sign), 1 + sign * expected)
