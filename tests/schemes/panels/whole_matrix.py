"""The slow twin of the solvers: Keldysh's algebra on matrices over all nodes at once."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre, legendre


class Function(NamedTuple):
    spectral: np.ndarray
    lesser: np.ndarray


class WholeMatrix:
    """An index is (node, orbital)."""

    def __init__(self, edges, nodes, size):
        x, w = legendre.leggauss(nodes)
        lagrange = [Legendre.fit(x, unit, nodes - 1, domain=[-1, 1]) for unit in np.eye(nodes)]
        within = np.array([f.integ(lbnd=-1)(x) for f in lagrange]).T / w
        count, orbitals = len(edges) - 1, np.ones((size, size))
        theta = np.kron(np.tri(count, k=-1), np.ones((nodes, nodes)))
        self.theta = np.kron(theta + np.kron(np.eye(count), within), orbitals)
        self.times = np.concatenate([a + (b - a) * (x + 1) / 2 for a, b in pairwise(edges)])
        self.W = np.diag(np.outer(np.diff(edges), w / 2).repeat(size))
        self.one, self.size = np.eye(len(self.W)), size

    def diagonal(self, f):
        blocks = np.einsum("ij,iab->iajb", np.eye(len(self.times)), [f(t) for t in self.times])
        return blocks.reshape(self.W.shape)

    def retarded(self, X):
        return self.theta * X.spectral

    def advanced(self, X):
        return (self.theta - 1) * X.spectral

    def dyson(self, H, sigma, metric, initial):
        """`initial` is G^<(0, 0)."""
        W, count = self.W, len(self.times)
        eta = np.kron(np.eye(count), metric)
        step = self.theta * np.kron(np.ones((count, count)), np.eye(self.size))
        K = np.linalg.inv(
            self.one + 1j * step @ W @ eta @ (self.diagonal(H) + self.retarded(sigma) @ W)
        )
        u, R = K @ np.tile(np.eye(self.size), (count, 1)), -1j * K @ step @ eta
        A = R.conj().T
        return Function(R - A, u @ initial @ u.conj().T + R @ W @ sigma.lesser @ W @ A)

    def vie2(self, F, Q):
        M = np.linalg.inv(self.one + self.retarded(F) @ self.W)
        return Function(*(M @ part @ M.conj().T for part in Q))

    def convolve(self, A, B):
        left, right = self.retarded(A) @ self.W, self.W @ self.advanced(B)
        return Function(*(left @ b + a @ right for a, b in zip(A, B, strict=True)))
