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
    for name in "quench", "chain.sbatch", "flex.py":
        python(program, "init", name, **there)
    assert (tmp_path / "flex.py").read_text() == (ROOT / "drivers/flex.py").read_text()
    python(program, "scan", "quench.toml", "-o", "out", "--vary=time.end=1,2", **there)
    assert len(datasets(tmp_path / "out/end=2/results.h5")["observables/time"]) == 21
    assert (tmp_path / "out/scan.nc").exists()
    where = python("-c", "import hpcnegf; print(hpcnegf.__file__)", **there).stdout
    assert where.startswith(str(tmp_path))
