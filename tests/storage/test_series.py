import h5py
import numpy as np
import pytest

from hpcnegf.parallel import world
from hpcnegf.storage import series as module
from hpcnegf.storage.files import write_hdf5
from hpcnegf.storage.series import Series
from tests.launching import datasets, shared

pytestmark = pytest.mark.mpi
NAME = "spectra/values"


def extend(series, rows):
    for row in rows:
        series.append(row[world().share(len(row))] if series.by_k else row)


def publish(series, *, is_final):
    tail, path = series.settle(is_final=is_final), series.directory / "results.h5"

    def write():
        with write_hdf5(path) as results:
            series.write(results, tail)

    world().on_root(write)
    return world().broadcast(tail), datasets(path)


@pytest.fixture
def _small_buffers(monkeypatch):
    monkeypatch.setattr(module, "BUFFER_BYTES", 600)
    monkeypatch.setattr(module, "INLINE_BYTES", 300)


def test_a_short_series_lives_in_the_results_file(tmp_path):
    directory, rows = shared(tmp_path), np.random.default_rng(1).normal(size=(9, 5, 2))
    series = Series(directory, NAME, (5, 2), float, by_k=True)
    extend(series, rows)
    assert np.array_equal(publish(series, is_final=True)[1][NAME], rows)
    assert [path.name for path in directory.iterdir()] == ["results.h5"]


@pytest.mark.usefixtures("_small_buffers")
@pytest.mark.parametrize(("shape", "by_k"), [((5, 2), True), ((2,), True), ((3,), False)])
def test_a_long_series_is_written_once_and_survives_restarts_and_a_move(tmp_path, shape, by_k):
    directory, rows = shared(tmp_path) / "run", np.random.default_rng(2).normal(size=(120, *shape))
    world().on_root(directory.mkdir)
    series, inodes, done = Series(directory, NAME, shape, float, by_k), {}, 0
    for stop in (2, 40, 41, 43, 90, 91, 120):
        extend(series, rows[done:stop])
        tail, content = publish(series, is_final=stop == 120)
        assert np.array_equal(content[NAME], rows[:stop])
        assert tail.nbytes <= module.INLINE_BYTES
        for name in series.segments():
            inode = (directory / name).stat().st_ino
            assert inodes.setdefault(name, inode) == inode
        series, done = Series(directory, **series.describe()), stop
        series.restore(tail)
    assert list(content) == [NAME]
    assert len(inodes) > 1
    world().barrier()
    moved = world().on_root(lambda: directory.rename(directory.with_name("moved")))
    with h5py.File(moved / "results.h5", locking=False) as results:
        assert results[NAME].is_virtual
        assert np.array_equal(results[NAME], rows)


@pytest.mark.usefixtures("_small_buffers")
def test_a_lost_segment_reads_as_nan_and_not_as_zero(tmp_path):
    series = Series(shared(tmp_path), NAME, (), float, by_k=False)
    extend(series, np.ones(100))
    world().on_root((series.directory / series.segments()[0]).unlink)
    values = publish(series, is_final=True)[1][NAME]
    assert np.isnan(values[0])
    assert values[-1] == 1
