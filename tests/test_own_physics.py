"""The drivers that bring their own self-energy or their own loop."""

import runpy
import sys

import numpy as np
import pytest

import hpcnegf as negf
from tests.launching import ROOT, assert_same_run, python


def driver(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    return runpy.run_path(str(ROOT / "drivers" / f"{name}.py"), run_name="__main__")


def test_own_self_energy_runs_unchanged_under_mpiexec(tmp_path, monkeypatch):
    names = driver("own_self_energy", monkeypatch, tmp_path / "alone", "--quick")
    python(ROOT / "drivers/own_self_energy.py", tmp_path / "two", "--quick", ranks=2)
    assert_same_run(tmp_path / "two", tmp_path / "alone")
    assert (tmp_path / "two/plot.png").exists()
    built_in = negf.Simulation(names["lattice"], U=2.5, beta=4.0, h=0.04).run(60)
    assert np.array_equal(built_in.total_energy, negf.Results(tmp_path / "two").total_energy)


@pytest.mark.parametrize(
    ("name", "observable", "change"),
    [("holstein", "phonons", 0.02), ("antiferromagnet", "magnetisation", -0.4)],
)
def test_own_models_conserve_energy_and_resume_on_other_ranks(
    tmp_path, monkeypatch, name, observable, change
):
    script = ROOT / "drivers" / f"{name}.py"
    assert len(script.read_text().splitlines()) <= 60
    simulation = driver(name, monkeypatch, tmp_path / "whole", "--quick")["simulation"]
    results = negf.Results(tmp_path / "whole")
    assert (results[observable][-1] - results[observable][0]) / change > 1
    assert np.ptp(results.total_energy) < 1e-3 * np.ptp(results.kinetic_energy)
    simulation.run(20, tmp_path / "parts")
    python(script, tmp_path / "parts", "--quick", ranks=2)
    assert_same_run(tmp_path / "parts", tmp_path / "whole")


def test_the_cluster_misses_the_exact_result_by_third_order_in_u(monkeypatch):
    names = driver("hubbard_cluster", monkeypatch, "--steps", 10)
    weak, strong = (
        np.abs(names["second_born"](U, 60) - names["exact"](U, 60)).max() for U in (0.2, 0.4)
    )
    assert weak < 1e-4
    assert strong / weak > 2**2.7
