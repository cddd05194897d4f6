import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcnegf.errors import RunError
from hpcnegf.parallel import Communicator, world
from tests.launching import shared


@given(count=st.integers(0, 1000), size=st.integers(1, 64))
def test_shares_cover_all_points_once_and_evenly(count, size):
    ranks = Communicator()
    ranks.size, shares = size, []
    for ranks.rank in range(size):
        shares.append(ranks.share(count))
    assert [point for share in shares for point in share] == list(range(count))
    assert len(shares[0]) == max(map(len, shares)) <= min(map(len, shares)) + 1


@pytest.mark.mpi
def test_the_world_is_that_of_the_launcher():
    from mpi4py import MPI

    assert (world().rank, world().size) == (MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size)


@pytest.mark.mpi
def test_reductions_make_new_arrays_and_are_counted():
    ranks = world()
    pattern = (np.arange(12).reshape(3, 4) * (2 - 3j)).T
    mine = (ranks.rank + 1) * pattern
    messages, sent = ranks.messages, ranks.bytes_sent
    total = ranks.sum(mine)
    assert np.array_equal(total, pattern * ranks.size * (ranks.size + 1) / 2)
    assert not np.shares_memory(total, mine)
    assert (ranks.messages - messages, ranks.bytes_sent - sent) == (1, mine.nbytes)
    assert ranks.max([ranks.rank, -ranks.rank]).tolist() == [ranks.size - 1, 0]


@pytest.mark.mpi
def test_objects_travel_from_and_to_rank_zero():
    ranks = world()
    assert ranks.broadcast({"rank": ranks.rank}) == {"rank": 0}
    assert ranks.gather(ranks.rank) == (list(range(ranks.size)) if ranks.is_root else [])
    assert ranks.on_root(lambda: ranks.rank + 7) == 7


@pytest.mark.mpi
def test_an_error_on_one_rank_is_raised_on_all():
    ranks = world()
    with pytest.raises(RunError, match="the last"), ranks.together():
        if ranks.rank == ranks.size - 1:
            raise RunError("the last")
    assert ranks.sum(1) == ranks.size


@pytest.mark.mpi
def test_of_several_errors_all_ranks_raise_the_same():
    with pytest.raises(KeyError, match="rank 0"), world().together():
        raise KeyError(f"rank {world().rank}")


@pytest.mark.mpi
def test_an_error_that_cannot_be_pickled_still_reaches_all():
    with pytest.raises(Exception, match="stubborn"), world().together():
        if world().is_root:
            raise ValueError("stubborn", threading.Lock())


@pytest.mark.mpi
def test_rank_zero_fills_a_cache_before_the_others_look(tmp_path):
    cache = shared(tmp_path) / "cache"
    with world().leaders_first():
        was_there = cache.exists()
        cache.touch()
    assert was_there != world().is_root


@pytest.mark.mpi
@pytest.mark.parametrize("culprit", [0, -1])
def test_a_failure_in_any_turn_leaves_nobody_waiting(culprit):
    ranks = world()
    with pytest.raises(OSError, match="no compiler"), ranks.leaders_first():
        if ranks.rank == culprit % ranks.size:
            raise OSError("no compiler")
    assert ranks.sum(1) == ranks.size


@pytest.mark.mpi
def test_each_rank_gets_what_was_addressed_to_it():
    ranks = world()
    received = ranks.exchange([(ranks.rank, other) for other in range(ranks.size)])
    assert received == [(other, ranks.rank) for other in range(ranks.size)]
