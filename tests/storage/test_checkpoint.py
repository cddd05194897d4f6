import fcntl
import os
import resource
import tracemalloc
from contextlib import closing, contextmanager

import h5py
import numpy as np
import pytest

from hpcnegf.errors import InputError, RunError
from hpcnegf.parallel import world
from hpcnegf.storage import collective
from hpcnegf.storage.checkpoint import Checkpoint, write_checkpoint
from hpcnegf.storage.files import write_at, write_hdf5
from tests.launching import datasets, shared
from tests.storage.damage import lose_a_row

ARRAYS = {
    "number": 0.1,
    "flag": True,
    "a/b": np.arange(6).reshape(2, 3).T,
    "none": np.zeros((0, 2)),
}


def rows_of(points, shape=(5, 3)):
    return np.random.default_rng(7).normal(size=(points, *shape, 2)).view(complex)[..., 0]


def write(path, rows):
    mine = rows[world().share(len(rows))]
    with write_checkpoint(path, task="test", points=len(rows)) as writer:
        writer.put_text("text", "β = 5")
        for name, value in ARRAYS.items():
            writer.put(name, value)
        writer.put_rows("G/rows", rows.shape[1:], complex, lambda start, stop: mine[start:stop])


def assert_holds(path, rows):
    mine = rows[world().share(len(rows))]
    read = np.zeros_like(mine)

    def put(start, slab):
        read[start : start + len(slab)] = slab

    with closing(Checkpoint(path)) as checkpoint:
        checkpoint.verify()
        checkpoint.get_rows("G/rows", put)
        assert checkpoint.get_text("text") == "β = 5"
        assert "a/b" in checkpoint
        assert "a/c" not in checkpoint
        for name, value in ARRAYS.items():
            np.testing.assert_array_equal(checkpoint.get(name), value, strict=True)
    assert np.array_equal(read, mine)


@contextmanager
def file_size_limit(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.mpi
@pytest.mark.parametrize("points", [0, 1, 2, 7])
@pytest.mark.parametrize(("slab", "call"), [(1 << 20, 1 << 20), (500, 1 << 20), (1, 100)])
def test_rows_are_stored_by_global_k(tmp_path, monkeypatch, points, slab, call):
    monkeypatch.setattr(collective, "SLAB_BYTES", slab)
    monkeypatch.setattr(collective, "_LARGEST_CALL", call)
    path, rows = shared(tmp_path) / "checkpoint.h5", rows_of(points)
    write(path, rows)
    assert np.array_equal(datasets(path)["G/rows"], rows)
    assert_holds(path, rows)


@pytest.mark.mpi
def test_rows_of_no_bytes(tmp_path):
    path, rows = shared(tmp_path) / "checkpoint.h5", rows_of(4, (2, 0))
    write(path, rows)
    assert_holds(path, rows)


@pytest.mark.mpi
def test_no_rank_holds_more_than_a_few_slabs(tmp_path, monkeypatch):
    monkeypatch.setattr(collective, "SLAB_BYTES", 1 << 16)
    path, row = shared(tmp_path) / "checkpoint.h5", rows_of(1, (4096,))
    tracemalloc.start()
    with write_checkpoint(path, task="test", points=128) as writer:
        writer.put_rows("rows", (4096,), complex, lambda start, stop: row.repeat(stop - start, 0))
    with closing(Checkpoint(path)) as checkpoint:
        checkpoint.verify()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < path.stat().st_size / 10


@pytest.mark.mpi
def test_a_failed_write_is_raised_on_all_ranks_and_spares_the_old_file(tmp_path):
    path, rows = shared(tmp_path) / "checkpoint.h5", rows_of(4)
    write(path, rows)
    with file_size_limit(1 << 22), pytest.raises(RunError, match=r"checkpoint\.h5: File too large"):
        write(path, rows_of(4, (1 << 17,)))
    world().barrier()
    assert list(path.parent.iterdir()) == [path]
    assert_holds(path, rows)


@pytest.mark.mpi(min_size=2)
def test_a_write_that_fails_on_the_last_rank_alone_is_noticed(tmp_path):
    path = shared(tmp_path) / "checkpoint.h5"
    limit = resource.RLIM_INFINITY if world().is_root else 1 << 22
    rows, failed = rows_of(world().size, (1 << 18,)), False
    try:
        with file_size_limit(limit):
            write(path, rows)
    except RunError:
        failed = True
    # MPI-IO may leave all the writing to rank 0, which has no limit.
    assert failed or collective.uses_mpi_io(path)
    assert path.exists() != failed
    if not failed:
        assert_holds(path, rows)


def test_a_flipped_bit_is_refused_or_harmless(tmp_path):
    path, rows = tmp_path / "checkpoint.h5", rows_of(7)
    write(path, rows)
    sound, random, refused = path.read_bytes(), np.random.default_rng(11), set()
    data = range(start := sound.index(rows.tobytes()), start + rows.nbytes)
    positions = random.choice(len(sound), 400, replace=False)
    for position in positions:
        damaged = bytearray(sound)
        damaged[position] ^= 1 << random.integers(8)
        path.write_bytes(damaged)
        try:
            assert_holds(path, rows)
        except InputError as refusal:
            assert str(path) in str(refusal)
            refused.add(position)
    assert refused > set(positions) & set(data) != set()


def truncate(path):
    path.write_bytes(path.read_bytes()[:-1])


def swap_rows(path):
    with h5py.File(path, "r+") as file:
        for name in ("G/rows", "checksums/G/rows"):
            file[name][:] = file[name][()][::-1]


def remove_dataset(path):
    with h5py.File(path, "r+") as file:
        del file["flag"]


def make_newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3


def replace_by_results(path):
    with write_hdf5(path) as file:
        file["x"] = 1


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (truncate, "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: path.write_text("some notes"), "not a checkpoint"),
        (lambda path: h5py.File(path, "w").close(), "not a checkpoint of hpcnegf"),
        (replace_by_results, "not a checkpoint of hpcnegf"),
        (swap_rows, "does not match its checksums"),
        (remove_dataset, "added or removed"),
        (make_newer, "newer format version 3.*upgrade"),
    ],
)
def test_a_spoilt_checkpoint_is_refused_by_name(tmp_path, spoil, reason):
    path, rows = tmp_path / "checkpoint.h5", rows_of(4)
    write(path, rows)
    spoil(path)
    with pytest.raises(InputError, match=rf"checkpoint\.h5 .*{reason}"):
        assert_holds(path, rows)


@pytest.mark.mpi
@pytest.mark.slow
def test_a_dataset_of_over_two_gibibytes_on_one_rank(tmp_path):
    """It is one single row, so even a slab is too large for one call."""
    path, length = shared(tmp_path) / "checkpoint.h5", (1 << 28) + 12345
    with write_checkpoint(path, task="test", points=1) as writer:
        writer.put_rows("rows", (length,), np.int64, lambda start, stop: np.arange(length)[None])
    ends = []
    with closing(Checkpoint(path)) as checkpoint:
        checkpoint.get_rows("rows", lambda start, rows: ends.append((rows.sum(), rows[0, -1])))
    assert path.stat().st_size > 1 << 31
    world().barrier()
    world().on_root(path.unlink)
    assert ends == [(length * (length - 1) // 2, length - 1)] * world().is_root


@pytest.mark.mpi
def test_a_write_that_is_lost_in_silence_is_noticed_and_spares_the_old_file(tmp_path, monkeypatch):
    path, rows = shared(tmp_path) / "checkpoint.h5", rows_of(4)
    write(path, rows)
    lose_a_row(monkeypatch, rows_of(7)[-1])
    with pytest.raises(RunError, match=r"checkpoint\.h5: when read back, it is damaged: `G/rows`"):
        write(path, rows_of(7))
    world().barrier()
    assert list(path.parent.iterdir()) == [path]
    assert_holds(path, rows)


@pytest.mark.mpi(min_size=2)
def test_ranks_that_share_a_file_write_synchronously(tmp_path, monkeypatch):
    """Otherwise an NFS client may write whole pages, over the bytes of other nodes."""
    flags = []

    def note_and_write(descriptor, data, offset):
        flags.append(fcntl.fcntl(descriptor, fcntl.F_GETFL))
        write_at(descriptor, data, offset)

    monkeypatch.setattr(collective, "uses_mpi_io", lambda path: False)
    monkeypatch.setattr(collective, "write_at", note_and_write)
    write(shared(tmp_path) / "checkpoint.h5", rows_of(7))
    assert flags and all(flag & os.O_DSYNC for flag in flags)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["U:2", "nfs:run", "long" * 60, "50% β"])
def test_any_name_will_do_for_the_directory(tmp_path, name):
    path, rows = shared(tmp_path) / name / "checkpoint.h5", rows_of(4)
    write(path, rows)
    assert_holds(path, rows)
