import json
import os
import pty
from contextlib import suppress

import h5py
import numpy as np
import pytest

from hpcnegf.runs import progress
from tests.launching import assert_same_run, datasets, hpcnegf, python, started
from tests.storage.damage import zero


def test_help_loads_nothing_heavy():
    imports = python("-X", "importtime", "-m", "hpcnegf", "run", "--help").stderr
    loaded = {line.split("|")[-1].strip() for line in imports.splitlines()}
    assert not loaded & {"h5py", "matplotlib", "mpi4py", "numba", "pydantic", "scipy"}


def test_a_run_directory_has_the_promised_content(unbroken):
    for path in unbroken.rglob("*.h5"):
        with h5py.File(path) as file:
            assert file.attrs["format_version"] == (2 if "checkpoint" in path.name else 1)
            assert file.attrs["hpcnegf_version"]
    with h5py.File(unbroken / "results.h5") as results:
        assert (results.attrs["task"], results.attrs["status"]) == ("propagate", "finished")
        assert json.loads(results["input"][()])["time"]["order"] == 5
        np.testing.assert_allclose(results["observables/time"], 0.05 * np.arange(61))
        np.testing.assert_allclose(results["observables/occupation_time"], 0.1 * np.arange(31))
        density = 2 * results["observables/occupation"][()] @ results["lattice/weights"][()]
        np.testing.assert_allclose(density, results["observables/density"][::2], atol=1e-13)
    log = (unbroken / "run.log").read_text()
    assert all(word in log for word in ("ranks: 1", "h5py", "Finished at step 60", "Time:"))


def test_slices_are_in_nessis_layout_and_add_up(unbroken):
    assert {path.name for path in unbroken.glob("slices/*")} == {
        f"t{n}.h5" for n in range(0, 61, 15)
    }
    at, results = datasets(unbroken / "slices/t60.h5"), datasets(unbroken / "results.h5")
    expected = {"herm_matrix_timestep_moving": 1, "tc": 40, "size1": 1, "sig": -1}
    for name, value in expected.items():
        np.testing.assert_array_equal(at[f"S/{name}"], np.array([value], np.int32), strict=True)
    assert at["Gk/ret"].shape == (5, 41, 1, 1)
    for part in ("ret", "les"):
        summed = np.tensordot(results["lattice/weights"], at[f"Gk/{part}"], 1)
        np.testing.assert_allclose(summed, at[f"G/{part}"], atol=1e-13)
    occupation = results["observables/occupation"][-1]
    np.testing.assert_allclose(at["Gk/les"][:, 0, 0, 0].imag, occupation, atol=1e-15)


def test_results_are_kept_unless_forced(small, run, unbroken, command):
    assert "--force" in command("run", small, "-o", run, status=2).err
    assert_same_run(run, unbroken)
    command("run", small, "-o", run, "--force", "--set", "time.steps=20")
    assert sorted(path.name for path in run.glob("slices/*")) == ["t0.h5", "t15.h5"]


def test_resuming_a_finished_run_makes_its_results_anew(run, unbroken, command):
    (run / "results.h5").unlink()
    command("resume", run)
    assert_same_run(run, unbroken)


def test_an_extended_run_records_its_new_last_step(run, command):
    assert "at step 60 already" in command("resume", run, "--steps", 59, status=2).err
    command("resume", run, "--steps", 64)
    with h5py.File(run / "results.h5") as results:
        assert json.loads(results["input"][()])["time"]["steps"] == results.attrs["step"] == 64


def test_run_with_resume_refuses_another_input(small, run, command):
    refusal = command("run", small, "-o", run, "--resume", "--set", "model.U=2", status=2).err
    assert "model.U was 1.3 and is now 2.0" in refusal


@pytest.mark.parametrize("option", [("--walltime", "soon"), ("--threads", "0")])
def test_bad_options_are_named(run, command, option):
    assert option[0] in command("resume", run, *option, status=2).err


def test_a_batch_log_gets_plain_lines(small, tmp_path, command, monkeypatch):
    monkeypatch.setattr(progress, "FIRST_LINE_SECONDS", 0.0)
    output = command("run", small, "-o", tmp_path).out
    assert "\r" not in output
    for text in (output, (tmp_path / "run.log").read_text()):
        assert "step 6 of 60 (10%)" in text
        assert "s left, t = 0.3, total energy" in text
        assert "drift" in text.lower()


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_terminal_gets_a_bar(small, tmp_path, ranks):
    screen, terminal = pty.openpty()
    shown, options = b"", {"ranks": ranks, "stdout": terminal, "env": {"TERM": "xterm"}}
    with started("-m", "hpcnegf", "run", small, "-o", tmp_path, **options):
        os.close(terminal)
        with suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert b"\r[##--" in shown
    assert b"left" in shown


def test_info_describes_a_run_and_each_of_its_files(small, run, command):
    text = command("info", run).out
    for part in ("step 60", "checksums sound", "finished", "U = 1.3", "occupation", "5 files"):
        assert part in text
    assert "checkpoint, step 50" in command("info", run / "checkpoint.previous.h5").out
    assert "(5, 16, 1, 1)" in command("info", run / "slices/t15.h5").out
    assert "order = 5" in command("info", small).out


def test_info_names_what_it_cannot_read(run, command):
    (run / "checkpoint.h5").write_text("notes")
    assert "REFUSED" in command("info", run).out
    for path in (run / "checkpoint.h5", run / "absent", run / "slices"):
        assert str(path) in command("info", path, status=2).err


def test_info_describes_tables_and_nessis_files(data, tmp_path, command):
    (tmp_path / "band.csv").write_text("energy,weight\n-1.5,0.25\n0.5,0.75\n")
    assert "table of 2 rows" in command("info", tmp_path / "band.csv").out
    (tmp_path / "A.TOML").write_bytes((data / "inputs/anderson.toml").read_bytes())
    assert "input file" in command("info", tmp_path / "A.TOML").out
    assert "herm_matrix" in command("info", data / "reference/files/fermion-contour.h5").out
    (tmp_path / "notes.txt").write_text("nothing of note")
    assert "notes.txt" in command("info", tmp_path / "notes.txt", status=2).err


@pytest.mark.slow
def test_doctor_tests_all_ranks_and_leaves_nothing_behind(tmp_path):
    output = hpcnegf("doctor", ranks=3, cwd=tmp_path).stdout
    findings = {line[:18].strip(): line[18:] for line in output.splitlines()}
    assert len(findings) == len(output.splitlines())
    assert findings["ranks"].startswith("3")
    assert findings["allreduce"][:2] == findings["collective write"][:2] == "ok"
    assert ("MPI-IO" in findings["HDF5"]) == h5py.get_config().mpi
    assert not list(tmp_path.iterdir())


def test_doctor_fails_where_it_cannot_write(tmp_path, command):
    assert "FAILED" in command("doctor", tmp_path / "absent", status=1).out


def test_info_verifies_slices(run, command):
    path = run / "slices/t30.h5"
    assert "checksums sound" in command("info", path).out
    zero(path, datasets(path)["Gk/les"][3])
    assert f"1 REFUSED: {path} is damaged" in command("info", run).out
    assert "`Gk/les` does not match" in command("info", path, status=2).err
