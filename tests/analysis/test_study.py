import re

import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf.analysis import differences as comparing
from hpcnegf.analysis.differences import differences
from hpcnegf.analysis.refinements import refinements
from hpcnegf.analysis.study import Study
from hpcnegf.cli.main import main
from hpcnegf.inputs.tasks import load_input, run_task
from tests.launching import hpcnegf

pytestmark = pytest.mark.filterwarnings("ignore::hpcnegf.errors.AccuracyWarning")

SMALL = ["time.steps=40", "time.memory=24", "lattice.points=4", "field.center=1.0"]


def command(data, directory, name="driven-chain", changes=SMALL):
    settings = [word for change in changes for word in ("--set", change)]
    return ["converge", str(data / "inputs" / f"{name}.toml"), "-o", str(directory), *settings]


def table(directory):
    rows = (directory / "convergence.txt").read_text("utf-8").split("\n\n")[0].splitlines()
    (_, *columns), *cells = (re.split(r" {2,}", row) for row in rows)
    return {name: dict(zip(columns, map(float, row), strict=True)) for name, *row in cells}


def studied(data, directory, changes, vary, name="driven-chain"):
    study = Study(load_input(data / "inputs" / f"{name}.toml", changes), directory, [vary])
    study.run(walltime=None, force=False, resume=False)
    return differences(negf.Results(directory / "base"), negf.Results(directory / vary))


def test_the_table_holds_the_differences_of_the_runs(data, tmp_path, capsys):
    assert main(command(data, tmp_path)) == 0
    base, memory, h, points = (
        negf.Results(tmp_path / n) for n in ("base", "memory", "h", "points")
    )
    time = h.input["time"]
    assert (time["h"], time["steps"], time["memory"]) == (0.02, 80, 48)
    assert time["tolerance"] < base.input["time"]["tolerance"]
    expected = {"memory 24 → 48": memory, "h 0.04 → 0.02": h, "points 4 → 8": points}
    assert table(tmp_path)["current"] == {
        column: pytest.approx(np.abs(run.current - base.current).max(), rel=0.06)
        for column, run in expected.items()
    }
    assert "points 4 → 8 matters most" in capsys.readouterr().out
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")

    assert main(command(data, tmp_path)) == 2
    assert "already holds results" in capsys.readouterr().err
    assert main([*command(data, tmp_path), "--resume", "--set", "model.U=1.1"]) == 2
    assert "model.U was 2.0 and is now 1.1" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("driven-chain", ["lattice.kind=square", "lattice.points=3", "field.direction=[1, 0.3]"]),
        ("bethe-ksum", ["lattice.points=5"]),
    ],
)
def test_free_occupations_are_the_same_on_a_finer_grid(data, tmp_path, name, changes, monkeypatch):
    monkeypatch.setattr(comparing, "_SLAB", 100)
    spectra = ["spectra.every=5", "spectra.omega=[-4, 4, 9]", "spectra.probe_width=0.1"]
    changes = [*changes, *spectra, "model.U=0", "time.steps=30"]
    found = studied(data, tmp_path, changes, "points", name)
    assert len(found["occupation"].change) == 31
    assert found["occupation"].largest < 1e-10
    assert found["spectra/photoemission"].largest < 1e-10
    assert found["kinetic_energy"].largest > 1e-3
    assert "double_occupancy" not in found


def test_halving_h_estimates_the_true_error(data, tmp_path):
    changes = ["model.U=0", "time.h=0.1", "time.steps=80", "time.order=3", "output.every=4"]
    found = studied(data, tmp_path, changes, "h")["occupation"]
    occupation = negf.Results(tmp_path / "base").occupation  # constant in truth
    assert found.largest == pytest.approx(np.abs(occupation - occupation[0]).max(), rel=0.2)
    np.testing.assert_allclose(found.x, np.linspace(0, 8, 21))


ON_PANELS = ["time.end=8", "time.accuracy=1e-3", "lattice.points=3"]


def test_a_finer_accuracy_measures_the_true_error(data, tmp_path, capsys):
    assert main(command(data, tmp_path, "bethe-ksum-long", ON_PANELS)) == 0
    model = {"U": 1.5, "U_initial": 0.0, "beta": 5.0, "h": 0.025}
    exact = negf.Simulation(negf.Lattice.bethe(3), **model).run(320, every=4, quiet=True)
    error = np.abs(negf.Results(tmp_path / "base").occupation - exact.occupation).max()
    changes = table(tmp_path)["occupation"]
    assert list(changes) == ["accuracy 0.001 → 0.0001", "points 3 → 7"]
    assert changes["accuracy 0.001 → 0.0001"] == pytest.approx(error, rel=0.3)
    assert "It asked for 0.001, and estimated" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (["time.accuracy="], ["accuracy 1e-05 → 1e-06"]),
        (["time.accuracy=3e-10", "time.memory_time=inf"], ["accuracy 3e-10 → 1e-10"]),
        (["time.accuracy=1e-10", "time.memory_time=7.5"], ["memory_time 7.5 → 15.0"]),
        (["time.accuracy=1e-10", "time.memory_time=200"], []),
    ],
)
def test_only_what_has_an_effect_on_panels_is_refined(data, changes, expected):
    config = load_input(data / "inputs/bethe-ksum-long.toml", changes)
    assert [one.change for one in refinements(config)] == [*expected, "points 64 → 129"]


def test_a_study_goes_on_with_a_run_that_has_begun(data, tmp_path):
    arguments = [*command(data, tmp_path, "bethe-ksum-long", ON_PANELS), "--vary", "accuracy"]
    assert main([*arguments, "--walltime=0.001s"]) == 75
    assert negf.Results(tmp_path / "base").status == "unfinished"
    assert main([*arguments, "--resume"]) == 0
    assert negf.Results(tmp_path / "base").time[-1] == 8


def test_the_trapezoid_rule_on_the_anderson_model_is_limited_by_h(data, tmp_path):
    changes = ["grid.method=trapezoid", "grid.size=4096", "grid.h=0.03", "leads.bias=[6.0, 2.0]"]
    assert main(command(data, tmp_path, "anderson", changes)) == 0
    effect = table(tmp_path)["interaction_energy"]
    error = np.abs(negf.Results(tmp_path / "base").interaction_energy - [-0.567924, -0.593573])
    assert 0.5 * error.max() < effect["h 0.03 → 0.015"] < error.max()
    assert effect["size 4096 → 8192"] < 1e-3 * error.max()


def test_a_steady_state_on_a_short_grid_is_limited_by_its_size(data, tmp_path):
    changes = ["grid.size=512", "grid.h=0.08", "iteration.tolerance=1e-9"]
    short, fine = (studied(data, tmp_path / v, changes, v, "steady-ipt") for v in ("size", "h"))
    for name in ("interaction_energy", "green/lesser"):
        assert short[name].largest > 10 * fine[name].largest
    omega = negf.Results(tmp_path / "h" / "base").spectra.omega
    for found in (short, fine):
        np.testing.assert_array_equal(found["spectra/spectral"].x, omega)


def test_what_cannot_be_refined_is_refused_before_any_run(data, tmp_path, capsys):
    assert main([*command(data, tmp_path, "bethe-small", []), "--vary", "points"]) == 2
    assert "Choose from memory, h" in capsys.readouterr().err
    assert main(command(data, tmp_path, changes=["time.memory=3"])) == 2
    assert not list(tmp_path.iterdir())


def test_a_refinement_that_is_not_possible_is_left_out_with_the_reason(data, tmp_path):
    file = data / "inputs" / "bethe-ksum.toml"
    small = ["lattice.points=3", "time.steps=20", "time.memory=12"]
    run_task(load_input(file, small), tmp_path / "first")
    config = load_input(file, [*small, "model.U_initial=", f"start.from='{tmp_path / 'first'}'"])
    study = Study(config, tmp_path / "study", None)
    assert any(note.startswith("points 3 → 7 is left out: ") for note in study.notes)
    assert "points" not in [one.name for one in study.refinements]


def test_a_refinement_that_fails_does_not_lose_the_others(data, tmp_path, monkeypatch, capsys):
    def failing(config, path, **options):
        if path.name == "h":
            raise negf.ConvergenceError("It diverged.")
        run_task(config, path, **options)

    monkeypatch.setattr("hpcnegf.analysis.study.run_task", failing)
    assert main([*command(data, tmp_path), "--vary", "h", "memory"]) == 1
    assert "h 0.04 → 0.02 failed: It diverged." in capsys.readouterr().out
    assert list(table(tmp_path)["density"]) == ["memory 24 → 48"]


@pytest.mark.slow
def test_a_study_that_is_stopped_and_resumed_on_two_ranks_gives_the_same_table(data, tmp_path):
    hpcnegf(*command(data, tmp_path / "whole"))
    arguments = command(data, tmp_path / "parts")
    assert "and --resume" in hpcnegf(*arguments, "--walltime", "1s", ranks=2, status=75).stdout
    assert hpcnegf(*arguments, "--resume", ranks=2).stdout.count("largest change") == 1
    assert hpcnegf(*arguments, "--resume").stdout.count("is finished already") == 4
    assert table(tmp_path / "parts") == table(tmp_path / "whole")
