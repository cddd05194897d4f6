"""A run pays only for the scheme that it uses."""

import subprocess
import sys

import pytest

import hpcnegf as negf


def test_the_runner_loads_no_compiler_before_a_scheme_is_chosen():
    script = "import sys, hpcnegf.runs.runner; print('numba' in sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert output.split() == ["False"]


def free(points=4, field=None, **more):
    return negf.Simulation(negf.Lattice.chain(points, 0.8, field), U=0, beta=3.0, mu=0.2, **more)


def test_a_free_lattice_keeps_no_history_and_gives_the_same():
    options = {"field": negf.Kick(0.3), "hopping_factor": 0.7, "ramp_time": 1.0, "accuracy": 1e-7}
    none, kept = (free(**options, memory_time=x).run(end=2.0, quiet=True) for x in (None, 2.0))
    assert none.trust.memory_time.max() == 0 < kept.trust.memory_time.max()
    for name in ("occupation", "current", "total_energy", "absorbed_energy"):
        assert none[name] == pytest.approx(kept[name], abs=2e-7)


def test_a_free_run_that_starts_from_another_keeps_that_history(tmp_path):
    free().run(end=0.5, directory=tmp_path / "none", quiet=True)
    with pytest.raises(negf.InputError, match="Repeat it with a memory_time"):
        free(start_from=tmp_path / "none").run(end=0.5)
    first = free(memory_time=1.0).run(end=0.5, directory=tmp_path / "kept", quiet=True)
    free(start_from=tmp_path / "kept").run(end=0.5, directory=tmp_path / "next", quiet=True)
    resumed = free().resume(tmp_path / "next", end=1.0, quiet=True)
    assert resumed.occupation[-1] == pytest.approx(first.occupation[0], abs=1e-6)
