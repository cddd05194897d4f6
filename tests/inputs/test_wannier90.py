"""Files as Wannier90 writes them, with quirks and with faults."""

import re
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcnegf as negf
from hpcnegf.cli.main import main
from tests.crystals import changed, random_crystal, write_wannier90

MODEL = random_crystal(1, 3, 2, dipoles=0.05)
MODEL.dipoles[0, 0, 0] *= 1 - np.eye(2)
MOMENTA = np.random.default_rng(0).random((5, 3))
ALL = ("_hr.dat", "_tb.dat", "_r.dat", ".win", ".wout", "_centres.xyz")


def assert_same(found, model, has_dipoles):
    for name in ("hoppings", "dipoles")[: 1 + has_dipoles]:
        for R, values in getattr(model, name).items():
            assert getattr(found, name)[R] == pytest.approx(values, abs=1e-6)
    assert bool(found.dipoles) == has_dipoles
    assert found.cell == pytest.approx(model.cell, abs=1e-6)
    assert found.positions == pytest.approx(model.positions, abs=1e-6)
    assert found.spinors == model.spinors


def edit(path, change):
    path.write_text(change(path.read_text()))


def with_line(number, text):
    def change(whole):
        lines = whole.splitlines()
        lines[number - 1] = text(lines[number - 1])
        return "\n".join(lines) + "\n"

    return change


@settings(max_examples=12)
@given(
    seed=st.integers(0, 999),
    size=st.integers(1, 4),
    endings=st.sampled_from(
        [
            ("_hr.dat", ".win", "_centres.xyz"),
            ("_hr.dat", ".wout"),
            ("_hr.dat", "_r.dat", ".win"),
            ("_tb.dat",),
            ALL,
        ]
    ),
)
def test_what_is_written_is_read(seed, size, endings):
    spinors = size == 4 and ".win" in endings
    model = random_crystal(seed, 3, size, dipoles=0.05, spinors=spinors)
    model.dipoles[0, 0, 0] *= 1 - np.eye(size)
    weights = np.random.default_rng(seed).integers(1, 7, 27)
    weights[13] = 1
    with tempfile.TemporaryDirectory() as folder:
        path = write_wannier90(
            Path(folder), model, "x", np.maximum(weights, weights[::-1]), endings
        )
        found = negf.read_wannier90(path)
    assert_same(found, model, has_dipoles=bool({"_tb.dat", "_r.dat"} & set(endings)))


def test_shifts_spread_an_element_over_the_nearest_copies(tmp_path):
    model = negf.TightBinding({(0, 0, 0): 0.3, (1, 0, 0): -0.8})
    path = write_wannier90(tmp_path, model, endings=["_hr.dat"])
    shifts = tmp_path / "x_wsvec.dat"
    shifts.write_text(
        "## written with use_ws_distance=.true.\n-1 0 0 1 1\n2\n0 0 0\n0 -2 0\n"
        "0 0 0 1 1\n1\n0 0 0\n1 0 0 1 1\n2\n0 0 0\n0 2 0\n"
    )
    x, y, _ = 2 * np.pi * MOMENTA.T
    expected = 0.3 - 0.8 * (np.cos(x) + np.cos(x + 2 * y))
    assert negf.read_wannier90(path).energies(MOMENTA)[:, 0] == pytest.approx(expected)
    edit(shifts, lambda text: text.replace("0 2 0", "0 3 0"))
    with pytest.raises(negf.InputError, match=r"x_wsvec.dat, line \d+: .*not be Hermitian"):
        negf.read_wannier90(path)


@pytest.mark.parametrize(
    ("ending", "change"),
    [
        ("_hr.dat", lambda text: "\ufeff" + text.replace("\n", "\r\n")),
        ("_hr.dat", lambda text: re.sub(" +", "\t", text) + "\n\n"),
        ("_hr.dat", with_line(2, lambda line: f"{line} ! the orbitals")),
        ("_hr.dat", with_line(5, lambda line: f"{line}    1    1")),
        ("_hr.dat", lambda text: re.sub(r"(\.\d{6})", r"\1D+00", text)),
        ("_hr.dat", lambda text: re.sub(r"(\.\d{6}) +-", r"\1-", text)),
        (".win", lambda text: text.upper().replace(" = ", " : ")),
        (".win", lambda text: f"! begin unit_cell_cart\n{text}"),
    ],
)
def test_quirks_change_nothing(tmp_path, ending, change):
    path = write_wannier90(tmp_path, MODEL)
    edit(tmp_path / f"x{ending}", change)
    assert_same(negf.read_wannier90(path), MODEL, has_dipoles=False)


def test_a_cell_in_bohr_and_the_symmetry_points(tmp_path):
    path = write_wannier90(tmp_path, MODEL)
    edit(tmp_path / "x.win", lambda text: text.replace("\nang\n", "\nBohr\n"))
    found = negf.read_wannier90(path)
    assert found.cell == pytest.approx(0.52917721 * MODEL.cell)
    assert found.symmetry_points["M"] == pytest.approx([0.5, 0.5, 0])


@pytest.mark.parametrize(
    ("ending", "change", "words"),
    [
        ("_hr.dat", lambda text: "\n".join(text.split("\n")[:40]), "line 40: .*cut short"),
        ("_hr.dat", lambda text: text[:-4], "line 113: .*cut short"),
        (
            "_hr.dat",
            with_line(20, lambda x: x[:25] + "  9.0  0.0"),
            r"line \d+: H is not Hermitian",
        ),
        ("_hr.dat", with_line(20, lambda x: x[:25] + " *** 0.0"), "line 20: .* is not a lattice"),
        ("_hr.dat", with_line(20, lambda x: x[:25] + " NaN 0.0"), "line 20: "),
        ("_hr.dat", with_line(7, lambda x: x[:15] + "    1    1" + x[25:]), "line 7: .*already"),
        (
            "_hr.dat",
            with_line(7, lambda x: x[:15] + "    3    1" + x[25:]),
            "line 7: .*not in 1 to 2",
        ),
        ("_hr.dat", with_line(2, lambda _: "90000"), "line 2: .*above the limit"),
        ("_hr.dat", with_line(4, lambda x: "    2" + x[5:]), "not Hermitian"),
        ("_hr.dat", lambda text: text + text.splitlines()[-1], "line 114: .*more lines"),
        ("_tb.dat", lambda text: text[: len(text) // 2], r"line \d+: .*cut short"),
        (".win", lambda _: "", "line 1: .*cut short"),
        (".wout", lambda _: "", "line 1: .*cut short"),
        (".win", lambda text: text.replace("= 2", "= 3"), "line 1: num_wann is 3"),
        (".win", with_line(5, lambda _: "9 0 0"), "line 5: the cell is not that in x_tb.dat"),
    ],
)
def test_a_fault_is_refused_with_its_line(tmp_path, ending, change, words):
    path = write_wannier90(tmp_path, MODEL, endings=ALL)
    edit(tmp_path / f"x{ending}", change)
    with pytest.raises(negf.InputError, match=f"x{ending}, .*{words}"):
        negf.read_wannier90(path)


def test_files_of_two_calculations_are_refused(tmp_path):
    path = write_wannier90(tmp_path, MODEL)
    write_wannier90(
        tmp_path, changed(MODEL, hoppings=random_crystal(2, 3).hoppings), endings=["_tb.dat"]
    )
    with pytest.raises(negf.InputError, match="one calculation"):
        negf.read_wannier90(path)


@settings(max_examples=40)
@given(
    ending=st.sampled_from(ALL),
    place=st.floats(0, 1),
    length=st.sampled_from([0, 1, 7, 60, 10**6]),
    text=st.sampled_from(["", "0", "-", "\n", "1e999", "99999999999", ".", "é", "\0", " 3 "]),
)
def test_damage_gives_a_model_or_a_message(ending, place, length, text):
    with tempfile.TemporaryDirectory() as name:
        path = write_wannier90(Path(name), MODEL, endings=("_hr.dat", ending))
        whole = (damaged := Path(name, f"x{ending}")).read_text()
        at = int(place * len(whole))
        damaged.write_text(whole[:at] + text + whole[at + length :])
        with suppress(negf.InputError):
            assert np.isfinite(negf.read_wannier90(path).energies(MOMENTA)).all()


INPUT = """task = "propagate"
units = "eV-fs"
[lattice]
kind = "wannier90"
file = "files/x_hr.dat"
points = [2, 3, 1]
[model]
U = 0.8
J = 0.1
shells = [[1, 2]]
temperature = 4000
filling = 2.4
[field]
shape = "laser"
photon_energy = 2.0
duration = 0.3
peak_field = 40
[time]
end = 0.6
accuracy = 1e-4
"""


def test_a_run_from_a_folder_goes_on_without_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("files").mkdir()
    write_wannier90(Path("files"), MODEL, endings=ALL)
    Path("in.toml").write_text(INPUT)
    assert main(["run", "in.toml", "-o", "out"]) == 0
    shutil.rmtree("files")
    assert main(["resume", "out", "--end", "1.2"]) == 0
    r = negf.Results("out")
    momenta = np.indices((2, 3, 1)).reshape(3, -1).T / [2, 3, 1]
    assert r.lattice.momenta == pytest.approx(2 * np.pi * momenta)
    assert r.lattice.energies[r.lattice.index] == pytest.approx(MODEL.energies(momenta), abs=1e-4)
    assert r.density == pytest.approx(2.4, abs=1e-4)
    assert (r.units, r.time[-1], r.U[0]) == ("eV-fs", 1.2, pytest.approx(0.8))


def test_what_the_files_do_not_tell_is_not_guessed_in_silence(tmp_path):
    model = negf.read_wannier90(write_wannier90(tmp_path, MODEL, endings=["_hr.dat"]))
    with pytest.warns(negf.AccuracyWarning, match="as if all orbitals were on one atom"):
        lattice = negf.Lattice.from_hoppings(model, 2, negf.LaserPulse(1.5, 10, 1))
    with pytest.raises(negf.InputError, match="Give its `cell` in Å, or put its"):
        negf.Simulation(lattice, U=0, temperature=300, units="eV-fs")
    with pytest.warns(negf.AccuracyWarning, match="interact as one shell"):
        negf.Simulation(negf.Lattice.from_hoppings(model, 2), U=1, beta=2)
