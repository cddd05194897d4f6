import json

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import hpcnegf as negf
from hpcnegf import steady
from hpcnegf.numerics.fourier import CubicRule
from hpcnegf.numerics.lehmann_axis import LehmannAxis
from hpcnegf.parallel.blas import serial_libraries
from tests.launching import python


@pytest.fixture(autouse=True)
def _two_threads():
    with threadpool_limits(2):
        yield


def counts():
    return {library["num_threads"] for library in threadpool_info()}


def test_the_limit_lasts_until_the_outermost_block_ends():
    with serial_libraries():
        with serial_libraries():
            pass
        meanwhile = counts()
    assert (meanwhile, counts()) == ({1}, {2})


def test_a_library_that_is_loaded_later_is_limited_too():
    script = """
import os, numpy, threadpoolctl
from hpcnegf.parallel.blas import serial_libraries
threadpoolctl.threadpool_limits(2)
counts = lambda: list({library["num_threads"] for library in threadpoolctl.threadpool_info()})
with serial_libraries():
    import scipy.linalg
    within = counts()
print([within, counts(), int(os.environ["OPENBLAS_NUM_THREADS"])])
"""
    printed = python("-c", script, env={"OPENBLAS_NUM_THREADS": "2"}).stdout
    assert json.loads(printed) == [[1], [2], 2]


def used_axis(beta, cutoff):
    axis = LehmannAxis(beta, cutoff)
    a = np.cos(axis.nodes)[:, None, None]
    axis.weigh(a), axis.convolve(a, a, -1)
    return lambda: [axis.weigh(a), axis.convolve(a, a, -1)]


def used_rule():
    rule, values = CubicRule(2**15, 0.1, 1), np.cos(np.arange(2**14))[:, None, None]
    rule.half_axis(values, values)
    return lambda: rule.half_axis(values, values)


@pytest.mark.parametrize("use", [lambda: used_axis(10, 20), lambda: used_axis(100, 50), used_rule])
def test_cached_tables_do_not_depend_on_the_threads_of_their_first_use(use):
    threaded = use()
    with serial_libraries():
        np.testing.assert_array_equal(threaded(), use()())


@pytest.mark.filterwarnings("ignore::hpcnegf.errors.AccuracyWarning")
@pytest.mark.parametrize(
    "solve",
    [
        lambda grid, **model: steady.dmft(negf.Lattice.bethe_closed_form(), grid, **model),
        lambda grid, **model: steady.anderson(grid, bias=0.5, **model),
    ],
)
def test_a_steady_state_is_solved_on_one_thread_of_blas(solve):
    seen = set()

    def self_energy(G, U):
        seen.update(counts())
        return 0.1 * G

    solve(steady.SteadyGrid(512, 0.1), U=1.0, beta=2.0, self_energy=self_energy)
    assert (seen, counts()) == ({1}, {2})
