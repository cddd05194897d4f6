import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf import nessi
from hpcnegf.cli.main import main
from tests.nessi_files import input_file, put


@pytest.fixture
def info(capsys):
    def of(path, status=0):
        assert main(["info", str(path)]) == status
        return "".join(capsys.readouterr())

    return of


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("boson-contour.h5", "herm_matrix with nt = 12, ntau = 8, size1 = 2, sig = 1"),
        ("fermion-contour.txt", "fermions"),
        ("fermion-timestep7.h5", "herm_matrix_timestep with tstp = 7"),
        ("function.txt", "function with nt = 12, size1 = 2"),
    ],
)
def test_info_names_the_class_and_its_sizes(info, data, name, words):
    assert words in info(data / "reference" / "files" / name)


def test_a_long_file_of_ours_is_listed_in_short(info, tmp_path):
    row = negf.Window(negf.Grid(0.1), 3, newest=0)[0]
    nessi.write(tmp_path / "out.h5", {"U": 1.5, **{f"t{n}/G": row for n in range(40)}})
    lines = info(tmp_path / "out.h5").splitlines()
    assert len(lines) == 31
    assert lines[1].split() == ["U", "1.5"]
    assert lines[-1].split()[:2] == ["t39/G", "herm_matrix_timestep_moving"]


def test_an_input_file_is_listed(info, tmp_path):
    lines = info(input_file(tmp_path / "a.inp", U=2, beta=5.5)).splitlines()
    assert [line.split() for line in lines[1:]] == [["U", "2"], ["beta", "5.5"]]


def test_damaged_and_foreign_files_are_refused(info, tmp_path):
    (tmp_path / "cut.txt").write_text("# 12 1\n1 0\n2 0\n3 0\n")
    assert "cut short" in info(tmp_path / "cut.txt", status=2)
    assert "none of NESSi's" in info(put(tmp_path / "other.h5", {"x": np.arange(3)}), status=2)
