"""SIGKILL at random moments of a run that does little else than write."""

import random
import time
from contextlib import closing, suppress

import psutil
import pytest

from hpcnegf.storage.checkpoint import Checkpoint
from tests.launching import (
    assert_same_run,
    datasets,
    finished,
    kill,
    processes,
    ranks_of,
    started,
    wait_until,
)

WITH_SEGMENTS = """
import sys
from hpcnegf.cli.main import main
from hpcnegf.storage import series
series.INLINE_BYTES = 200
sys.exit(main())
"""


SHORT = ["--set", "time.steps=18", "--set", "time.memory=11", "--set", "output.slices_every=4"]


def kill_at_random(model, directory, ranks, seed):
    """Odd seeds aim at a write, which chance alone can miss in a whole series."""
    chance, log, is_aimed = random.Random(seed), directory / "run.log", seed % 2
    checkpoints, delay = chance.randrange(0, 5 if is_aimed else 12), chance.uniform(0, 0.03)
    arguments = ["run", *model, "-o", directory, "--set", "output.checkpoint_every=1"]
    with started("-c", WITH_SEGMENTS, *arguments, ranks=ranks) as job:
        wait_until(lambda: log.exists() and log.read_text().count("checkpoint of") >= checkpoints)
        everyone, all_ranks = processes(job), ranks_of(job)
        if is_aimed:
            wait_until(lambda: halt_if_writing(all_ranks, directory), interval=0.0005)
        else:
            time.sleep(delay)
        kill(chance.choice([everyone[::-1], [chance.choice(all_ranks)]]))
        let_go(all_ranks)
        finished(job, status=None)
        wait_until(lambda: not any(map(is_alive, everyone)))


def halt_if_writing(ranks, directory):
    if not any(directory.rglob("*.partial")):
        return False
    for rank in ranks:
        rank.suspend()
    wait_until(lambda: all(rank.status() == psutil.STATUS_STOPPED for rank in ranks))
    if any(directory.rglob("*.partial")):
        return True
    let_go(ranks)
    return False


def let_go(ranks):
    for rank in ranks:
        with suppress(psutil.NoSuchProcess):
            rank.resume()


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def assert_whole(directory):
    for path in directory.rglob("*.h5"):
        assert datasets(path)
        if path.name.startswith("checkpoint"):
            with closing(Checkpoint(path)) as checkpoint:
                checkpoint.verify()


@pytest.mark.parametrize(
    ("scheme", "ranks", "seeds"),
    [
        ("steps", 2, range(1)),
        pytest.param("steps", 1, range(100, 125), marks=pytest.mark.slow, id="alone"),
        pytest.param("steps", 2, range(200, 213), marks=pytest.mark.slow, id="ranks"),
        pytest.param("steps", 2, range(213, 225), marks=pytest.mark.slow, id="more ranks"),
        pytest.param("panels", 1, range(300, 302), marks=pytest.mark.slow, id="panels alone"),
        pytest.param("panels", 2, range(400, 402), marks=pytest.mark.slow, id="panels on ranks"),
    ],
)
def test_a_killed_run_resumes_to_the_same_result(
    small, on_panels, tmp_path, command, scheme, ranks, seeds
):
    """It goes on alone, and on panels the rounding depends on the number of ranks."""
    model = [on_panels] if scheme == "panels" else [small, *SHORT]
    tolerance = 1e-8 if scheme == "panels" and ranks > 1 else 0.0
    unbroken, inside_a_write = tmp_path / "unbroken", 0
    command("run", *model, "-o", unbroken)
    for seed in seeds:
        directory = tmp_path / str(seed)
        kill_at_random(model, directory, ranks, seed)
        inside_a_write += any(directory.rglob("*.partial"))
        assert_whole(directory)
        if (directory / "checkpoint.h5").exists():
            assert "previous" not in command("resume", directory).err
        else:
            command("run", *model, "-o", directory)
        assert_same_run(directory, unbroken, tolerance)
        assert not list(directory.rglob(".*"))
    print(f"{inside_a_write} of {len(seeds)} kills came inside a write")
    assert inside_a_write >= len(seeds) // 4
