import numba
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from hpcnegf.parallel import threads
from hpcnegf.schemes.panels import kernel
from hpcnegf.schemes.panels.compiling import load_kernels
from hpcnegf.schemes.panels.loops.packed import empty_tiles, pack, unpack
from hpcnegf.schemes.panels.loops.products import product_loop
from tests.launching import python
from tests.schemes.panels import slow_kernel

seeded = settings(max_examples=40, phases=[Phase.generate])
seeds = st.integers(0, 2**32)
nodes_and_orbitals = st.sampled_from([(16, 1), (16, 2), (16, 3), (8, 1), (8, 3), (4, 2), (8, 9)])


def noise(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def awkward(rng, *shape):
    """Complex or real, in one of three layouts, and perhaps read-only."""
    layouts = [noise(rng, *shape), noise(rng, *shape[::-1]).T, noise(rng, *shape, 2)[::-1, ..., 0]]
    array = layouts[rng.integers(3)]
    array = array.real if rng.random() < 0.1 else array
    array.flags.writeable = rng.random() < 0.5
    return array


def shared_or_not(rng, count, *shape):
    return awkward(rng, rng.choice([1, count]), *shape)


def window(rng, p, d, panels, count):
    """The arguments of `solve_rows`, with the tiles in any order and two places to spare."""
    q, n, used = p * d, p * d * panels, panels * (panels + 1) // 2
    places = np.full((panels, panels), -1)
    places[np.tril_indices(panels)] = rng.permutation(used + 2)[:used]
    return {
        "tiles": noise(rng, used + 2, count, 2, q, q),
        "places": places,
        "inverse": shared_or_not(rng, count, q, q),
        "kernel": shared_or_not(rng, count, 2, q, n),
        "entry": awkward(rng, q, d),
        "edge": shared_or_not(rng, count, 2, d, n - q),
        "corner": shared_or_not(rng, count, d, d),
        "retarded_source": shared_or_not(rng, count, q, rng.choice([q, n])),
        "lesser_source": shared_or_not(rng, count, q, rng.choice([0, n + d])),
    }


def assert_close(actual, expected, tolerance=1e-13):
    """Each matrix on its own scale."""
    assert actual.shape == expected.shape
    scale = np.abs(expected).max(axis=(-1, -2), keepdims=True)
    assert (np.abs(actual - expected) <= tolerance * scale).all()


@seeded
@given(seeds, nodes_and_orbitals, st.integers(1, 5), st.integers(0, 3))
def test_rows_are_those_of_the_twin(seed, sizes, panels, count):
    arguments = window(np.random.default_rng(seed), *sizes, panels, count)
    tiles = arguments.pop("tiles")
    expected = tiles.copy()
    tiles[arguments["places"][-1]] = np.nan
    assert_close(
        kernel.solve_rows(tiles, **arguments), slow_kernel.solve_rows(expected, **arguments)
    )
    assert_close(tiles, expected)


def assert_as_the_twin(arguments, **options):
    tiles = arguments.pop("tiles")
    expected = tiles.copy()
    found = kernel.solve_rows(tiles, **arguments, **options)
    assert_close(found, slow_kernel.solve_rows(expected, **arguments))
    assert_close(tiles, expected)


@settings(max_examples=12)
@given(seeds, st.sampled_from([(16, 1), (16, 2), (8, 3), (4, 2)]), st.integers(1, 4))
def test_a_kernel_that_is_diagonal_or_zero_takes_the_short_way(seed, sizes, panels):
    rng, (p, d) = np.random.default_rng(seed), sizes
    arguments = window(rng, p, d, panels, 2)
    pattern = np.tile(np.diag(rng.random(d) < 0.7), (p, p * panels))
    assert_as_the_twin(arguments | {"kernel": arguments["kernel"][:1] * pattern})


@settings(max_examples=6)
@given(seeds, st.integers(1, 4))
def test_half_of_the_columns_give_the_history_of_a_paired_function(seed, panels):
    def paired(pair, spectral=lambda R: R):
        """[..., R or L, :, :] with J R = −R and J L = L + R, where J X = σ_y X* σ_y."""
        left, right = (np.kron(np.eye(n // 2), [[0, -1j], [1j, 0]]) for n in pair.shape[-2:])
        R, K = (
            pair[..., i, :, :] + s * left @ pair[..., i, :, :].conj() @ right
            for i, s in enumerate((-1, 1))
        )
        return np.stack([R, (K - spectral(R)) / 2], axis=-3)

    arguments = window(np.random.default_rng(seed), 16, 2, panels, 2)
    tiles, diagonal = paired(arguments["tiles"]), arguments["places"].diagonal()
    tiles[diagonal] = paired(arguments["tiles"][diagonal], lambda R: R - R.conj().mT)
    given = {"tiles": tiles, "kernel": paired(arguments["kernel"])}
    assert_as_the_twin(arguments | given, is_paired=True)


@seeded
@given(seeds, nodes_and_orbitals, st.integers(0, 3))
def test_inverses_are_those_of_the_twin(seed, sizes, count):
    rng, (p, d) = np.random.default_rng(seed), sizes
    base, local = shared_or_not(rng, count, p * d, p * d), shared_or_not(rng, count, p, d, d)
    assert_close(kernel.invert(base, local, count), slow_kernel.invert(base, local, count), 1e-11)


@seeded
@given(seeds, st.sampled_from([8, 16, 24]), st.integers(1, 5), st.integers(0, 9))
def test_weighted_rows_are_those_of_the_twin(seed, q, panels, count):
    rng = np.random.default_rng(seed)
    arguments = noise(rng, 7, count, 2, q, q), rng.permutation(7)[:panels], awkward(rng, count).real
    assert_close(kernel.weighted_rows(*arguments), slow_kernel.weighted_rows(*arguments))


def test_a_matrix_with_an_empty_diagonal_is_inverted():
    shift = np.roll(np.eye(16), 3, axis=0)[None]
    assert (kernel.invert(2j * shift, np.zeros((1, 16, 1, 1)), 1) == -0.5j * shift.mT).all()


@pytest.mark.parametrize("entry", [1.0, np.nan, np.inf])
def test_a_singular_or_infinite_matrix_spoils_only_its_own_inverse(entry):
    local = np.zeros((3, 16, 1, 1))
    local[1, 5] = entry
    inverse = kernel.invert(np.eye(16)[None], local, 3)
    assert np.isfinite(inverse).all(axis=(1, 2)).tolist() == [True, False, True]


def test_an_array_of_the_wrong_shape_is_refused():
    arguments = window(np.random.default_rng(0), 16, 1, 3, 2)
    with pytest.raises(ValueError, match=r"Expected \(2, 1, 32\) for 1 or 2 functions"):
        kernel.solve_rows(**arguments | {"edge": np.zeros((2, 2, 1, 16))})


@pytest.mark.parametrize("adjoint", [False, True])
def test_the_register_block_of_avx512_is_right_on_any_machine(adjoint):
    loop = product_loop(8, adjoint=adjoint)

    @numba.njit
    def multiply(result, left, right, work):
        pack(work[0], result, 0, 1.0)
        pack(work[1], left, 0, 1.0)
        loop(work[0], work[1], right, right.ctypes.data)
        unpack(result, work[0])

    rng = np.random.default_rng(0)
    for inner, width in [(24, 24), (3, 24), (24, 3), (24, 11)]:
        total, left, right = noise(rng, 24, width), noise(rng, 24, inner), noise(rng, inner, width)
        expected = total + left @ right
        multiply(total, left, -right.conj().T.copy() if adjoint else right, empty_tiles(24, 2))
        assert_close(total, expected)


def test_any_number_of_threads_gives_the_same_bits(monkeypatch):
    def results(count):
        monkeypatch.setattr(threads, "budget", lambda: count)
        monkeypatch.setattr(threads, "worth_using", lambda _: count)
        rng = np.random.default_rng(0)
        arguments = window(rng, 16, 1, 4, 11)
        arguments["inverse"] = kernel.invert(noise(rng, 1, 16, 16), noise(rng, 11, 16, 1, 1), 11)
        at_edge, tiles = kernel.solve_rows(**arguments), arguments["tiles"]
        sums = kernel.weighted_rows(tiles, arguments["places"][-1], rng.random(11))
        return [array.tobytes() for array in (arguments["inverse"], at_edge, tiles, sums)]

    assert results(1) == results(2) == results(3)


LATER_RUN = """
import sys, numpy
from hpcnegf.schemes.panels import compiling, kernel

assert compiling.is_warm()
compiling.load_kernels()
print(kernel.invert(4 * numpy.eye(8)[None], numpy.zeros((1, 8, 1, 1)), 1)[0, 0, 0].real)
print([name for name in sys.modules if "multistep" in name or "scipy.linalg" in name])
"""


def test_a_later_run_loads_the_kernels_and_little_else():
    load_kernels()
    assert python("-c", LATER_RUN).stdout.split() == ["0.25", "[]"]
