import shutil

import h5py
import numpy as np
import pytest

from hpcnegf.errors import InputError, RunError
from hpcnegf.parallel import world
from hpcnegf.storage.directory import RunDirectory
from hpcnegf.storage.recovery import stored_input
from tests.launching import shared
from tests.storage.damage import lose_a_row

pytestmark = pytest.mark.mpi
MARK = 0x1122334455667788


def save(directory, step):
    rows = (MARK + np.arange(4))[world().share(4)]
    with directory.write_checkpoint(step, points=4) as writer:
        writer.put_rows("rows", (), np.int64, lambda start, stop: rows[start:stop])
    directory.write_results(lambda results: results.create_dataset("step", data=step))


def make_run(path, text='{"U": 2}', **options):
    with RunDirectory.create(path, task="test", input=text, **options) as directory:
        for step in (10, 20, 30):
            save(directory, step)
    return path


def names(path):
    world().barrier()
    return world().on_root(lambda: sorted(file.name for file in path.iterdir()))


def flip_a_bit_of_the_last_row(path):
    mark = np.int64(MARK + 3).tobytes()
    path.write_bytes(path.read_bytes().replace(mark, np.int64(MARK + 2).tobytes()))


@pytest.fixture
def run(tmp_path):
    return make_run(shared(tmp_path) / "new" / "run")


def test_a_run_leaves_two_checkpoints_its_results_and_its_log(run):
    assert names(run) == ["checkpoint.h5", "checkpoint.previous.h5", "results.h5", "run.log"]
    assert stored_input(run) == '{"U": 2}'
    uses_mpi_io = h5py.get_config().mpi and world().size > 1
    log = (run / "run.log").read_text()
    assert ("collective MPI-IO" if uses_mpi_io else "each rank writes its own bytes") in log
    assert f"ranks: {world().size}" in log


def test_results_are_overwritten_only_by_force_which_spares_other_files(run):
    world().on_root((run / "notes.txt").touch)
    before = (run / "checkpoint.h5").read_bytes(), (run / "run.log").read_text()
    with pytest.raises(InputError, match="already holds results"):
        make_run(run)
    assert before == ((run / "checkpoint.h5").read_bytes(), (run / "run.log").read_text())
    with RunDirectory.create(run, task="test", input="{}", force=True):
        assert names(run) == [".lock", ".unsaved", "notes.txt", "run.log"]


def test_leftover_temporary_files_are_cleared(run):
    world().on_root((run / ".checkpoint.h5.0badcafe.partial").touch)
    with RunDirectory.reopen(run) as directory:
        assert directory.checkpoint.get("run/step") == 30
    assert not any(name.startswith(".") for name in names(run))


def test_a_file_is_no_directory(run):
    with pytest.raises(InputError, match="is a file"):
        make_run(run / "run.log")
    with pytest.raises(RunError, match=r"Could not write .*Not a directory"):
        make_run(run / "run.log" / "below")


def test_without_a_checkpoint_there_is_nothing_to_resume(run):
    with pytest.raises(InputError, match=r"no checkpoint\.h5"), RunDirectory.reopen(run.parent):
        pass
    with pytest.raises(InputError, match="not a run directory"), RunDirectory.reopen(run / "x"):
        pass
    assert names(run.parent) == ["run"]


def test_the_previous_checkpoint_steps_in_and_is_not_displaced_by_the_bad_one(run):
    world().on_root(lambda: flip_a_bit_of_the_last_row(run / "checkpoint.h5"))
    with RunDirectory.reopen(run) as directory:
        assert directory.checkpoint.get("run/step") == 20
        save(directory, 25)
    assert "checkpoint.h5.refused" in names(run)
    assert "checkpoint.h5 is damaged" in (run / "run.log").read_text()
    world().on_root((run / "checkpoint.h5").unlink)
    with RunDirectory.reopen(run) as directory:
        assert directory.checkpoint.get("run/step") == 20


def test_two_bad_checkpoints_are_both_named(run):
    world().on_root(lambda: [flip_a_bit_of_the_last_row(path) for path in run.glob("check*")])
    both = r"checkpoint\.h5 is damaged.*\n.*checkpoint\.previous\.h5 is damaged"
    with pytest.raises(InputError, match=both), RunDirectory.reopen(run):
        pass


def test_the_checkpoint_of_another_run_is_refused(run):
    other = make_run(run.with_name("other"), '{"U": 3}')
    world().on_root(lambda: shutil.copy(other / "checkpoint.h5", run))
    assert stored_input(run) == '{"U": 2}'
    with RunDirectory.reopen(run) as directory:
        assert directory.checkpoint.get("run/step") == 20
    world().barrier()
    assert "belongs to another run" in (run / "run.log").read_text()


def test_a_run_that_has_lost_its_checkpoints_is_no_stub(tmp_path):
    path = shared(tmp_path)
    with RunDirectory.create(path, task="test", input="{}") as directory:
        save(directory, 10)
        directory.write_results(lambda results: None, status="failed")
    world().on_root((path / "checkpoint.h5").unlink)
    with pytest.raises(InputError, match="already holds results"):
        make_run(path)


def test_a_checkpoint_that_does_not_read_back_displaces_none(run, monkeypatch):
    with RunDirectory.reopen(run) as directory, pytest.raises(RunError, match="read back"):
        lose_a_row(monkeypatch, np.int64(MARK + 3))
        save(directory, 40)
    with RunDirectory.reopen(run) as directory:
        assert directory.checkpoint.get("run/step") == 30


def test_a_job_that_has_lost_the_directory_changes_nothing(run):
    def take_over():
        (run / ".lock").unlink()
        (run / ".lock").write_text("process 1 of SLURM job 4711\nnode17\n0\nabc\n")

    def content():
        return world().on_root(lambda: {path: path.read_bytes() for path in run.glob("*.h5")})

    before = content()
    with RunDirectory.reopen(run) as directory:
        world().on_root(take_over)
        with pytest.raises(RunError, match="taken over by process 1 of SLURM job 4711"):
            save(directory, 40)
        with pytest.raises(RunError, match="taken over"):
            directory.write_results(lambda results: None)
    assert content() == before
    assert ".lock" in names(run)
