import pytest

from tests.launching import ROOT, datasets, python


@pytest.mark.slow
def test_a_built_wheel_runs_without_an_mpi_library(tmp_path):
    python("-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
    python("-m", "venv", tmp_path / "venv")
    # Whatever MPI the machine has is hidden from mpi4py.
    there = {"python": tmp_path / "venv/bin/python", "cwd": tmp_path}
    there["env"] = {"MPI4PY_LIBMPI": "absent.so"}
    python("-m", "pip", "install", "--no-compile", *tmp_path.glob("*.whl"), **there)
    program = tmp_path / "venv/bin/hpcnegf"
    assert "none, so runs take one rank" in python(program, "doctor", **there).stdout
    python(program, "init", "bethe-small", **there)
    python(program, "run", "bethe-small.toml", "-o", "out", **there)
    assert len(datasets(tmp_path / "out/results.h5")["observables/time"]) == 1001
    where = python("-c", "import hpcnegf; print(hpcnegf.__file__)", **there).stdout
    assert where.startswith(str(tmp_path))
