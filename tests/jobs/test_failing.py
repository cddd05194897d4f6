"""Bad input, bad luck and bad disks."""

import subprocess
from contextlib import contextmanager
from pathlib import Path

import h5py
import pytest

from hpcnegf.errors import RunError
from hpcnegf.storage.directory import RunDirectory
from tests.launching import assert_same_run, datasets, hpcnegf

FAULTY = """
from hpcnegf.greens.diagrams import particle_hole, particle_particle
from hpcnegf.parallel import world

def born(G, U):
    return -particle_particle(G, U * particle_hole(G, G) * U)

def on_one_rank(G, U):
    if G.step == 30 and world().rank == 1:
        raise LookupError("lost the " + "table")
    return born(G, U)

def leaving(G, U):
    if G.step == 30 and world().rank == 1:
        raise SystemExit
    return born(G, U)

def early(G, U):
    if G.step == 2:
        raise LookupError("not yet")
    return born(G, U)

def explosive(G, U):
    return born(G, U) * (1e6 if G.step == 30 else 1)
"""


@pytest.fixture
def faulty(tmp_path, monkeypatch):
    (tmp_path / "faulty.py").write_text(FAULTY)
    monkeypatch.chdir(tmp_path)
    return lambda name: ["-o", "out", "--set", f'model.self_energy="faulty:{name}"']


def test_bad_input_gives_one_message_and_no_directory(small, tmp_path):
    job = hpcnegf("run", small, "-o", tmp_path / "out", "--set", "time.h=-1", ranks=3, status=2)
    assert job.stderr.count("time.h") == 1
    assert not list(tmp_path.iterdir())


def test_bad_usage_gives_one_message():
    assert hpcnegf("run", ranks=2, status=2).stderr.count("usage:") == 1


def test_an_exception_on_one_rank_ends_the_whole_job(small, faulty):
    job = hpcnegf("run", small, *faulty("on_one_rank"), ranks=2, status=1)
    assert "Rank 1 of 2 failed" in job.stderr
    assert "lost the table" in job.stderr
    assert Path("out/checkpoint.h5").exists()


@pytest.mark.slow
def test_an_exit_on_one_rank_ends_the_whole_job(small, faulty):
    assert "sys.exit" in hpcnegf("run", small, *faulty("leaving"), ranks=2, status=1).stderr


def test_a_divergence_stops_all_ranks_and_keeps_the_results(small, faulty):
    job = hpcnegf("run", small, *faulty("explosive"), ranks=2, status=1)
    assert job.stderr.count("at step 30") == job.stderr.count("up to step 29 are kept") == 1
    with h5py.File("out/results.h5") as results:
        assert results.attrs["status"] == "failed"
        assert len(results["observables/total_energy"]) == 30
        assert results["observables/occupation"].shape == (15, 5)
    assert "at step 30" in Path("out/run.log").read_text()


@pytest.mark.parametrize("where", ["start-up", "first checkpoint"])
def test_a_run_that_failed_before_its_first_checkpoint_starts_again(
    small, unbroken, faulty, command, monkeypatch, where
):
    def fail(directory):
        raise RunError("not yet")

    with monkeypatch.context() as patch:
        patch.syspath_prepend(Path.cwd())
        patch.setattr(RunDirectory, "_make_room", fail)
        options = faulty("early") if where == "start-up" else ["-o", "out"]
        command("run", small, *options, "--resume", status=1)
    assert not Path("out/checkpoint.h5").exists()
    command("run", small, "-o", "out", "--resume")
    assert_same_run(Path("out"), unbroken)
    assert "not yet" in Path("out/run.log").read_text()


@pytest.mark.parametrize(
    "setting", ["time.h=2.0", "lattice.points=1000000 time.memory=100000 time.steps=200000"]
)
def test_a_run_that_cannot_start_does_not_overwrite_even_by_force(small, run, command, setting):
    before = (run / "results.h5").read_bytes()
    settings = [word for key in setting.split() for word in ("--set", key)]
    command("run", small, "-o", run, "--force", *settings, status=2)
    assert (run / "results.h5").read_bytes() == before


def test_a_damaged_checkpoint_gives_way_to_the_previous_one(run, unbroken, command):
    newest = run / "checkpoint.h5"
    newest.write_bytes(newest.read_bytes()[:-100])
    output = command("resume", run)
    assert "checkpoint.h5 is truncated" in output.err
    assert "checkpoint.previous.h5, of step 50" in output.err
    assert_same_run(run, unbroken)


@contextmanager
def private_disk(place, options):
    """A real file system that no other process sees, and that ends with the block."""
    script = f"mount -t tmpfs -o {options} tmpfs {place} && echo mounted && cat"
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"mounted\n"
        yield Path(f"/proc/{holder.pid}/root{place}")


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk_spares_the_last_checkpoint(small, unbroken, tmp_path, ranks):
    with private_disk(tmp_path, "size=4m") as disk:
        hpcnegf("run", small, "-o", disk / "run", "--set", "time.steps=16", ranks=ranks)
        before = (disk / "run/checkpoint.h5").read_bytes()
        with pytest.raises(OSError, match="No space"):
            (disk / "ballast").write_bytes(bytes(4 << 20))
        with (disk / "ballast").open("r+b") as ballast:
            ballast.truncate(ballast.seek(0, 2) - (20 << 10))
        job = hpcnegf("resume", disk / "run", "--steps", 60, ranks=ranks, status=1)
        assert job.stderr.count("checkpoint.h5: No space left on device") == 1
        assert (disk / "run/checkpoint.h5").read_bytes() == before
        assert datasets(disk / "run/results.h5")
        assert not list((disk / "run").glob(".*"))
        (disk / "ballast").unlink()
        hpcnegf("resume", disk / "run", "--steps", 60, ranks=ranks)
        assert_same_run(disk / "run", unbroken, 1e-12)


@pytest.mark.slow
def test_a_read_only_directory_is_found_before_any_work(small, tmp_path):
    with private_disk(tmp_path, "ro") as disk:
        job = hpcnegf("run", small, "-o", disk, ranks=2, status=1)
    assert job.stderr.count("Read-only file system") == 1
    assert "Propagating" not in job.stdout
