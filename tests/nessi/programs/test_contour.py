import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf import nessi
from tests.nessi_files import START, program

IPT = START | {"U": 4, "mu": 0, "ipt_flag": 1, "h": 0.02, "nt": 60, "ntau": 100}


def test_the_start_file_has_nessis_layout_and_occupations(data, tmp_path):
    program("trunc_bethe_start", out := tmp_path / "start.h5", "0.1", "-1e-1", "2", **START)
    start = nessi.read(out, "/")
    assert {name: x for name, x in start.items() if np.isscalar(x)} == {
        "nt": 30, "nk": 3, "U": 1.0, "h": 0.04, "beta": 10.0,
    }  # fmt: skip
    assert [type(start[name]) for name in ("nt", "nk", "U")] == [int, int, float]
    assert start["G"].grid.ntau == 40
    assert not start["Sigma"][negf.MATSUBARA].matsubara.any()
    points = start["lattice_functions"]
    assert {k: point["epsk"] for k, point in points.items()} == {"0": 0.1, "1": -0.1, "2": 2.0}
    found = [point["Gk"][20].density_matrix().item().real for point in points.values()]
    row = np.loadtxt(data / "reference" / "bethe-small.csv", delimiter=",", skiprows=1)[1]
    assert found == pytest.approx([row[2], 1 - row[2], row[7]], abs=2e-7)


def test_iterated_perturbation_theory_meets_nessis_run(data, tmp_path):
    program("ness2_bethe_prop", out := tmp_path / "out.h5", **IPT)
    found = nessi.read(out, "/")
    iterations = [f"it{n}" for n in range(found["itermax"] + 1)]
    assert set(found) == {"nt", "itermax", "U", "h", "beta", "G", "S", *iterations}
    assert found[iterations[-1]]["err"] < 1e-9 < found[iterations[-2]]["err"]
    table = np.loadtxt(data / "reference" / "steady-ipt.csv", delimiter=",", skiprows=1)[:7]
    G = found["G"][60]
    np.testing.assert_allclose(G.retarded[::10, 0, 0], table[:, 1] + 1j * table[:, 2], 0, 1e-6)
    np.testing.assert_allclose(G.lesser[::10, 0, 0], table[:, 3] + 1j * table[:, 4], 0, 1e-6)


@pytest.mark.parametrize(
    ("name", "keys", "complaint"),
    [
        ("trunc_bethe_start", START | {"BootstrapMaxIter": 2}, "The bootstrap did not converge"),
        ("ness2_bethe_prop", IPT | {"BootstrapMaxIter": 5}, "The imaginary branch did not conv"),
        ("trunc_bethe_start", START | {"U1": 300}, "Take a smaller h"),
    ],
)
def test_a_loop_that_does_not_converge_fails_the_run(tmp_path, capsys, name, keys, complaint):
    program(name, tmp_path / "out.h5", status=1, **keys)
    assert complaint in capsys.readouterr().err
    assert not (tmp_path / "out.h5").exists()


@pytest.mark.filterwarnings("always::hpcnegf.errors.AccuracyWarning")
def test_too_few_passes_are_not_silent(tmp_path, capsys):
    keys = START | {"U1": 2, "h": 0.1, "nt": 10, "CorrectorSteps": 0}
    program("trunc_bethe_start", tmp_path / "out.h5", **keys)
    assert "Raise CorrectorSteps" in capsys.readouterr().err
