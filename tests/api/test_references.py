"""The input files against what NESSi computed for them."""

import h5py
import numpy as np
import pytest

from hpcnegf import ConvergenceError, Results
from hpcnegf.inputs.tasks import load_input, run_task
from tests.launching import assert_same_run, hpcnegf

pytestmark = pytest.mark.filterwarnings("ignore:.*memory:hpcnegf.AccuracyWarning")


def run(data, name, directory, *settings):
    run_task(load_input(data / "inputs" / f"{name}.toml", settings), directory)
    return Results(directory)


def reference(data, name):
    return np.loadtxt(data / "reference" / f"{name}.csv", delimiter=",", skiprows=1)


def deviation(results, table):
    table = table[table[:, 0] < len(results.time)]
    return np.abs(results.occupation[table[:, 0].astype(int)] - table[:, 1:]).max()


def test_bethe_small(data, tmp_path):
    results = run(data, "bethe-small", tmp_path)
    assert deviation(results, reference(data, "bethe-small")) < 5e-5
    table = reference(data, "bethe-small-slice1000")
    with h5py.File(tmp_path / "slices/t1000.h5") as file:
        ours = [file[name][:, 0, 0] for name in ("G/ret", "G/les", "S/ret", "S/les")]
    theirs = table[:, 1::2] + 1j * table[:, 2::2]
    assert np.abs(np.transpose(ours)[table[:, 0].astype(int)] - theirs).max() < 5e-5


@pytest.mark.slow
def test_bethe_ksum_and_its_drift(data, tmp_path):
    results = run(data, "bethe-ksum", tmp_path)
    assert deviation(results, reference(data, "bethe-ksum")) < 5e-5
    energy, per_spin = results.total_energy, results.density / 2
    assert energy[0] == pytest.approx(-0.808486258, abs=1e-9)
    assert abs(energy[-1] - energy[0]) < 1.5 * 2.9e-5
    assert abs(per_spin[-1] - per_spin[0]) < 1.5 * 1.1e-6


@pytest.mark.parametrize("memory", [200, 400, 600])
@pytest.mark.parametrize("steps", [1000, pytest.param(4000, marks=pytest.mark.slow)])
def test_the_beginning_of_the_papers_quench(data, tmp_path, memory, steps):
    results = run(data, "paper-quench", tmp_path, f"time.memory={memory}", f"time.steps={steps}")
    assert deviation(results, reference(data, f"paper-quench-memory{memory}")) < 2e-4


def test_the_papers_quench_diverges_at_memory_100(data, tmp_path):
    with pytest.raises(ConvergenceError, match=r"diverged at step \d+ .* memory = 100 .* try 200"):
        run(data, "paper-quench", tmp_path, "time.memory=100")
    results = Results(tmp_path)
    assert results.status == "failed"
    assert len(results.time) > 100
    assert np.isfinite(results.occupation).all()


@pytest.mark.parametrize("ranks", [*(pytest.param(n, marks=pytest.mark.slow) for n in (2, 3)), 5])
@pytest.mark.parametrize(
    ("name", "points"), [("bethe-ksum", "points=4"), ("bethe-small", "energies=[0.1, 0.7, 1.5]")]
)
def test_any_number_of_ranks_gives_the_same_bits(data, tmp_path, name, points, ranks):
    settings = [f"lattice.{points}", "model.U_initial=0.7", "model.mu=0.3", "time.passes="]
    settings += ["time.steps=40", "time.memory=20", "output.slices_every=20"]
    run(data, name, tmp_path / "alone", *settings)
    options = [word for setting in settings for word in ("--set", setting)]
    hpcnegf("run", data / "inputs" / f"{name}.toml", "-o", tmp_path / "many", *options, ranks=ranks)
    assert_same_run(tmp_path / "many", tmp_path / "alone")
