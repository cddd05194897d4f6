"""Random two-time functions, and problems with exact solutions."""

import numpy as np

import hpcnegf as negf
from hpcnegf.arrays import dagger
from hpcnegf.greens.slice import parts_of
from hpcnegf.greens.two_time import store_of


def random_complex(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def random_hermitian(rng, size):
    matrix = random_complex(rng, size, size) / np.sqrt(8 * size)
    return matrix + dagger(matrix)


def held_steps(G):
    return range(store_of(G).oldest, store_of(G).newest + 1)


def fill_randomly(rng, G, hermitian=True):
    """Unrelated numbers in every entry, so that no wrong index or weight can hide."""
    batch = () if G.batch is None else (G.batch,)

    def one(step, conjugate=None):
        shape = (*batch, store_of(G).lags(step), G.size, G.size)
        parts = {"retarded": random_complex(rng, *shape), "lesser": random_complex(rng, *shape)}
        return negf.Slice(G.grid, step, statistics=G.statistics, conjugate=conjugate, **parts)

    for step in held_steps(G):
        G[step] = one(step, None if hermitian else one(step))
    return G


class ByLags:
    """X(a, b) at the steps (n − a, n − b), continued across the diagonal by symmetry."""

    def __init__(self, G, n, conjugate=False):
        self.slices = {n - step: G[step] for step in held_steps(G) if step <= n}
        if conjugate:
            self.slices = {age: row.conjugate for age, row in self.slices.items()}

    def _at(self, name, a, b):
        if a <= b:
            return getattr(self.slices[a], name)[b - a]
        return -dagger(getattr(self.slices[b].conjugate, name)[a - b])

    def R(self, a, b):
        return self._at("retarded", a, b)

    def L(self, a, b):
        return self._at("lesser", a, b)


def largest_distance(A, B):
    """Over all that the window or contour function A holds; B may hold more."""
    steps = list(held_steps(A)) + ([] if store_of(A).matsubara is None else [negf.MATSUBARA])
    errors = []
    for step in steps:
        a, b = parts_of(A[step]), parts_of(B[step])
        errors += [
            np.abs(part - b[name][..., : part.shape[-3], :, :]).max() for name, part in a.items()
        ]
    return np.max(errors)


class Embedding:
    """d levels coupled to d others by V(t), all time-dependent, complex and non-commuting.

    With `pulse`, V is a Gaussian around t = 5, so that kernels have died out within a lag of 4.
    """

    MU = -0.3

    def __init__(self, size, statistics, pulse=False, seed=1):
        rng = np.random.default_rng(seed)
        self.size, self.statistics, self.pulse = size, statistics, pulse
        self._parts = [random_hermitian(rng, size) for _ in range(6)]
        self._couplings = 0.8 * random_complex(rng, 2, size, size) / np.sqrt(size)
        self._offset = (3.0 if statistics == negf.BOSON else 0.0) * np.eye(size)

    def H(self, t):
        return self._offset + self._parts[0] + np.sin(1.3 * t) * self._parts[1]

    def H_bath(self, t):
        return self._offset + self._parts[2] + np.cos(0.7 * t) * self._parts[3]

    def V(self, t):
        envelope = np.exp(-(((t - 5) / 0.55) ** 2)) if self.pulse else 1.0
        return envelope * (self._couplings[0] + np.sin(0.9 * t) * self._couplings[1])

    def f(self, t):
        return self._parts[4] + np.cos(1.1 * t) * self._parts[5]

    def free(self, grid, steps, H):
        G = negf.ContourFunction(grid, steps, size=len(H(0.0)), statistics=self.statistics)
        negf.set_free(G, H, mu=self.MU)
        return G

    def mapped(self, G, transform):
        result = negf.ContourFunction(G.grid, G.steps, size=self.size, statistics=self.statistics)
        for step in [negf.MATSUBARA, *held_steps(G)]:
            result[step] = transform(G[step])
        return result

    def sandwiched(self, grid, steps, H):
        V = negf.TimeFunction(grid, self.V)
        return self.mapped(self.free(grid, steps, H), lambda g: (V * g * V.conjugate).hermitian())

    def sigma(self, grid, steps):
        return self.sandwiched(grid, steps, self.H_bath)

    def green(self, grid, steps):
        """The solution of the Dyson equation with H and sigma."""

        def whole(t):
            return np.block([[self.H(t), self.V(t)], [dagger(self.V(t)), self.H_bath(t)]])

        block = range(self.size)
        return self.mapped(self.free(grid, steps, whole), lambda g: g.element(block, block))

    def screened(self, grid, steps):
        """The X for which X = sigma + sigma∗f∗X."""
        return self.sandwiched(
            grid, steps, lambda t: self.H_bath(t) + dagger(self.V(t)) @ self.f(t) @ self.V(t)
        )
