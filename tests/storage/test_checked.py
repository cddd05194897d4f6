import h5py
import numpy as np
import pytest

from hpcnegf.errors import InputError, RunError
from hpcnegf.parallel import world
from hpcnegf.storage import checked
from hpcnegf.storage.checked import verify, write_checked
from tests.launching import datasets, shared
from tests.storage.damage import lose_a_row

pytestmark = pytest.mark.mpi
ROWS, OWN = np.split(np.random.default_rng(3).normal(size=(22, 4)), 2)


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(checked, "BLOCK_BYTES", 100)
    return shared(tmp_path) / "t5.h5"


def write(path, rows=ROWS):
    mine = rows[world().share(len(rows))]
    with write_checked(path) as file:
        if file.hdf5 is not None:
            file.hdf5["G/own"] = OWN
        file.put_rows("Gk/rows", rows.shape, float, lambda start, stop: mine[start:stop])


@pytest.mark.parametrize("count", [0, 1, 11])
def test_checksums_add_no_dataset_and_one_rank_can_verify_them(path, count):
    write(path, ROWS[:count])
    np.testing.assert_equal(datasets(path), {"G/own": OWN, "Gk/rows": ROWS[:count]})
    assert verify(path)


@pytest.mark.parametrize("row", [ROWS[0], ROWS[5], ROWS[-1], OWN[7]])
def test_a_file_that_has_lost_a_row_never_gets_its_name(path, monkeypatch, row):
    lose_a_row(monkeypatch, row)
    with pytest.raises(RunError, match=r"t5\.h5: when read back, it is damaged"):
        write(path)
    world().barrier()
    assert not list(path.parent.iterdir())


def test_blocks_that_have_changed_places_are_noticed(path):
    def swap():
        with h5py.File(path, "r+") as file:
            own = file["G/own"]
            own[:6] = OWN[[3, 4, 5, 0, 1, 2]]
            lines = own.attrs["checksums"]
            lines[:2, 1] = lines[[1, 0], 1]
            own.attrs["checksums"] = lines

    write(path)
    world().on_root(swap)
    with pytest.raises(InputError, match="`G/own` does not match its checksums"):
        verify(path)


def test_the_checksums_of_a_large_dataset_fit_into_their_attribute(path):
    write(path, np.ones((5000, 13)))
    assert verify(path)
