"""The solvers on unequal panels, against their whole-matrix form and against exact solutions."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import expm

import hpcnegf as negf
from hpcnegf import BOSON, FERMION, MATSUBARA
from hpcnegf.greens.slice import parts_of
from hpcnegf.greens.two_time import TwoTimeFunction, store_of
from hpcnegf.schemes.panels.gauss import NODES
from hpcnegf.schemes.panels.grid import PanelGrid
from hpcnegf.schemes.panels.layout import Rows, to_rows
from hpcnegf.schemes.panels.store import PanelStore
from hpcnegf.schemes.panels.timeline import Panel, Ring
from tests.schemes.panels.whole_matrix import Function, WholeMatrix

EDGES = [0.0, 0.9, 1.3, 2.4, 2.45, 3.2]
BETA, MU = 2.3, -0.2


class Bench:
    def __init__(self, size, statistics):
        self.ring, self.size, self.statistics, self.stores = Ring(), size, statistics, []
        self.grid = PanelGrid(self.ring, BETA, 20.0)

    def function(self, batch=None):
        self.stores.append(PanelStore(self.grid, self.ring, self.size, self.statistics, batch))
        return TwoTimeFunction(self.stores[-1])

    def panels(self, kept=99):
        """Each is first opened with another length, as if that had been rejected."""
        for number, (start, end) in enumerate(pairwise(EDGES)):
            for panel in Panel(number, start, end + 0.3), Panel(number, start, end):
                self.ring.open(panel, kept)
                for store in self.stores:
                    store.open()
                yield panel
            for store in self.stores:
                store.commit()

    def newest(self, whole):
        """The rows of a whole matrix that the window has for its newest panel."""
        q, first, last = NODES * self.size, self.ring.panels[0].number, self.ring.panels[-1].number
        return whole[last * q : (last + 1) * q, first * q : (last + 1) * q]


def hermitian(rng, size):
    matrix = rng.normal(size=(size, size, 2)) @ [1, 1j]
    return (matrix + matrix.conj().T) / (2 * np.sqrt(size))


def random_kernel(rng, size, kept):
    panel = np.arange(len(EDGES) - 1).repeat(NODES * size)
    is_near = np.abs(np.subtract.outer(panel, panel)) <= kept
    return Function(*(3j * hermitian(rng, len(panel)) * is_near for _ in range(2)))


@pytest.mark.parametrize("kept", [99, 2], ids=["whole", "cut off"])
@pytest.mark.parametrize(
    ("size", "statistics", "metric"),
    [(1, FERMION, None), (3, FERMION, None), (2, BOSON, None), (2, BOSON, negf.PHONON_METRIC)],
)
def test_the_solvers_are_their_whole_matrix_forms(size, statistics, metric, kept):
    rng = np.random.default_rng(size)
    bench, twin = Bench(size, statistics), WholeMatrix(EDGES, NODES, size)
    H0, H1, U0, U1 = (hermitian(rng, size) for _ in range(4))
    H0 = 0.4 * H0 + 1.7 * np.eye(size)

    def H(t):
        return H0 + np.sin(1.3 * t) * H1

    def U(t):
        return 0.3 * (U0 + t * U1)

    G, sigma, F, X = (bench.function() for _ in range(4))
    negf.dyson(G, H, sigma, MATSUBARA, metric=metric)
    for store in bench.stores:
        store.drop_mixed()
    initial = 1j * statistics * G[MATSUBARA].matsubara[-1]
    S = random_kernel(rng, size, kept)
    SU = Function(*(part @ twin.diagonal(U) for part in S))
    solved = twin.dyson(H, S, np.eye(size) if metric is None else metric, initial)
    expected = [solved, twin.vie2(SU, S), twin.convolve(SU, solved), twin.convolve(S, SU)]
    for panel in bench.panels(kept):
        store_of(sigma).write_rows(Rows(*(bench.newest(part)[None] for part in S), None))
        F[panel] = sigma[panel] * negf.TimeFunction(bench.grid, U)
        negf.dyson(G, H, sigma, panel, metric=metric)
        negf.vie2(X, F, sigma, panel)
        products = negf.convolve(sigma, G, panel, between=U), negf.convolve(sigma, F, panel)
        if panel.end not in EDGES:
            continue
        for found, whole in zip([G[panel], X[panel], *products], expected, strict=True):
            for rows, part in zip(to_rows(parts_of(found)), whole, strict=False):
                np.testing.assert_allclose(rows[0], bench.newest(part), rtol=0, atol=1e-11)
        rho = negf.convolution_density_matrix(F, G, panel)
        np.testing.assert_allclose(rho, products[0].density_matrix(), rtol=0, atol=1e-12)


def exact(bench, panel, before, after, orbitals):
    """The components of a block of the free function, quenched from one Hamiltonian to another."""
    one, xi, span = np.eye(len(before)), bench.statistics, bench.ring.span
    before, after = before - MU * one, after - MU * one
    n = np.linalg.inv(expm(BETA * before) - xi * one)
    evolution = np.array([expm(-1j * after * t) for t in span.times])
    first, second = evolution[-NODES:, None], evolution[span.order].conj().swapaxes(-1, -2)
    thermal = np.array([expm(tau * before) @ n for tau in bench.grid.tau])
    parts = {
        "retarded": -1j * first @ second,
        "lesser": -1j * xi * first @ n @ second,
        "mixed": -1j * xi * first @ thermal,
    }
    return {name: part[..., orbitals, orbitals] for name, part in parts.items()}


@pytest.mark.parametrize("statistics", [FERMION, BOSON])
def test_levels_coupled_to_a_bath_follow_the_exact_solution(statistics):
    """G is found as g + g∗Σ∗G too, whose kernel is itself a convolution."""
    rng, bench = np.random.default_rng(5), Bench(2, statistics)
    before, after = (0.7 * hermitian(rng, 4) + 1.4 * np.eye(4) for _ in range(2))
    own, other = slice(2), slice(2, 4)

    def block(rows, columns):
        return negf.TimeFunction(bench.grid, after[rows, columns], initial=before[rows, columns])

    bath, free, sigma, G, F, again = (bench.function() for _ in range(6))
    V = block(own, other)

    def solve(step):
        negf.set_free(bath, block(other, other), step, mu=MU)
        negf.set_free(free, block(own, own), step, mu=MU)
        sigma[step] = (V * bath[step] * V.conjugate).hermitian()
        negf.dyson(G, block(own, own), sigma, step, mu=MU)
        F[step] = -negf.convolve(free, sigma, step)
        negf.vie2(again, F, free, step)
        return G[step], again[step], free[step] - negf.convolve(F, G, step)

    solve(MATSUBARA)
    for panel in bench.panels():
        solutions, expected = solve(panel), exact(bench, panel, before, after, own)
        for found in solutions:
            for name, part in expected.items():
                np.testing.assert_allclose(parts_of(found)[name], part, rtol=0, atol=1e-12)


def test_a_function_that_lost_its_symmetry_early_can_drop_the_imaginary_branch():
    bench = Bench(2, FERMION)
    g, F, matrix = bench.function(), bench.function(), np.array([[0.3, 1j], [0.2, -0.7]])
    negf.set_free(g, np.diag([0.4, -0.9]), MATSUBARA)
    F[MATSUBARA] = matrix * g[MATSUBARA]
    for store in bench.stores:
        store.drop_mixed()
    panel = next(bench.panels())
    negf.set_free(g, np.diag([0.4, -0.9]), panel)
    F[panel] = matrix * g[panel]
    assert negf.distance(F[panel].conjugate, g[panel] * matrix.conj().T) < 1e-15
