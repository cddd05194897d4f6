import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hpcnegf import Grid, Slice, Window
from hpcnegf.greens.two_time import store_of
from hpcnegf.schemes.multistep.kernels.diagonals import add_probed_lesser
from hpcnegf.schemes.multistep.kernels.tiles import LESSER


@given(
    memory=st.integers(1, 30),
    unused=st.integers(0, 9),
    start=st.integers(-20, 20),
    size=st.integers(1, 2),
)
def test_the_sum_by_tiles_is_the_plain_double_sum(memory, unused, start, size):
    random, grid = np.random.default_rng(memory), Grid(0.1)
    G = Window(grid, memory, size=size, batch=2, newest=start)
    newest, lesser = start + 2 * memory + 3, {}
    for step in range(start + 1, newest + 1):
        R, lesser[step] = random.normal(size=(2, 2, memory + 1, size, size, 2)) @ [1, 1j]
        G[step] = Slice(grid, step, retarded=R, lesser=lesser[step])
    envelope = random.uniform(size=max(memory + 1 - unused, 1))
    expected = np.zeros((2, len(envelope)), complex)
    for a, b in zip(*np.triu_indices(len(envelope)), strict=True):
        trace = np.einsum("kii->k", lesser[newest - a][:, b - a])
        expected[:, b - a] += envelope[a] * envelope[b] * trace
    found = np.zeros_like(expected)
    add_probed_lesser(store_of(G).tiles, newest, envelope, found, LESSER)
    assert_allclose(found, expected, 0, 1e-13)
