"""Long datasets, as `Results` and `hpcnegf info` read them."""

import fcntl
import shutil

import h5py
import numpy as np
import pytest

from hpcnegf import InputError, Results
from hpcnegf.storage import checked, series
from hpcnegf.storage.audit import audit_file, audit_folder
from hpcnegf.storage.directory import RunDirectory
from tests.storage.damage import zero

NAME = "observables/50%b"  # to HDF5, %b is a pattern
ROWS = np.random.default_rng(4).normal(size=(23, 4, 3))


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Two segments of ten rows in blocks of three, and three rows in results.h5."""
    monkeypatch.setattr(series, "BUFFER_BYTES", ROWS[:10].nbytes)
    monkeypatch.setattr(checked, "BLOCK_BYTES", ROWS[:3].nbytes)
    with RunDirectory.create(tmp_path, task="test", input="{}") as directory:
        values = series.Series(tmp_path, NAME, ROWS.shape[1:], float, by_k=True)
        for row in ROWS:
            values.append(row)
        directory.write_results(lambda file: values.write(file, values.settle(is_final=False)))
    return tmp_path


def second(run):
    (path,) = run.glob("segments/*-10-20.h5")
    return path


@pytest.mark.parametrize(
    "index",
    [
        np.index_exp[()],
        np.index_exp[...],
        np.index_exp[-1],
        np.index_exp[np.int64(12), 2, 1],
        np.index_exp[8:22:3, 1:],
        np.index_exp[5:5],
        np.index_exp[..., 1],
        np.index_exp[[0, 11, 22], ..., 0],
        np.index_exp[:, 1, [0, 2]],
        np.index_exp[9, :, [0, 2]],
        np.index_exp[np.arange(23) % 4 == 0],
    ],
    ids=str,
)
def test_an_index_means_what_it_means_to_h5py(run, index):
    with h5py.File(run / "plain.h5", "w") as plain:
        expected = plain.create_dataset("rows", data=ROWS)[index]
    actual = Results(run)[NAME, *index]
    np.testing.assert_array_equal(actual, expected, strict=True)
    assert type(actual) is type(expected)


@pytest.mark.parametrize("index", [(23,), (0, 4), (0, 0, 0, 0), ([1, 23],)], ids=str)
def test_an_index_out_of_range_is_not_blamed_on_the_file(run, index):
    with pytest.raises(IndexError):
        Results(run)[NAME, *index]


def with_other_rows(path):
    with h5py.File(path, "w") as file:
        file["rows"] = ROWS[:9]


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda path: path.unlink(), "is missing"),
        (lambda path: path.write_bytes(path.read_bytes()[:-8]), "is truncated"),
        (lambda path: (path.unlink(), path.mkdir()), "Is a directory"),
        (lambda path: zero(path, ROWS[14, 2]), "does not match its checksums"),
    ],
)
def test_a_spoilt_segment_is_an_error_for_its_own_rows_alone(run, spoil, reason):
    spoil(path := second(run))
    for index in ((), (14,)):
        with pytest.raises(InputError, match=f"{path.name} .*{reason}.*rows 10 to 19"):
            Results(run)[NAME, *index]
    np.testing.assert_array_equal(Results(run)[NAME, [3, 21]], ROWS[[3, 21]])
    assert f"1 REFUSED: {path}" in audit_folder(path.parent, 1 << 30)
    with pytest.raises(InputError, match=reason):
        audit_file(run / "results.h5")


def test_a_segment_of_another_shape_is_refused(run):
    with_other_rows(second(run))
    with pytest.raises(InputError, match=r"shape \(9, 4, 3\)"):
        Results(run)[NAME]


def test_a_run_that_was_copied_without_its_segments_is_known_however_large(run):
    assert audit_folder(run / "segments", 1 << 30).endswith("checksums sound")
    assert "verify each" in audit_folder(run / "segments", 0)
    shutil.rmtree(run / "segments")
    assert "2 REFUSED" in audit_folder(run / "segments", 0)


def test_segments_are_read_where_they_cannot_be_locked(run):
    with second(run).open("rb") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        np.testing.assert_array_equal(Results(run)[NAME], ROWS)


@pytest.mark.parametrize("options", [{}, {"locking": False}, {"mode": "r+"}], ids=str)
def test_the_user_may_have_the_file_open_in_h5py(run, options):
    with h5py.File(run / "results.h5", **options) as file:
        np.testing.assert_array_equal(file[NAME], ROWS)
        np.testing.assert_array_equal(Results(run)[NAME], ROWS)


def test_a_link_to_the_results_finds_their_segments(run, tmp_path_factory):
    (link := tmp_path_factory.mktemp("elsewhere") / "U2.h5").symlink_to(run / "results.h5")
    np.testing.assert_array_equal(Results(link)[NAME], ROWS)
