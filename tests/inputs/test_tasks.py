import json
import shutil

import h5py
import numpy as np
import pytest

from hpcnegf import InputError, Lattice, Results, Simulation
from hpcnegf.cli.main import main
from hpcnegf.inputs.tasks import load_input, resume_task, run_task
from tests.launching import assert_same_run, hpcnegf

pytestmark = pytest.mark.filterwarnings("ignore::hpcnegf.errors.AccuracyWarning")

INPUT = """
task = "propagate"
lattice = {kind = "table", file = "dos.txt"}
model = {U = 1.3, beta = 2.1, mu = 0.2}
time = {h = 0.05, steps = 30, memory = 20}
"""
MODULE = """
import hpcnegf as negf

def sigma(G, U):
    return -negf.particle_particle(G, U * negf.particle_hole(G, G) * U)
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "input").mkdir()
    for name, text in {"a.toml": INPUT, "mine.py": MODULE, "dos.txt": "-1 1\n0.4 2"}.items():
        (tmp_path / "input" / name).write_text(text)
    return tmp_path / "input/a.toml"


def stored(directory):
    with h5py.File(directory / "results.h5", locking=False) as file:
        return json.loads(file["input"][()])


def test_a_run_with_a_table_and_a_module_resumes_without_its_input(path, tmp_path):
    run_task(load_input(path), tmp_path / "built-in")
    options = ["--set=model.self_energy=mine:sigma", "--set=time.steps=15"]
    hpcnegf("run", path, "-o", "own", *options, cwd=tmp_path)
    shutil.move(path.with_name("mine.py"), tmp_path)
    shutil.rmtree(path.parent)
    hpcnegf("resume", "own", "--steps=30", cwd=tmp_path, ranks=2)
    assert_same_run(tmp_path / "own", tmp_path / "built-in", 1e-12)
    assert stored(tmp_path / "own")["time"]["steps"] == 30


def test_an_input_may_move_with_its_table_but_the_table_may_not_change(path, tmp_path, capsys):
    def run(path, steps):
        options = ["-o", str(tmp_path / "out"), "--resume", f"--set=time.steps={steps}"]
        return main(["run", str(path), *options])

    assert run(path, 6) == 0
    moved = path.parent.rename(tmp_path / "moved")
    assert run(moved / path.name, 8) == 0
    (moved / "dos.txt").write_text("-1 1\n0.5 2")
    assert run(moved / path.name, 10) == 2
    assert "tables.lattice was" in capsys.readouterr().err


def test_the_stored_input_has_the_defaults_that_the_run_chose(path, tmp_path):
    run_task(load_input(path, ["time.steps=6"]), tmp_path / "out")
    document = stored(tmp_path / "out")
    assert document["model"]["U_initial"] == 1.3
    assert 0 < document["time"]["tolerance"] < 1e-6
    assert None not in document["iteration"].values()


def test_a_run_from_python_is_not_resumed_as_an_input_file(tmp_path):
    Simulation(Lattice.bethe(2), U=0, beta=1.5, h=0.05).run(6, tmp_path, quiet=True)
    with pytest.raises(InputError, match="Python script"):
        resume_task(tmp_path, steps=9)


@pytest.mark.parametrize("command", ["run", "resume"])
def test_a_run_goes_on_with_a_longer_field_table(path, tmp_path, capsys, command):
    field = ["lattice=", "lattice.kind=chain", "lattice.points=3", "field.shape=table"]
    options = [f"--set={key}" for key in (*field, "field.file=E.txt")]

    def write(rows, amplitude=0.4):
        times = np.linspace(0, 0.01 * rows, rows + 1)
        table = np.transpose([times, amplitude * np.sin(2 * times)])
        np.savetxt(path.with_name("E.txt"), table, header="t E")

    def run(name, steps, how="run"):
        if how == "resume":
            return main(["resume", str(tmp_path / name), f"--steps={steps}"])
        place = ["-o", str(tmp_path / name), "--resume", f"--set=time.steps={steps}"]
        return main(["run", str(path), *place, *options])

    write(70)
    assert run("out", 14) == 0
    assert run("out", 22, command) == 2
    assert "Add rows" in capsys.readouterr().err
    write(130, amplitude=0.401)
    assert run("out", 22, command) == 2
    assert "does not begin with the rows" in capsys.readouterr().err
    write(130)
    assert run("out", 22, command) == run("whole", 22) == 0
    path.with_name("E.txt").unlink()
    assert run("out", 26, "resume") == 0
    currents = [Results(tmp_path / name).current[:23] for name in ("out", "whole")]
    np.testing.assert_allclose(*currents, atol=1e-8)
