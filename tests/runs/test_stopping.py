import os
import pickle
import signal
import time
from types import SimpleNamespace

import pytest

from hpcnegf.parallel import world
from hpcnegf.runs import stopping
from hpcnegf.runs.stopping import Schedule, Stopped, stoppable


class Job:
    """Steps and checkpoints that take made-up time."""

    def __init__(self, monkeypatch):
        self.start = self.now = time.monotonic()
        self.saved = []
        monkeypatch.setattr(stopping, "time", SimpleNamespace(monotonic=lambda: self.now))
        monkeypatch.setattr(stopping, "slurm_time_left", lambda: float("inf"))

    def run(self, schedule, steps, seconds=1.0, size=lambda step: 1.0, rate=0.0):
        def save():
            self.now += rate * size(self.step)
            self.saved.append(self.step)

        for self.step in range(1, steps + 1):
            self.now += seconds
            schedule.after_step(self.step, save, size(self.step))


@pytest.fixture
def job(monkeypatch):
    with stoppable():
        yield Job(monkeypatch)


@pytest.mark.parametrize(("every", "saved"), [(40, [40, 80]), ("1m", [30, 60, 90])])
def test_checkpoints_come_by_steps_or_by_time(job, every, saved):
    job.run(Schedule(None, every), 100, seconds=2.001)
    assert job.saved == saved


@pytest.mark.parametrize("size", [lambda step: 1.0, lambda step: (step / 500) ** 2])
@pytest.mark.parametrize("rate", [0.5, 60.0])
def test_the_last_checkpoint_ends_in_time_and_not_much_earlier(job, size, rate):
    with pytest.raises(Stopped, match="wall time") as stop:
        job.run(Schedule("20m", "1d"), 10_000, size=size, rate=rate)
    assert job.saved[-1] == stop.value.step
    assert 0 < 1200 - (job.now - job.start) < 30 + 2 * rate * size(job.step)
    assert stop.value.code == 75


def test_slurms_limit_holds_without_an_option(job, monkeypatch):
    monkeypatch.setattr(stopping, "slurm_time_left", lambda: 100.0)
    with pytest.raises(Stopped):
        job.run(Schedule(None), 1000)
    assert 85 < job.now - job.start < 95


def test_without_squeue_the_limit_comes_from_the_environment(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("SLURM_JOB_ID", "4711")
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 600))
    assert stopping.slurm_time_left() == pytest.approx(600, abs=30)


def test_a_second_ctrl_c_does_not_wait(job):
    signal.raise_signal(signal.SIGINT)
    job.now += 2
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["SIGTERM", "SIGUSR1", "SIGINT"])
def test_a_signal_to_one_rank_stops_all_at_that_step(name):
    ranks, number, saved = world(), getattr(signal, name), []
    handler = signal.getsignal(number)
    with stoppable(), pytest.raises(Stopped, match=name) as stop:
        schedule, messages = Schedule(None), ranks.messages
        for step in range(1, 20):
            assert ranks.messages - messages == step - 1
            if step == 7 and ranks.rank == ranks.size - 1:
                os.kill(os.getpid(), number)
            schedule.after_step(step, lambda: saved.append(True))
    assert (stop.value.step, saved) == (7, [True])
    assert signal.getsignal(number) is handler


def test_a_stop_can_be_sent_to_another_process():
    copy = pickle.loads(pickle.dumps(Stopped(17, "wall time")))
    assert (copy.step, copy.reason, copy.code) == (17, "wall time", 75)
