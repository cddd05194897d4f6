"""A slip of many orders of magnitude is refused before any work, and real extremes are not."""

import os
import resource
import signal
import time

import pytest

from hpcnegf import Lattice, Simulation
from hpcnegf.errors import InputError
from hpcnegf.inputs.tasks import load_input, run_task
from tests.launching import finished, hpcnegf, started

MODEL = "model = {U = 1.2, beta = 3.0}\n"
CHAIN = 'lattice = {kind = "chain", points = 4}\n'
GRID = "grid = {size = 256, h = 0.1}\n"
INPUTS = {
    "steps": f'task = "propagate"\n{MODEL}{CHAIN}time = {{h = 0.04, steps = 20, memory = 12}}\n',
    "panels": f'task = "propagate"\n{MODEL}{CHAIN}time = {{end = 2}}\n',
    "dmft": f'task = "steady-dmft"\n{MODEL}{CHAIN}{GRID}',
    "anderson": f'task = "anderson"\n{MODEL}{GRID}leads = {{bias = 1.0}}\n',
}


@pytest.mark.parametrize(
    ("task", "settings", "message"),
    [
        *[(task, "model.beta=1e12", r"beta = 1e\+12 times") for task in INPUTS],
        *[(task, "model.U=1e12", r"times U = 1e\+12") for task in INPUTS],
        ("dmft", "grid.h=1e-12", r"grid\.h = 1e-12 is too small.*Take grid\.h = 0\.05"),
        ("anderson", "grid.h=1e-12", r"too small for leads\.cutoff = 10"),
        ("dmft", "grid.h=1e12", r"grid\.h = 1e\+12 times"),
        ("dmft", "grid.size=1e12", "does not fit in memory"),
        ("steps", "time.steps=1e12", r"time\.steps"),
        ("steps", "time.h=1e-12", "h = 1e-12 is too small"),
        ("steps", "time.ntau=1e9", r"time\.ntau"),
        ("steps", "time.passes=1e12", r"time\.passes"),
        ("steps", "reservoir.coupling=0.1 reservoir.bandwidth=4 reservoir.beta=1e12", "voir.beta"),
        ("panels", "reservoir.coupling=0.1 reservoir.bandwidth=1e12", r"reservoir\.bandwidth"),
        ("panels", "lattice.points=1e12", "does not fit in memory"),
        ("panels", "time.end=1e12", "output times"),
        ("panels", "output.interval=1e-12", "output times"),
        ("panels", "time.end=1e12 output.interval=1e10", r"end = 1e\+12 times"),
        ("panels", "field.shape=dc field.amplitude=1e12", "field's frequency or strength"),
        ("panels", "spectra.every=1 spectra.omega=[-1e12,1,9]", r"spectra\.omega"),
        ("panels", "spectra.every=1 spectra.omega=[-1,1,9] spectra.probe_width=1e-12", "One over"),
    ],
)
def test_a_slip_is_refused_before_anything_is_written(task, settings, message, tmp_path):
    (path := tmp_path / "input.toml").write_text(INPUTS[task])
    with pytest.raises(InputError, match=message):
        run_task(load_input(path, settings.split()), tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_limits_hold_in_any_units(unit):
    def simulation(beta):
        return Simulation(Lattice.chain(4, 0.7 * unit), U=1.2 * unit, beta=beta / unit)

    simulation(1e6)
    with pytest.raises(InputError, match="above the limit"):
        simulation(1e10)


def test_an_endless_table_is_refused_under_a_cap_on_memory(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))

    table = 'lattice = {kind = "table", file = "/dev/zero"}\n'
    (path := tmp_path / "input.toml").write_text(INPUTS["panels"].replace(CHAIN, table))
    job = hpcnegf("run", path, "-o", tmp_path / "run", status=2, preexec_fn=cap)
    assert "limit of 100 MB" in job.stderr


@pytest.mark.slow
def test_a_signal_ends_the_reading_of_a_table(tmp_path):
    os.mkfifo(tmp_path / "slow.dat")
    table = 'lattice = {kind = "table", file = "slow.dat"}\n'
    (path := tmp_path / "input.toml").write_text(INPUTS["panels"].replace(CHAIN, table))
    with started("-m", "hpcnegf", "run", path, "-o", tmp_path / "run") as job:
        with (tmp_path / "slow.dat").open("w") as pipe:  # it opens once the job reads
            job.send_signal(signal.SIGTERM)
            time.sleep(3)
            pipe.write("-1.0 0.5\n1.0 0.5\n")
        assert "while reading its input (SIGTERM)" in finished(job, 75).stdout
    assert not (tmp_path / "run").exists()
