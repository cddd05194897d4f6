import numpy as np
import pytest
from numpy.testing import assert_allclose

from hpcnegf import InputError
from hpcnegf.inputs.input_file import read_input

pytestmark = pytest.mark.filterwarnings("error")

T = np.linspace(0, 3, 151)
COLUMNS = {"t": T, "A": np.sin(2 * T), "E": -2 * np.cos(2 * T), "B": T**2, "0": 0 * T}
COLUMNS["n"] = range(len(T))
A, B = np.sin(4.8), 2.4**2


@pytest.fixture
def potential(data, tmp_path):
    """A(2.4) on the square lattice."""

    def potential(header, layout, *keys):
        file, separator = tmp_path / "field.dat", "," if "," in header else " "
        rows = np.transpose([COLUMNS[letter] for letter in layout])
        np.savetxt(file, rows, "%.12g", separator, header=header, comments="")
        keys = [f"field.{key}" for key in ("shape=table", f"file={file}", *keys)]
        config = read_input(data / "inputs/bethe-ksum.toml", ["lattice.kind=square", *keys])
        return config.make_lattice().field.vector_potential(2.4)

    return potential


@pytest.mark.parametrize(
    ("header", "layout", "expected"),
    [
        ("# Iter t A(1)", "ntA", [A, 0]),
        (
            "####\n# HEADER\n# Iter t E(1) E(2) A(1) A(2)\n#[Iter n.] [hbar/H]\n####",
            "ntE0AB",
            [A, B],
        ),
        (",t,A", "ntA", [A, 0]),
        (",0,1", "ntA", [A, 0]),
        ("Unnamed: 0,t,A", "ntA", [A, 0]),
        ('"t" "A"', "ntA", [A, 0]),
        ("# A t", "At", [A, 0]),
        ("# vector potential (a.u.)  time (a.u.)", "At", [A, 0]),
        ("# t A_y A_x", "tBA", [A, B]),
        ("# t Ay", "tA", [0, A]),
        ("# t Ax Ay Az", "tAB0", [A, B]),
        ("# t x y", "tAB", [A, B]),
        ("# t E A", "tEA", [A, 0]),
        ("# t A current", "tAB", [A, 0]),
        ("# from the electric field of Monday\n# t A", "tA", [A, 0]),
        ("time,electric_field", "tE", [A, 0]),
        ("# time electric field", "tE", [A, 0]),
        ("# t E(t)", "tE", [A, 0]),
        ("Time [fs],Field [MV/cm]", "tE", [A, 0]),
        ("# 1:Time[a.u.] 2:E_ext_y[a.u.]", "tE", [0, A]),
        ("# t E_THz", "tE", [A, 0]),
        ("# t THz", "tE", [A, 0]),
        ("# t E0", "tE", [A, 0]),
        ("# t E_sample", "tE", [A, 0]),
        ("# t Re(E)", "tE", [A, 0]),
        ("# t -dA/dt", "tE", [A, 0]),
        ("# t_fs E_x E_y", "t0E", [0, A]),
    ],
)
def test_a_header_is_followed(potential, header, layout, expected):
    assert_allclose(potential(header, layout), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("header", "layout", "message", "key"),
    [
        ("", "ntA", r"count the rows.*field.columns = \[2, 3\]", "columns=[2, 3]"),
        ("# t field", "tE", "E or A", "quantity=electric-field"),
        ("# the electric field of the pump", "tE", "E or A", "quantity=electric-field"),
        ("# t Ax Ay Az", "tA0B", "points out of a lattice", 'columns=["t", "Ax", "Ay"]'),
        ("", "tABB", r"field.columns = \[1, 2\]", "columns=[1, 2]"),
        ("# t Re(E) Im(E)", "tEB", "not x and y", "columns=[1, 2]"),
        ("# timestep A", "tA", r"names no time.*\[1, 2\]", "columns=[1, 2]"),
        ("# t A_pump A_probe", "tAB", "not x and y", 'columns=["t", "A_pump"]'),
    ],
)
def test_what_is_ambiguous_is_refused_and_the_advice_works(potential, header, layout, message, key):
    with pytest.raises(InputError, match=message):
        potential(header, layout)
    assert_allclose(potential(header, layout, key), [A, 0], atol=1e-7)


def test_steps_are_not_times(potential):
    with pytest.raises(InputError, match="names no time"):
        potential("# step A", "nA")


def test_the_quantity_picks_its_columns_and_overrules_a_header_aloud(potential):
    assert_allclose(potential("# t A E", "tBE", "quantity=electric-field"), [A, 0], atol=1e-7)
    with pytest.warns(UserWarning, match="against its heading"):
        assert_allclose(potential("# t E", "tA", "quantity=vector-potential"), [A, 0])


def test_a_heading_that_names_no_field_is_not_taken_silently(potential):
    with pytest.warns(UserWarning, match=r"column 2 \(signal\), as is assumed"):
        potential("# t signal", "tE")
    assert_allclose(potential("# t signal", "tE", "quantity=electric-field"), [A, 0], atol=1e-7)
