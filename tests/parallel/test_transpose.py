"""The all-to-all, and the way to real space that is built on it."""

import errno
import itertools
import os
import sys
from contextlib import nullcontext

import numpy as np
import pytest

from hpcnegf.greens import zone
from hpcnegf.parallel import shared_memory, threads, transpose, world
from tests.launching import python

BEYOND_2_GIB = """
import numpy as np
from hpcnegf.parallel import transpose, world

ranks, half = world(), 2**27 + 3
# Zeros take no memory until they are written to.
mine, marks = np.zeros((1 - ranks.rank, 2 * half), complex), np.arange(5, 2 * half, 1_000_003)
mine[:, marks], mine[:, -1] = marks, -1
total = 0
for one in transpose.rounds(1, 2 * half, transpose.round_bytes(2, 1) // 16):
    one.forward(mine, held := np.empty((1, len(one.columns)), complex))
    total += held.real.sum()
assert ranks.sum(np.array([total])) == marks.sum() - 1

sent, received = np.array([[0, half], [0, 0]]), np.array([[0, 0], [half, 0]])
message = np.zeros(half * ranks.rank, complex)
ranks.all_to_all(mine[:, half:].ravel(), sent[ranks.rank], message, received[ranks.rank])
if ranks.rank:
    late = marks[marks >= half]
    assert message.nbytes > 2**31 and message[-1] == -1 and (message[late - half] == late).all()
"""


def noise(*shape):
    """The same on all ranks."""
    return np.random.default_rng(shape).normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.mpi
def test_each_column_visits_one_rank_and_comes_back():
    """Also with fewer rows or columns than ranks."""
    for rows, columns, width in itertools.product((1, 2, 7), (0, 1, 5, 13), (1, 3, 20)):
        whole, visits = noise(rows, columns, 2), np.zeros(columns)
        mine = whole[world().share(rows)]
        returned = np.zeros_like(mine)
        for one in transpose.rounds(rows, columns, width):
            held = np.zeros((rows, len(one.columns), 2), complex)
            one.forward(mine, held)
            assert len(one.columns) <= width
            assert np.array_equal(held, whole[:, one.columns])
            one.back(2 * held, returned)
            visits[one.columns] += 1
        assert np.array_equal(returned, 2 * mine)
        assert (world().sum(visits) == 1).all()


@pytest.mark.mpi
@pytest.mark.parametrize("shape", [(2,), (5, 4), (3, 4, 2)], ids=str)
@pytest.mark.parametrize("nodes", ["one", "two", "one without room"])
def test_an_array_beyond_the_limit_of_a_message_goes_in_rounds(shape, nodes, monkeypatch):
    """The limit is lowered from megabytes. No message may pass it, as none may pass 2 GiB."""
    limit, points, sizes, send = 4096, np.prod(shape), [], world().all_to_all

    def noting(values, sent, out, received):
        sizes.append(max(values.nbytes, out.nbytes))
        send(values, sent, out, received)

    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    if nodes == "two" and world().rank == 1:
        monkeypatch.setattr(shared_memory, "DIRECTORY", shared_memory.DIRECTORY / "elsewhere")
    if nodes == "one without room" and world().is_root:
        monkeypatch.setattr(os, "posix_fallocate", refuse, raising=False)
    monkeypatch.setattr(world(), "all_to_all", noting)
    monkeypatch.setattr(threads, "budget", lambda: 2)
    monkeypatch.setattr(threads, "worth_using", lambda _: 2)
    monkeypatch.setattr(transpose, "THREAD_BYTES", limit // 4)
    monkeypatch.setattr(transpose, "MESSAGE_BYTES", 0)
    monkeypatch.setattr(zone, "_CHUNK", 8)
    grid, weights = zone.Zone(shape, np.arange(points)), np.arange(601.0)[:, None]
    a, b = noise(2, points, 601, 2)

    def rule(on_sites, columns):
        return [weights[columns] * on_sites[0] * on_sites[1]]

    (found,) = grid.through_space([a[grid.mine], b[grid.mine]], rule, factor=2j)
    axes = range(len(shape))
    x, y = (np.fft.ifftn(values.reshape(*shape, 601, 2), axes=axes) for values in (a, b))
    expected = 2j * np.fft.fftn(weights * x * y, axes=axes).reshape(a.shape)
    np.testing.assert_allclose(found, expected[grid.mine], 0, 1e-11)
    assert max(sizes, default=0) <= limit < a.nbytes / 8
    is_shared = nodes == "one" and 1 < world().size == world().node_size and sys.platform == "linux"
    assert bool(sizes) != is_shared


@pytest.mark.mpi(min_size=2)
def test_shared_memory_grows_with_the_arrays_and_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr(shared_memory, "DIRECTORY", directory := world().broadcast(tmp_path))
    transposer = transpose.Transposer(5)
    for columns in 0, 1, 40, 3, 700:
        whole = noise(5, columns, 2)
        mine = whole[world().share(5)]
        returned = np.zeros_like(mine)
        for own, (held,), (found,) in transposer.visit([mine], [returned], 100, nullcontext):
            assert np.array_equal(held, whole[:, own])
            found[...] = held[::-1]
        assert np.array_equal(returned, whole[::-1][world().share(5)])
    assert not list(directory.iterdir())


@pytest.mark.slow
def test_more_than_2_gib_pass_between_two_ranks_in_rounds_and_in_one_message():
    python("-c", BEYOND_2_GIB, ranks=2)
