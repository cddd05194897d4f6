"""Runs to a given accuracy as jobs: on several ranks, stopped, resumed and extended."""

import re
import shutil
import signal

import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf.parallel import world
from hpcnegf.runs import progress
from tests.launching import (
    assert_same_run,
    datasets,
    finished,
    hpcnegf,
    ranks_of,
    started,
    wait_until,
)
from tests.schemes.panels.models import QUENCH, assert_agree, from_driver, matrices, slow


@pytest.mark.slow
def test_more_ranks_than_points_agree_with_one(on_panels, unbroken_on_panels, tmp_path):
    job = hpcnegf("run", on_panels, "-o", tmp_path, ranks=4)
    assert job.stdout.count("Finished at t = 18 of 18") == 1
    assert_same_run(tmp_path, unbroken_on_panels, 1e-8)


def test_a_stop_after_every_panel_changes_no_bit(on_panels, unbroken_on_panels, tmp_path, command):
    results = datasets(unbroken_on_panels / "results.h5")
    hurry = ["--walltime", "0.1s"]
    output = command("run", on_panels, "-o", tmp_path, *hurry, status=75).out
    assert re.search(r"Run stopped at t = [\d.]+ \(wall time\)", output)
    for _ in range(len(results["trust/panel_edges"]) - 4):
        command("resume", tmp_path, *hurry, status=75)
    command("resume", tmp_path, *hurry)
    assert_same_run(tmp_path, unbroken_on_panels)
    command("resume", tmp_path)
    assert_same_run(tmp_path, unbroken_on_panels)


@pytest.mark.parametrize("name", slow("chosen memory", "holstein", "own time", "from free"))
def test_the_state_of_any_model_survives_a_stop(tmp_path, name):
    class Switched(negf.SelfEnergy):
        def setup(self, system):
            self.factor = system.function("factor")

        def __call__(self, G, U):
            self.factor[G.step] = np.trace(G.density_matrix()).real
            return negf.second_born(G, U * self.factor)

        def time_local(self, G, U):
            return np.diag([0.3, -0.2]) * ((G.time or 0) > 5.1)

    closed = negf.Lattice.bethe_closed_form
    lattice, self_energy, options = {
        "holstein": (
            closed([0.3]),
            from_driver("holstein", "Migdal")(0.8),
            {"U": 0.4, "U_initial": 0.2, "hartree": False},
        ),
        "own time": (matrices(), Switched(), {}),
        "chosen memory": (closed(), "ipt", {"ramp_time": 3.0, "U": 2.0}),
        "from free": (negf.Lattice.bethe(4), "ipt", {"U_initial": 0.0}),
    }[name]
    model = negf.Simulation(lattice, self_energy, accuracy=1e-4, **QUENCH | options)
    plan = {"end": 24.0 if name == "chosen memory" else 9.0, "interval": 4.0, "quiet": True}
    whole = model.run(directory=tmp_path / "whole", **plan)
    assert whole["trust/memory_time"].max() < 20
    stops = 0
    while True:
        try:
            model.run(directory=tmp_path / "parts", walltime=0.1, resume=True, **plan)
            break
        except negf.Stopped as stop:
            assert stop.time == 4.0 * stop.step
            stops += 1
    assert stops
    assert_same_run(tmp_path / "parts", tmp_path / "whole")


@pytest.mark.slow
def test_a_chain_on_the_same_ranks_is_identical_to_the_bit(on_panels, tmp_path):
    hpcnegf(
        "run", on_panels, "-o", tmp_path / "whole", "--set", "output.checkpoint_every=56", ranks=2
    )
    late = shutil.copytree(tmp_path / "whole", tmp_path / "late")
    (late / "checkpoint.previous.h5").replace(late / "checkpoint.h5")
    assert "Resuming from t = 1" in hpcnegf("resume", late, ranks=2).stdout
    assert_same_run(late, tmp_path / "whole")


@pytest.mark.parametrize("ranks", slow((1, 1, 2), (2, 4, 1)), ids=str)
def test_a_run_is_extended_on_any_number_of_ranks(on_panels, unbroken_on_panels, tmp_path, ranks):
    hpcnegf("run", on_panels, "-o", tmp_path, "--set", "time.end=5.0", ranks=ranks[0])
    for count, end in zip(ranks[1:], (15, 18), strict=True):
        hpcnegf("resume", tmp_path, "--end", end, ranks=count)
    found, whole = (datasets(run / "results.h5") for run in (tmp_path, unbroken_on_panels))
    for group in ("observables/", "spectra/"):
        assert_agree(found, whole, 2e-3, group)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--end", 9], "is at t = 18 already"), (["--steps", 99], "Give `end`")],
)
def test_an_extension_that_makes_no_sense_is_refused(
    unbroken_on_panels, tmp_path, command, arguments, message
):
    run = shutil.copytree(unbroken_on_panels, tmp_path / "run")
    assert message in command("resume", run, *arguments, status=2).err


@pytest.mark.parametrize(
    "setting", ["time.h=0.1", "time.steps=10", "time.memory=20", "time.order=5"]
)
def test_a_file_with_both_forms_is_refused(on_panels, tmp_path, command, setting):
    error = command("run", on_panels, "-o", tmp_path, "--set", setting, status=2).err
    assert re.search(r"either `end`.*or `h` and `steps`", error, re.DOTALL)


@pytest.mark.slow
def test_a_signal_ends_a_job_with_a_checkpoint(on_panels, tmp_path, command):
    arguments = ["run", on_panels, "-o", tmp_path, "--set", "time.end=1e6"]
    with started("-m", "hpcnegf", *arguments, ranks=2) as job:
        wait_until((tmp_path / "results.h5").exists)
        ranks_of(job)[-1].send_signal(signal.SIGUSR1)
        output = finished(job, 75).stdout
    (time,) = re.findall(r"stopped at t = ([\d.]+) \(SIGUSR1\)", output)
    assert negf.Results(tmp_path).time[-1] == float(time)
    resumed = command("resume", tmp_path, "--end", float(time) + 5)
    assert f"Resuming from t = {time}." in resumed.out


def test_progress_is_told_in_times(on_panels, tmp_path, command, monkeypatch):
    monkeypatch.setattr(progress, "FIRST_LINE_SECONDS", 0.0)
    output = command("run", on_panels, "-o", tmp_path, "--set", "time.end=5.0").out
    assert re.search(r"^t = [\d.]+ of 5 \(\d+%\).* total energy", output, re.MULTILINE)
    assert not re.search(r"step \d", output + (tmp_path / "run.log").read_text())


def test_a_pass_has_one_sum_over_the_ranks(tmp_path, monkeypatch):
    events, communicator = [], world()

    def second_born(G, U):
        if np.ndim(G.time):
            events.append("Σ")
        return negf.second_born(G, U)

    def noting(kind):
        reduce = getattr(communicator, kind)
        return lambda values: (events.append(kind[0]), reduce(values))[1]

    for kind in ("sum", "max"):
        monkeypatch.setattr(communicator, kind, noting(kind))
    model = negf.Simulation(negf.Lattice.bethe(4), second_born, memory_time=np.inf, **QUENCH)
    panels = len(model.run(directory=tmp_path, end=6.0, quiet=True)["trust/panel_edges"]) - 1
    passes = "".join(events).split("Σ")[1:]
    assert len(passes) > 3 * panels
    assert sum(messages != "s" for messages in passes) <= panels
