"""Each fast kernel against its discrete equations, written out term by term, on random numbers."""

from math import fsum

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcnegf as negf
from hpcnegf.arrays import dagger
from hpcnegf.greens.two_time import store_of
from hpcnegf.numerics.exact_sum import partial_sums
from hpcnegf.numerics.weights import rules
from hpcnegf.schemes.multistep.kernels.exact_sum import partial_sums_of_row
from hpcnegf.schemes.multistep.solvers.equation import dyson_equation
from hpcnegf.schemes.multistep.solvers.window_step import WindowStep, solve_and_sum
from tests.two_time import ByLags, fill_randomly, random_complex, random_hermitian

H_STEP, MU = 0.03, 0.37
cases = given(
    seed=st.integers(0, 2**32),
    order=st.integers(1, 5),
    size=st.integers(1, 3),
    extra=st.integers(0, 20),
    newest=st.integers(-20, 60),
)


def integral(order, intervals, integrand):
    return H_STEP * sum(w * integrand(n) for n, w in enumerate(rules(order).integral(intervals)))


class Equation:
    """The residuals of iη∂G + D G − K∗G = Q and of its conjugate, for a solved slice."""

    def __init__(self, rng, make, n, volterra):
        G, kernel = fill_randomly(rng, make()), fill_randomly(rng, make(), hermitian=not volterra)
        self.k, size = G.grid.order, G.size
        self.last = store_of(G).lags(n) - 1
        if volterra:
            source = fill_randomly(rng, make())
            negf.vie2(G, kernel, source, n)
            self.sign, self.rate, self.Q = -1, 0, source[n]
            self.D = lambda lag: np.eye(size)
        else:
            a, b = random_hermitian(rng, size), random_hermitian(rng, size)
            negf.dyson(G, lambda t: a + t * b, kernel, n, mu=MU)
            self.sign, self.rate, self.Q = 1, 1j / H_STEP, 0 * G[n]
            self.D = lambda lag: MU * np.eye(size) - a - (n - lag) * H_STEP * b
        self.G, self.K, self.Kc = ByLags(G, n), ByLags(kernel, n), ByLags(kernel, n, True)
        self.backward = rules(self.k).wide_derivative[0]

    def memory(self, intervals, integrand):
        return self.sign * integral(self.k, intervals, integrand)

    def first_time(self, X, j):
        slope = sum(c * X(p, j) for p, c in enumerate(self.backward))
        return -self.rate * slope + self.D(0) @ X(0, j)

    def retarded(self, j):
        memory = self.memory(j, lambda n: self.K.R(0, n) @ self.G.R(n, j))
        return self.first_time(self.G.R, j) - memory - self.Q.retarded[j]

    def lesser(self, j):
        G, K, last = self.G, self.K, self.last
        memory = self.memory(last, lambda n: K.R(0, n) @ G.L(n, j))
        memory += self.memory(last - j, lambda n: K.L(0, last - n) @ dagger(G.R(j, last - n)))
        return self.first_time(G.L, j) - memory - self.Q.lesser[j]

    def conjugate_retarded(self, j):
        if j <= self.k:
            slope = sum(c * self.G.R(0, n) for n, c in enumerate(rules(self.k).derivative[j]))
        else:
            slope = -sum(c * self.G.R(0, j - p) for p, c in enumerate(self.backward))
        memory = self.memory(j, lambda n: self.G.R(0, n) @ self.Kc.R(n, j))
        return self.rate * slope + self.G.R(0, j) @ self.D(j) - memory - self.Q.retarded[j]

    def conjugate_lesser(self, j, on_contour):
        G, K, Kc, last = self.G, self.K, self.Kc, self.last
        if last - j <= self.k:
            weights = rules(self.k).derivative[last - j]
            slope = -sum(c * G.L(0, last - n) for n, c in enumerate(weights))
        else:
            slope = sum(c * G.L(0, j + p) for p, c in enumerate(self.backward))

        # At equal times the two forms of the kernel differ, since its numbers are random.
        def lesser(n):
            return -dagger(K.L(j, j)) if n == j and not on_contour else Kc.L(n, j)

        def advanced(n):
            return -Kc.R(j, j) if n == j and on_contour else dagger(K.R(j, n))

        memory = self.memory(last, lambda n: G.R(0, n) @ lesser(n))
        memory += self.memory(last - j, lambda n: G.L(0, last - n) @ advanced(last - n))
        return self.rate * slope + G.L(0, j) @ self.D(j) - memory - self.Q.lesser[j]


@pytest.mark.parametrize("volterra", [False, True])
@cases
def test_window_step(volterra, seed, order, size, extra, newest):
    memory, grid = 2 * order + 1 + extra, negf.Grid(H_STEP, order=order)
    rng = np.random.default_rng(seed)
    eq = Equation(
        rng, lambda: negf.Window(grid, memory, size=size, newest=newest), newest, volterra
    )
    residuals = [eq.G.R(0, 0) - (eq.Q.retarded[0] if volterra else -1j * np.eye(size))]
    residuals += [eq.conjugate_retarded(j) for j in range(1, order + 1)]
    residuals += [eq.conjugate_lesser(j, on_contour=False) for j in range(order + 1)]
    residuals += [f(j) for j in range(order + 1, memory + 1) for f in (eq.retarded, eq.lesser)]
    assert np.abs(residuals).max() < 1e-10


@pytest.mark.parametrize("volterra", [False, True])
@cases
def test_contour_step(volterra, seed, order, size, extra, newest):
    n, grid = order + 1 + extra, negf.Grid(H_STEP, order=order)
    rng = np.random.default_rng(seed)
    eq = Equation(rng, lambda: negf.ContourFunction(grid, n + newest % 9, size=size), n, volterra)
    residuals = [
        eq.G.R(0, 0) - (eq.Q.retarded[0] if volterra else -1j * np.eye(size)),
        eq.lesser(n),
    ]
    residuals += [eq.conjugate_retarded(j) for j in range(1, n + 1)]
    residuals += [eq.conjugate_lesser(j, on_contour=True) for j in range(n)]
    assert np.abs(residuals).max() < 1e-10


@pytest.mark.parametrize("hermitian", [True, False])
@cases
def test_convolution(hermitian, seed, order, size, extra, newest):
    last, grid, rng = order + extra, negf.Grid(H_STEP, order=order), np.random.default_rng(seed)
    left, right = (
        fill_randomly(rng, negf.Window(grid, last, size=size, newest=newest), hermitian)
        for _ in range(2)
    )
    A, B, Bc = ByLags(left, newest), ByLags(right, newest), ByLags(right, newest, True)
    C = negf.convolve(left, right, newest, check=False)
    for j in range(last + 1):
        retarded = integral(order, j, lambda n, j=j: A.R(0, n) @ B.R(n, j))
        lesser = integral(order, last, lambda n, j=j: A.R(0, n) @ B.L(n, j))
        lesser += integral(
            order, last - j, lambda n, j=j: A.L(0, last - n) @ dagger(Bc.R(j, last - n))
        )
        np.testing.assert_allclose([C.retarded[j], C.lesser[j]], [retarded, lesser], atol=1e-12)


@given(seed=st.integers(0, 2**32), count=st.integers(0, 200), groups=st.integers(1, 9))
def test_partial_sums_are_exact_however_they_are_grouped(seed, count, groups):
    rng = np.random.default_rng(seed)
    weights, values = rng.random(count) / 50, random_complex(rng, count, 3)
    whole = partial_sums(weights, values)
    shares = np.array_split(rng.permutation(count), groups)
    assert np.array_equal(sum(partial_sums(weights[k], values[k]) for k in shares), whole)
    exact = [fsum(column) for column in (weights[:, None] * values.real).T]
    np.testing.assert_allclose(whole.sum(axis=0).real, exact, rtol=3e-16, atol=1e-17)


@cases
def test_a_row_is_summed_where_it_lies(seed, order, size, extra, newest):
    rng, grid = np.random.default_rng(seed), negf.Grid(H_STEP)
    G = fill_randomly(rng, negf.Window(grid, extra, size=size, batch=order - 1, newest=newest))
    weights, row = rng.random(order - 1), G[newest]
    expected = partial_sums(weights, np.stack([row.retarded, row.lesser], axis=1))
    assert np.array_equal(
        partial_sums_of_row(weights, store_of(G).tiles, newest, extra + 1), expected
    )


@cases
def test_a_row_is_summed_as_it_is_solved(seed, order, size, extra, newest):
    rng, grid = np.random.default_rng(seed), negf.Grid(H_STEP, order=order)
    G, sigma = (
        fill_randomly(rng, negf.Window(grid, 11 + extra, size=size, batch=batch, newest=newest))
        for batch in (order - 1, None)
    )
    weights, H = rng.random(order - 1), negf.TimeFunction(G.grid, 0.2)
    equation = dyson_equation(store_of(G), H, store_of(sigma), MU)
    sums, row = solve_and_sum(WindowStep(equation, newest), weights), G[newest]
    assert np.array_equal(sums, partial_sums(weights, np.stack([row.retarded, row.lesser], axis=1)))


def test_nan_survives_a_sum():
    assert np.isnan(partial_sums(np.ones(2), np.array([[np.nan], [1.0]])).sum())
