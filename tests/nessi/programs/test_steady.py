import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf import nessi
from tests.launching import datasets
from tests.nessi_files import START, program

SIAM = {"U": 6, "V": 2, "beta": 20, "epsd": 0, "eta": 0, "h": 0.01, "Nft": 2**14}
BETHE = {"U": 4, "beta": 10, "mu": 0, "ipt_flag": 1, "h": 0.02, "Nft": 2**13}
BETHE |= {"Niter": 100, "mixing": 0.6, "errmax": 1e-7, "out_every": 0}


def test_the_impurity_has_nessis_numbers_and_its_sign_of_the_current(tmp_path):
    program("ness2_siam", tmp_path / "out.h5", **SIAM)
    found = nessi.read(tmp_path / "out.h5", "/")
    assert set(found) == {"Nft", "dens", "Eint", "Current", "G0", "G", "SL", "SR", "SU", "S"}
    numbers = [found[name] for name in ("dens", "Eint", "Current")]
    assert numbers == pytest.approx([0.999818893982, -0.592951311601, -0.473386688431], abs=1e-11)
    assert negf.distance(found["S"], found["SL"] + found["SR"] + found["SU"]) == 0
    assert negf.distance(found["SU"], negf.second_born(found["G0"], 6)) < 1e-14
    assert negf.distance(found["G"], negf.steady.dyson(0, found["S"])) < 1e-14


@pytest.mark.filterwarnings("ignore::hpcnegf.errors.AccuracyWarning")
def test_the_gaussian_bath_has_the_cutoff_of_the_paper(tmp_path):
    program("ness2_siam", tmp_path / "out.h5", **SIAM | {"eta": 0.3, "epsd": 0.4, "Nft": 2**13})
    found = nessi.read(tmp_path / "out.h5", "/")
    omega, leads = found["G"].grid.omega, found["SL"] + found["SR"]
    bath = -0.3j * np.exp(-((omega / (np.pi / 0.1)) ** 2))
    expected = -(1 / (omega - 0.4 - leads.retarded_omega.ravel() - bath)).imag / np.pi
    near = np.abs(omega) < 30
    np.testing.assert_allclose(found["G0"].spectral.ravel()[near], expected[near], 0, 1e-10)


def test_dmft_meets_the_two_time_result_to_the_trapezoid_error(data, tmp_path):
    program("ness2_bethe", tmp_path / "out.h5", **BETHE)
    found = nessi.read(tmp_path / "out.h5", "/")
    scalars = {"Nft", "ipt_flag", "itermax", "U", "mu", "beta", "h", "dens", "Eint"}
    assert set(found) == {*scalars, "G", "S", "Gweiss", *(f"it{n}" for n in range(31))}
    assert (found["itermax"], list(found["it0"])) == (30, ["err"])
    table = np.loadtxt(data / "reference" / "steady-ipt.csv", delimiter=",", skiprows=1)
    retarded = found["G"].retarded[: 10 * len(table) : 10, 0, 0]
    assert np.abs(retarded - table[:, 1] - 1j * table[:, 2]).max() == pytest.approx(1.7e-4, 0.05)


@pytest.mark.parametrize("ipt", [0, 1])
def test_mu_acts_once_as_on_the_contour(tmp_path, ipt):
    keys = START | BETHE | {"U": 1.5, "beta": 3, "mu": 0.4, "ipt_flag": ipt, "nt": 6, "Nft": 4096}
    program("ness2_bethe", tmp_path / "steady.h5", **keys | {"errmax": 1e-5})
    program("ness2_bethe_prop", tmp_path / "contour.h5", **keys)
    density = 2 * nessi.read(tmp_path / "contour.h5", "G")[6].density_matrix().item().real
    assert density > 1.1
    assert nessi.read(tmp_path / "steady.h5", "dens") == pytest.approx(density, abs=2e-4)


@pytest.mark.filterwarnings("ignore::hpcnegf.errors.AccuracyWarning")
def test_without_convergence_the_iterates_are_kept_and_the_run_fails(tmp_path, capsys):
    keys = BETHE | {"Niter": 3, "out_every": 1, "Nft": 256}
    program("ness2_bethe", tmp_path / "out.h5", status=1, **keys)
    assert "Raise Niter" in capsys.readouterr().err
    found = datasets(tmp_path / "out.h5")
    assert found["itermax"] == 2
    change = [found[f"it2/G/{x}/time"] - found[f"it1/G/{x}/time"] for x in ("ret", "les")]
    assert found["it2/err"] == pytest.approx(np.linalg.norm(np.ravel(change)) / 0.6)
    np.testing.assert_array_equal(found["it2/S/les/time"], found["S/les/time"])
