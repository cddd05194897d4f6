from pathlib import Path

import pytest

from hpcnegf.cli.main import main
from hpcnegf.inputs.tasks import load_input
from tests.launching import datasets

SHORTENED = {
    "anderson": [],
    "bethe-ksum": ["time.steps=12"],
    "bethe-small": ["time.steps=12"],
    "driven-chain": ["time.steps=12"],
    "paper-quench": ["time.steps=12"],
    "pump-probe": ["time.steps=12", "lattice.points=4"],
    "steady-ipt": [],
}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_example_is_listed_with_its_title(capsys):
    assert main(["init"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.split("\n\n")[0].splitlines()]
    assert [row[0] for row in rows] == list(SHORTENED)
    assert all(len(row) > 5 for row in rows)


@pytest.mark.filterwarnings("ignore::hpcnegf.errors.AccuracyWarning")
@pytest.mark.parametrize("name", SHORTENED)
def test_each_example_runs(name):
    assert main(["init", name]) == 0
    assert main(["run", f"{name}.toml", "-o", name, *(f"--set={s}" for s in SHORTENED[name])]) == 0
    density = datasets(Path(name, "results.h5"))["observables/density"]
    assert density == pytest.approx({"pump-probe": 0.9, "driven-chain": 1.0966}.get(name, 1), 1e-4)


def test_the_examples_are_the_inputs_that_have_reference_results(data):
    for path in (data / "inputs").glob("*.toml"):
        main(["init", path.name])
        ours, theirs = load_input(path.name).document, load_input(path).document
        assert ours | {"folder": None} == theirs | {"folder": None}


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
