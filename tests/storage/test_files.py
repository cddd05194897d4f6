import h5py
import numpy as np
import pytest

from hpcnegf import __version__
from hpcnegf.errors import RunError
from hpcnegf.storage.files import write_hdf5


def test_a_file_appears_only_when_it_is_whole(tmp_path):
    path = tmp_path / "a.h5"
    with write_hdf5(path) as file:
        file["x"] = np.arange(5)
        assert not path.exists()
    with h5py.File(path) as file:
        assert dict(file.attrs) == {"format_version": 1, "hpcnegf_version": __version__}
        assert file["x"][4] == 4
    assert list(tmp_path.iterdir()) == [path]


def test_an_error_leaves_the_old_file_and_no_other(tmp_path):
    path = tmp_path / "a.h5"
    path.write_text("old")
    with pytest.raises(ZeroDivisionError), write_hdf5(path) as file:
        file["x"] = 1 / 0
    assert [(p, p.read_text()) for p in tmp_path.iterdir()] == [(path, "old")]


def test_a_refused_write_names_the_file_and_the_cause(tmp_path):
    with (
        pytest.raises(RunError, match=r"absent/a\.h5: No such"),
        write_hdf5(tmp_path / "absent/a.h5"),
    ):
        pass
