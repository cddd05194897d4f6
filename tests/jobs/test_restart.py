"""Stopping and going on, under real launchers."""

import re
import signal

import h5py
import pytest

from tests.launching import assert_same_run, finished, hpcnegf, ranks_of, started, wait_until


def last_step(directory):
    with h5py.File(directory / "results.h5", locking=False) as results:
        assert len(results["observables/time"]) == results.attrs["step"] + 1
        return results.attrs["step"]


@pytest.mark.parametrize(
    "ranks", [(3, 1), pytest.param((1, 8, 3, 2), marks=pytest.mark.slow)], ids=str
)
@pytest.mark.slow
def test_a_run_goes_on_with_any_number_of_ranks(small, unbroken, tmp_path, ranks):
    """Eight ranks are more than there are k-points. Steps 17 and 33 are on the full contour."""
    stops = [*[17, 33, 47][: len(ranks) - 1], 60]
    job = hpcnegf("run", small, "-o", tmp_path, "--set", "time.steps=17", ranks=ranks[0])
    assert job.stdout.count("Finished at step 17") == 1
    for count, stop in zip(ranks[1:], stops[1:], strict=True):
        hpcnegf("resume", tmp_path, "--steps", stop, ranks=count)
    assert_same_run(tmp_path, unbroken, 1e-12)


def test_a_chain_on_the_same_ranks_is_identical_to_the_bit(small, tmp_path):
    hpcnegf("run", small, "-o", tmp_path / "whole", ranks=2)
    job = hpcnegf("run", small, "-o", tmp_path / "chain", "--walltime", "0.1s", ranks=2, status=75)
    assert job.stdout.count("Go on with: hpcnegf resume") == 1
    assert last_step(tmp_path / "chain") == 6  # however short the job, it makes a step
    hpcnegf("resume", tmp_path / "chain", ranks=2)
    assert_same_run(tmp_path / "chain", tmp_path / "whole")


@pytest.mark.parametrize(
    ("name", "ranks", "victims"),
    [
        ("SIGINT", 1, slice(None)),
        ("SIGUSR1", 2, slice(1)),
        pytest.param("SIGTERM", 3, slice(None), marks=pytest.mark.slow),
    ],
)
def test_a_signal_ends_a_job_with_a_checkpoint(endless, tmp_path, command, name, ranks, victims):
    with started("-m", "hpcnegf", "run", endless, "-o", tmp_path, ranks=ranks) as job:
        wait_until((tmp_path / "results.h5").exists)
        for rank in ranks_of(job)[victims]:
            rank.send_signal(getattr(signal, name))
        output = finished(job, 75).stdout
    (step,) = re.findall(rf"stopped at step (\d+) \({name}\)", output)
    assert last_step(tmp_path) == int(step)
    resumed = command("resume", tmp_path, "--steps", int(step) + 1)
    assert f"Resuming from step {step}." in resumed.out


def test_a_second_job_on_a_directory_is_refused(endless, tmp_path, command):
    with started("-m", "hpcnegf", "run", endless, "-o", tmp_path) as first:
        wait_until((tmp_path / "results.h5").exists)
        first.send_signal(signal.SIGSTOP)  # it holds the directory, and leaves us the CPU
        assert f"in use by process {first.pid}" in command("resume", tmp_path, status=2).err
        assert "in use" in command("run", endless, "-o", tmp_path, "--force", status=2).err
        first.send_signal(signal.SIGTERM)
        first.send_signal(signal.SIGCONT)
        finished(first, 75)


def test_threads_do_not_change_the_result(small, unbroken, tmp_path):
    job = hpcnegf("run", small, "-o", tmp_path, "--threads", 3)
    assert "3 threads" in job.stdout
    assert_same_run(tmp_path, unbroken)


@pytest.mark.slow
def test_many_ranks_start_with_a_read_only_cache_and_an_empty_one(small, unbroken, tmp_path):
    (spare := tmp_path / "tmp").mkdir()
    places = {"HPCNEGF_CACHE_DIR": "/proc/hpcnegf", "TMPDIR": str(spare), "NUMBA_DEBUG_CACHE": "1"}
    job = hpcnegf("run", small, "-o", tmp_path / "run", ranks=4, env=places)
    kernels = list(spare.rglob("*.nbc"))
    assert job.stdout.count("data saved to") == len(kernels) > 0  # each was compiled once
    assert_same_run(tmp_path / "run", unbroken, 1e-12)
