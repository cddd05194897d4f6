"""All steps at once against one step after the other, on random numbers."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcnegf as negf
from hpcnegf.arrays import dagger
from hpcnegf.greens.slice import parts_of
from hpcnegf.greens.two_time import function_of, store_of
from hpcnegf.parallel import threads
from hpcnegf.schemes.multistep.solvers import dyson, matrices
from tests.two_time import largest_distance, random_complex, random_hermitian


class Case:
    def __init__(self, seed, order, size, extra, axis, statistics, batches, panel):
        self.rng, self.size, self.statistics = np.random.default_rng(seed), size, statistics
        self.grid, self.steps = negf.Grid(0.03, order=order, **axis), order + extra
        self.batches, self.panel = batches, panel

    def empty(self, batch):
        options = {"size": self.size, "statistics": self.statistics, "batch": batch}
        return negf.ContourFunction(self.grid, self.steps, **options)

    def random(self, batch, hermitian=True):
        """Unrelated numbers, but for the symmetry at equal times."""
        G = self.empty(batch)
        for step in store_of(G).branches():
            parts, other = (
                {n: 0.3 * random_complex(self.rng, *p.shape) for n, p in parts_of(G[step]).items()}
                for _ in range(2)
            )
            other = parts if hermitian else other
            for name in set(parts) & {"retarded", "lesser"}:
                equal_times = parts[name][..., 0, :, :] - dagger(other[name][..., 0, :, :])
                parts[name][..., 0, :, :] = equal_times
                other[name][..., 0, :, :] = -dagger(equal_times)
            options = {"grid": self.grid, "step": step, "statistics": self.statistics}
            conjugate = None if hermitian else negf.Slice(**options, **other)
            G[step] = negf.Slice(**options, **parts, conjugate=conjugate)
        return G

    def in_small_pieces(self, work):
        with (
            mock.patch.object(matrices, "_PANEL_ROWS", self.panel),
            mock.patch.object(matrices, "_SLAB_NUMBERS", 3000),
            mock.patch.object(dyson, "_SHORT", 0),
        ):
            return work()

    def compare(self, solve):
        whole = self.random(self.batches[0])
        stepped = whole.copy()
        self.in_small_pieces(lambda: solve(whole, None))
        for step in store_of(stepped).branches():
            solve(stepped, step)
        assert largest_distance(whole, stepped) < 1e-10


cases = given(
    case=st.builds(
        Case,
        seed=st.integers(0, 2**32),
        order=st.integers(1, 5),
        size=st.integers(1, 3),
        extra=st.integers(0, 30),
        axis=st.sampled_from([{}, {"beta": 0.4, "ntau": 13}, {"beta": 0.4, "cutoff": 5.0}]),
        statistics=st.sampled_from([negf.FERMION, negf.BOSON]),
        batches=st.sampled_from([(None, None), (3, None), (3, 3)]),
        panel=st.integers(1, 40),
    )
)


@cases
def test_dyson(case):
    sigma = case.random(case.batches[1])
    a = np.array([random_hermitian(case.rng, case.size) for _ in range(3)])
    a = 4 * np.eye(case.size) + (a if case.batches[0] else a[0])
    b, metric = random_hermitian(case.rng, case.size), np.diag([1.0, -1.0, 1.0][: case.size])
    case.compare(lambda G, n: negf.dyson(G, lambda t: a + t * b, sigma, n, mu=0.37, metric=metric))


@cases
def test_vie2(case):
    F, Q = case.random(case.batches[1], hermitian=False), case.random(case.batches[0])
    case.compare(lambda G, step: negf.vie2(G, F, Q, step))


@pytest.mark.parametrize("swap", [False, True])
@cases
def test_convolution(swap, case):
    A, B = (case.random(batch, hermitian=False) for batch in case.batches[:: -1 if swap else 1])
    a = random_complex(case.rng, case.size, case.size)
    f = (lambda t: a + t * a.T) if swap else None
    whole = case.in_small_pieces(lambda: negf.convolve(A, B, between=f))
    stepped = case.empty(case.batches[0])
    for step in store_of(stepped).branches():
        stepped[step] = negf.convolve(A, B, step, between=f)
    assert largest_distance(whole, stepped) < 1e-10
    assert (
        largest_distance(*(function_of(store_of(G).conjugate, type(G)) for G in (whole, stepped)))
        < 1e-10
    )


def test_threads_change_no_bit_of_a_convolution(monkeypatch):
    case = Case(3, 5, 2, 70, {"beta": 0.4, "ntau": 21}, negf.BOSON, (3, None), 8)
    A, B, results = case.random(3), case.random(None), []
    for count in (1, 4):
        monkeypatch.setattr(threads, "budget", lambda count=count: count)
        results.append(negf.convolve(A, B, hermitian=True))
    assert largest_distance(*results) == 0


@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
@pytest.mark.slow
def test_windows_that_still_reach_zero_are_whole_factors(dtype):
    case = Case(4, 5, 2, 14, {"beta": 0.4, "ntau": 13}, negf.FERMION, (None, None), 8)
    factors = case.random(None), case.random(None, hermitian=False)
    windows = [negf.Window(case.grid, memory, size=2, dtype=dtype) for memory in (19, 45)]
    for window, factor in zip(windows, factors, strict=True):
        for step in store_of(factor).branches():
            window[step] = factor[step]
    error = largest_distance(negf.convolve(*windows), negf.convolve(*factors))
    assert error <= (0 if dtype is np.complex128 else 1e-6)


def test_a_hermitian_convolution_has_no_conjugate():
    case = Case(1, 3, 2, 9, {"beta": 2.0}, negf.FERMION, (None, None), 8)
    A, B = case.random(None), case.random(None)
    half = negf.convolve(A, B, hermitian=True)
    assert half.is_hermitian
    assert largest_distance(half, negf.convolve(A, B)) == 0
    row = negf.convolve(A, B, 7, hermitian=True)
    assert negf.distance(row, row.conjugate) == 0


def test_a_whole_convolution_needs_whole_factors():
    grid = negf.Grid(0.03)
    with pytest.raises(negf.InputError, match="last step: 9 against 12"):
        negf.convolve(negf.ContourFunction(grid, 9), negf.ContourFunction(grid, 12))
    with pytest.raises(negf.InputError, match="Say which step"):
        negf.convolve(*2 * [negf.Window(grid, 12, newest=30)])


def test_a_short_batch_is_solved_step_by_step():
    case = Case(2, 4, 2, 13, {"beta": 0.4, "ntau": 13}, negf.FERMION, (3, None), 8)
    F, Q, short = case.random(None), case.random(3), case.empty(3)
    negf.vie2(short, F, Q)
    whole = case.empty(3)
    case.in_small_pieces(lambda: negf.vie2(whole, F, Q))
    assert largest_distance(short, whole) < 1e-10
