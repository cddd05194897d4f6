from pathlib import Path

import pytest

from hpcnegf import nessi
from hpcnegf.cli.main import main
from hpcnegf.parallel import world
from tests.launching import hpcnegf, shared
from tests.nessi_files import START, assert_same_file, input_file, program

SIAM = {"U": 2, "V": 1, "beta": 5, "epsd": 0, "eta": 0, "h": 0.01, "Nft": 2048}
WINDOW = {"tc": 20, "tmax": 40, "out_every": 7, "CorrectorSteps": 1}


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    input_file("siam.inp", **SIAM)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("ness2_siam.x siam.inp", "takes 2 files, not 1"),
        ("ness2_siam siam.inp out.h5 0.5", "takes 2 files, not 3"),
        ("ness2_siam absent.inp out.h5", "Cannot read absent.inp"),
        ("ness2_siam siam.inp absent/out.h5", "there is no directory"),
        ("ness2_siam siam.inp ./siam.inp", "would be overwritten"),
        ("ness2_bethe siam.inp out.h5", "lacks __mu=, __Niter=, __errmax=, __mixing=, __ipt_flag="),
        ("trunc_bethe_start siam.inp out.h5 0,5", "The energy '0,5'"),
    ],
)
def test_bad_usage_is_explained_and_writes_nothing(here, capsys, words, complaint):
    assert main(["nessi", *words.split()]) == 2
    assert complaint in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["siam.inp"]


@pytest.mark.parametrize(
    ("name", "keys", "complaint"),
    [
        ("ness2_siam", SIAM | {"Nft": 1001}, "Nft = 1001 must be even"),
        ("ness2_siam", SIAM | {"Nft": "1e13"}, "does not fit in memory"),
        ("ness2_siam", SIAM | {"beta": -1}, "beta = -1.0 must be greater than 0"),
        ("trunc_bethe_start", START | {"nt": "1e8"}, "does not fit in memory"),
        ("trunc_bethe_start", START | {"ntau": "2e9"}, "does not fit in memory"),
        ("trunc_bethe_start", START | {"nt": 4}, "nt = 4 must be"),
        ("trunc_bethe_start", START | {"h": 4}, "h = 4 is too large"),
    ],
)
def test_bad_values_are_refused_before_any_work(tmp_path, capsys, name, keys, complaint):
    program(name, tmp_path / "out.h5", status=2, **keys)
    assert complaint in capsys.readouterr().err


def test_help_shows_the_arguments(capsys):
    assert main(["nessi", "trunc_bethe.x", "--help"]) == 0
    assert "trunc_bethe INPUT START.h5 OCCUPATIONS.txt SLICES.h5" in capsys.readouterr().out


@pytest.mark.slow
def test_any_number_of_ranks_gives_the_same_files_and_speaks_once(here):
    input_file("start.inp", **START)
    input_file("window.inp", **WINDOW)
    first = hpcnegf("nessi", "trunc_bethe_start", "start.inp", "start.h5", 0.3, -1, ranks=2)
    assert first.stdout.count("finished") == 1
    for n in (1, 3):
        hpcnegf("nessi", "trunc_bethe", "window.inp", "start.h5", f"{n}.txt", f"{n}.h5", ranks=n)
    assert Path("1.txt").read_text() == Path("3.txt").read_text()
    assert_same_file("3.h5", "1.h5")
    failed = hpcnegf("nessi", "trunc_bethe", "window.inp", "1.h5", "a", "b", ranks=2, status=2)
    assert failed.stderr.count("has no member 'h'") == 1


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore::hpcnegf.errors.AccuracyWarning")
def test_ranks_share_the_energies_and_fail_together(tmp_path):
    keys, start, table, slices = (shared(tmp_path) / x for x in ("keys", "a.h5", "n.txt", "b.h5"))
    world().on_root(lambda: input_file(keys, **START | WINDOW))
    assert main(["nessi", "trunc_bethe_start", str(keys), str(start), "0.3", "-1"]) == 0
    assert main(["nessi", "trunc_bethe", *map(str, (keys, start, table, slices))]) == 0
    rows = [line.split() for line in table.read_text().splitlines() if " 20 " in line]
    for (energy, _, occupation), point in zip(
        rows, nessi.read(start, "lattice_functions").values(), strict=True
    ):
        assert float(energy) == point["epsk"]
        assert float(occupation) == pytest.approx(point["Gk"][20].density_matrix().item().real)
    assert main(["nessi", "trunc_bethe", *map(str, (keys, slices, table, start))]) == 2
