import warnings

import numpy as np
import pytest

from hpcnegf import nessi
from tests.launching import datasets
from tests.nessi_files import START, program, put

WINDOW = {"tc": 20, "tmax": 35, "out_every": 6, "CorrectorSteps": 1}
STEADY = {"U": 1.2, "beta": 2, "mu": 0.3, "h": 0.01, "Nft": 8192, "out_every": 0}
STEADY |= {"Niter": 200, "errmax": 1e-6, "mixing": 0.8}
TOO_SHORT = pytest.mark.filterwarnings("always::hpcnegf.errors.AccuracyWarning")


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    path = tmp_path_factory.mktemp("start") / "start.h5"
    program("trunc_bethe_start", path, 0.05, -1.5, **START)
    return path


def table(data, name):
    return np.loadtxt(data / "reference" / name, delimiter=",", skiprows=1)


@pytest.mark.parametrize("last", [240, pytest.param(1000, marks=pytest.mark.slow)])
def test_the_quench_meets_nessis_run(data, tmp_path, last):
    start, text, slices = (tmp_path / name for name in ("start.h5", "n.txt", "slices.h5"))
    program("trunc_bethe_start", start, 0.05, 2, **START | {"nt": 200})
    program("trunc_bethe", start, text, slices, tc=200, tmax=last, out_every=1e4, CorrectorSteps=3)
    occupations = np.loadtxt(text)[:, 2].reshape(2, -1).T
    reference = table(data, "bethe-small.csv")[: last // 20 + 1, [1, 7]]
    np.testing.assert_allclose(occupations[::20], reference, 0, 1e-7)
    if last == 1000:
        G, S = nessi.read(slices, "t1000").values()
        found = np.stack([G.retarded, G.lesser, S.retarded, S.lesser], axis=1)[::5, :, 0, 0]
        expected = table(data, "bethe-small-slice1000.csv")[:, 1:].copy().view(complex)
        np.testing.assert_allclose(found, expected, 0, 1e-6)


@TOO_SHORT
def test_the_output_has_nessis_layout(start, tmp_path, capsys):
    program("trunc_bethe", start, tmp_path / "n.txt", tmp_path / "slices.h5", **WINDOW)
    assert "Raise tc" in capsys.readouterr().err
    lines = (tmp_path / "n.txt").read_text().split("\n")
    first, second = ([[energy, str(n)] for n in range(36)] for energy in ("0.05", "-1.5"))
    assert [line.split()[:2] for line in lines] == [[], *first, [], *second, [], []]
    assert lines[1] == f"0.05 0 {1 / (1 + np.exp(0.5)):.10g}"
    slices = nessi.read(tmp_path / "slices.h5", "/")
    assert {name: list(group) for name, group in slices.items()} == {
        f"t{n}": ["G", "S"] for n in (20, 26, 32, 35)
    }
    np.testing.assert_array_equal(slices["t20"]["S"].lesser, nessi.read(start, "Sigma")[20].lesser)


@TOO_SHORT
def test_a_start_file_needs_only_what_nessi_writes_and_no_energies(start, tmp_path):
    content = {k: v for k, v in datasets(start).items() if not k.startswith(("lattice", "beta"))}
    bare = put(tmp_path / "bare.h5", content | {"nk": 0})
    for path in (start, bare):
        program("trunc_bethe", path, tmp_path / "n.txt", tmp_path / f"from-{path.name}", **WINDOW)
    found = [nessi.read(tmp_path / f"from-{x}.h5", "t35/G").lesser for x in ("start", "bare")]
    np.testing.assert_array_equal(*found)
    assert (tmp_path / "n.txt").read_text() == "\n"


@pytest.mark.parametrize(
    ("keys", "change", "complaint"),
    [
        ({"tc": 10}, {}, "tc = 10 must be a whole number of at least 11"),
        ({"tc": 31}, {}, "/G: it ends at nt = 30, before tc = 31"),
        ({"tmax": 19}, {}, "must be at least tc = 20"),
        ({"out_every": 0}, {}, "out_every = 0"),
        ({}, {"nk": 3}, "/lattice_functions has no member '2'"),
        ({}, {"nk": -1}, "/nk = -1"),
        ({}, {"h": np.nan}, "/h = nan"),
        ({}, {"Sigma/sig": 1}, "needs a fermionic 1×1 herm_matrix"),
    ],
)
def test_each_bad_input_has_its_own_message(start, tmp_path, capsys, keys, change, complaint):
    changed = put(tmp_path / "start.h5", datasets(start) | change)
    outputs = tmp_path / "n.txt", tmp_path / "slices.h5"
    program("trunc_bethe", changed, *outputs, status=2, **WINDOW | keys)
    assert complaint in capsys.readouterr().err
    assert len(list(tmp_path.iterdir())) == 2


def test_a_run_that_diverges_says_so_and_leaves_older_output(start, tmp_path, capsys):
    strong = put(tmp_path / "start.h5", datasets(start) | {"U": 30.0})
    (tmp_path / "n.txt").write_text("old")
    outputs = tmp_path / "n.txt", tmp_path / "slices.h5"
    program("trunc_bethe", strong, *outputs, status=1, **WINDOW | {"tmax": 5000})
    assert "diverged at step" in capsys.readouterr().err
    assert (tmp_path / "n.txt").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("ipt", [0, 1])
def test_a_steady_state_stays_put_and_its_last_step_is_written(tmp_path, capsys, ipt):
    ness, out = tmp_path / "ness.h5", tmp_path / "out.h5"
    program("ness2_bethe", ness, ipt_flag=ipt, **STEADY)
    keys = {"downsampling": 8, "tc": 256, "tmax": 25, "out_every": 10, "CorrectorSteps": 2}
    program("ness2_bethe_trunc", ness, out, **keys)
    found = nessi.read(out, "/")
    assert set(found) == {"tc", "U", "mu", "beta", "t0", "t10", "t20", "t25"}
    first, last = found["t0"]["G"], found["t25"]["G"]
    assert (last.grid.size, last.grid.h) == (1024, 0.08)
    np.testing.assert_array_equal(first.lesser[:257], nessi.read(ness, "G").lesser[:2049:8])
    assert not first.lesser[257:].any()
    assert not datasets(out)["t25/G/ret/freq"].any()
    assert 0 < np.abs(last.lesser - first.lesser)[:100].max() < 2e-4
    program("ness2_bethe_trunc", ness, out, status=2, **keys | {"downsampling": 3})
    with warnings.catch_warnings(action="always"):
        program("ness2_bethe_trunc", ness, out, **keys | {"tc": 512, "tmax": 0})
    assert "fills only 511 of the tc = 512 lags" in capsys.readouterr().err
