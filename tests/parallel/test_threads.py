import os
import threading

import pytest

from hpcnegf.errors import InputError
from hpcnegf.parallel import Communicator, limits, threads, world
from hpcnegf.parallel.communicator import allowed_cpus
from tests.launching import python

LIMITS = ["HPCNEGF_THREADS", "OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"]


@pytest.fixture(autouse=True)
def _no_limits(monkeypatch):
    for name in LIMITS:
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("cpus", "environment", "expected"),
    [
        (6.0, {}, 6),
        (0.4, {}, 1),
        (6.0, {"OMP_NUM_THREADS": "3,2"}, 3),
        (6.0, {"OMP_NUM_THREADS": "64"}, 6),
        (6.0, {"SLURM_CPUS_PER_TASK": "2"}, 2),
        (6.0, {"SLURM_CPUS_ON_NODE": "8"}, 2),
        (6.0, {"HPCNEGF_THREADS": "9", "OMP_NUM_THREADS": "1"}, 9),
    ],
)
def test_the_budget_is_the_tightest_limit(monkeypatch, cpus, environment, expected):
    monkeypatch.setattr(limits, "_container_quota", lambda: float("inf"))
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    ranks = Communicator()
    ranks.cpus, ranks.node_size = cpus, 4
    assert limits.budget_of(ranks) == expected


@pytest.mark.parametrize("value", ["0", "-2", "two", "1.5"])
def test_a_bad_budget_is_refused(monkeypatch, value):
    monkeypatch.setenv("HPCNEGF_THREADS", value)
    with pytest.raises(InputError, match="HPCNEGF_THREADS"):
        limits.budget_of(Communicator())


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no CPU binding here")
def test_the_budget_follows_the_cpu_binding():
    script = (
        f"import os; os.sched_setaffinity(0, [{min(allowed_cpus())}])\n"
        "from hpcnegf.parallel import threads; print(threads.budget())"
    )
    assert python("-c", script).stdout == "1\n"


@pytest.mark.mpi(min_size=2)
def test_ranks_together_do_not_oversubscribe_the_node():
    from threadpoolctl import threadpool_info

    ranks = world()
    budget = limits.budget_of(ranks)
    assert ranks.sum(budget) <= max(ranks.size, os.cpu_count())
    assert all(pool["num_threads"] <= threads.budget() for pool in threadpool_info())


@pytest.mark.parametrize(("budget", "count"), [(1, 5), (3, 10), (4, 2)])
def test_work_is_shared_out_and_runs_at_the_same_time(monkeypatch, budget, count):
    monkeypatch.setattr(threads, "budget", lambda: budget)
    meeting, done = threading.Barrier(min(budget, count), timeout=30), []

    def work(start, stop):
        meeting.wait()
        done.extend(range(start, stop))

    threads.share_out(count, work)
    assert sorted(done) == list(range(count))


@pytest.mark.parametrize(
    ("count", "multiplications", "expected"),
    [(6, 1e4, [(0, 6)]), (6, 1e8, [(0, 3), (3, 6)]), (0, 1e8, [])],
)
def test_only_enough_work_is_worth_threads(monkeypatch, count, multiplications, expected):
    monkeypatch.setattr(threads, "budget", lambda: 2)
    parts = []
    threads.share_out(count, lambda *part: parts.append(part), multiplications)
    assert sorted(parts) == expected


def test_an_error_in_a_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(threads, "budget", lambda: 2)
    with pytest.raises(ZeroDivisionError):
        threads.share_out(2, lambda start, stop: 1 / (start - 1))


@pytest.mark.parametrize(("count", "multiplications"), [(0, 0), (3, 1e12), (500, 1e5), (500, 1e10)])
def test_dealt_work_is_done_once(monkeypatch, count, multiplications):
    monkeypatch.setattr(threads, "budget", lambda: 3)
    done = []
    threads.deal_out(count, lambda start, stop: done.extend(range(start, stop)), multiplications)
    assert sorted(done) == list(range(count))
