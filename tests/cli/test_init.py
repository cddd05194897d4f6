import re
from pathlib import Path

import pytest

from hpcnegf.cli.main import main
from hpcnegf.inputs.tasks import load_input
from tests.launching import ROOT, datasets, python

SHORTENED = {
    "anderson": [],
    "antiferromagnet": ["time.end=0.5"],
    "cooling": ["time.end=0.5", "lattice.points=2"],
    "graphene": ["time.end=12", "lattice.points=2", "spectra.probe_width=0.7", "model.mu=0"],
    "holstein": ["time.end=0.5"],
    "mott-melting": ["time.end=0.3", "time.accuracy=1e-5", "lattice.points=2"],
    "photo-doping": [
        "time.end=1",
        "time.accuracy=1e-5",
        "lattice.points=2",
        "spectra.probe_width=0.1",
    ],
    "phonon-pairing": ["time.end=0.5"],
    "superconductor": ["time.end=0.5", "lattice.points=2"],
    "screening": ["time.end=3", "time.accuracy=1e-5", "lattice.points=2"],
    "arpes": ["time.end=3", "time.accuracy=1e-5", "lattice.points=2", "spectra.probe_width=0.3"],
    "bethe-ksum": ["time.steps=12"],
    "bethe-small": ["time.steps=12"],
    "cold-quench": ["time.end=3"],
    "driven-chain": ["time.steps=12"],
    "paper-quench": ["time.steps=12"],
    "pump-probe": ["time.steps=12", "lattice.points=4"],
    "quench": ["time.end=2"],
    "steady-ipt": [],
}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_example_is_listed_with_its_title(capsys):
    assert main(["init"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.split("\n\n")[0].splitlines()]
    assert [row[0] for row in rows] == sorted(SHORTENED)
    assert all(len(row) > 5 for row in rows)


@pytest.mark.filterwarnings("ignore::hpcnegf.errors.AccuracyWarning")
@pytest.mark.parametrize("name", SHORTENED)
def test_each_example_runs(name):
    assert main(["init", name]) == 0
    assert main(["run", f"{name}.toml", "-o", name, *(f"--set={s}" for s in SHORTENED[name])]) == 0
    density = datasets(Path(name, "results.h5"))["observables/density"]
    doped = {"pump-probe": 0.9, "arpes": 0.9, "screening": 0.9, "driven-chain": 1.0966}
    doped |= {"holstein": 1.19749, "phonon-pairing": 1.0976, "superconductor": 0.8}
    doped["graphene"] = 2
    assert density == pytest.approx(doped.get(name, 1), 1e-4)


def test_the_examples_are_the_inputs_that_have_reference_results(data):
    paths = {path.stem: path for path in (data / "inputs").glob("*.toml") if path.stem in SHORTENED}
    paths["cold-quench"] = data / "inputs/paper-quench-accuracy.toml"
    for name, path in paths.items():
        main(["init", name])
        ours, theirs = load_input(f"{name}.toml").document, load_input(path).document
        if name == "anderson":  # the example has enough biases for a curve
            assert set(ours["leads"].pop("bias")) > set(theirs["leads"].pop("bias"))
        assert ours | {"folder": None} == theirs | {"folder": None}


def test_the_example_of_make_run_needs_nothing_of_the_multistep_scheme():
    (name,) = re.findall(r"hpcnegf\" init ([\w-]+)", (ROOT / "Makefile").read_text())
    main(["init", name])
    script = f"""
import sys
from hpcnegf.cli.main import main
for command in ["run", "-o", "out"], ["check"]:
    assert main([*command, "{name}.toml", "--set=time.end=15", "--set=lattice.points=4"]) == 0
print([module for module in sys.modules if "multistep.kernels" in module])
"""
    assert python("-c", script).stdout.endswith("\n[]\n")


def test_an_edited_file_is_replaced_only_by_force(capsys):
    assert [main(["init", "anderson"]) for _ in range(2)] == [0, 0]
    Path("anderson.toml").write_text("mine")
    assert main(["init", "anderson"]) == 2
    assert "--force" in capsys.readouterr().err
    assert Path("anderson.toml").read_text() == "mine"
    assert main(["init", "anderson", "--force"]) == 0
    assert load_input("anderson.toml").task == "anderson"


def test_a_misspelt_name_gets_a_suggestion(capsys):
    assert main(["init", "pumpprobe"]) == 2
    assert "Did you mean pump-probe" in capsys.readouterr().err


def test_drivers_and_job_scripts_are_written_too(capsys):
    assert main(["init"]) == 0
    listing = capsys.readouterr().out
    for path in [*ROOT.glob("drivers/*.py"), *ROOT.glob("jobscripts/*")]:
        assert path.name in listing
        assert main(["init", path.name]) == 0
        assert Path(path.name).read_bytes() == path.read_bytes()
    Path("chain.sbatch").write_text("mine")
    assert main(["init", "chain"]) == 2
    assert Path("chain.sbatch").read_text() == "mine"
