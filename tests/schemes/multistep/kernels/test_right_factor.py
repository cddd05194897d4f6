"""Products with a factor in strips, against `@`."""

from unittest import mock

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hpcnegf.numerics.planes import split
from hpcnegf.parallel import threads
from hpcnegf.schemes.multistep.solvers import right_factor
from tests.two_time import random_complex


@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(*3 * [st.integers(1, 50)]),
    below=st.none() | st.integers(0, 3),
    left_count=st.sampled_from([1, 2]),
    budget=st.sampled_from([1, 3]),
)
def test_any_corner_of_the_factor(seed, shape, below, left_count, budget):
    rng, (rows, height, width) = np.random.default_rng(seed), shape
    matrix = np.triu(random_complex(rng, 2, height, width), -(height if below is None else below))
    factor = right_factor.RightFactor(2, height, width, below)
    row, column = int(rng.integers(height)), int(rng.integers(width))
    factor.write(0, 0, matrix[:, :row])
    factor.write(row, column, matrix[:, row:, column:])
    factor.write(row, 0, matrix[:, row:, :column])

    depth = rng.integers(height - row + 1)
    left = random_complex(rng, left_count, rows, depth + 2)
    out = random_complex(rng, 2, rows, width - column)
    expected = out + left[..., 2:] @ matrix[:, row : row + depth, column:]
    with (
        mock.patch.object(threads, "budget", lambda: budget),
        mock.patch.object(threads, "_WORTH_THREADS", 0),
    ):
        factor.add_product(out, split(left)[..., 2:], row, column)
    np.testing.assert_allclose(out, expected, rtol=0, atol=1e-12)
