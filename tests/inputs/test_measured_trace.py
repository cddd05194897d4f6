"""A pulse from a laboratory's file."""

import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf.inputs.tasks import load_input

INPUT = """task = "propagate"
units = "eV-fs"
lattice = {kind = "chain", constant = 2.5, points = 2}
model = {U = 0.0, temperature = 300}
time = {end = 8.0}
field = {shape = "table", file = "trace.csv"}
"""
TIMES = np.linspace(0, 8, 81)
TRACE = 5 * np.exp(-((TIMES - 4) ** 2)) * np.sin(3 * TIMES)


def field_of(folder, header, times, values):
    np.savetxt(folder / "trace.csv", np.c_[times, values], "%.9e", ",", header=header)
    (folder / "in.toml").write_text(INPUT)
    field = load_input(folder / "in.toml").make_lattice().field
    return np.ravel([field.electric_field(t) for t in TIMES[1:-1]])


@pytest.mark.parametrize(
    ("header", "per_fs", "per_field"),
    [
        ("t,E", 1, 1),
        ("Time (fs),E (MV/cm)", 1, 1),
        ("Delay [ps],Electric field [kV/cm]", 1e-3, 1e3),
        ("t (s),E (V/m)", 1e-15, 1e8),
        ("t_as,E (V/Å)", 1e3, 1e-2),
        ("time / fs,Ex (V/nm)", 1, 0.1),
    ],
)
def test_the_units_of_the_headings_count(tmp_path, header, per_fs, per_field):
    found = field_of(tmp_path, header, TIMES * per_fs, TRACE * per_field)
    assert found == pytest.approx(TRACE[1:-1], abs=1e-7)


def test_a_pulse_about_its_own_zero_is_not_cut_in_half(tmp_path):
    with pytest.warns(UserWarning, match="the run's t = 4 fs"):
        assert field_of(tmp_path, "t,E", TIMES - 4, TRACE) == pytest.approx(TRACE[1:-1], abs=1e-7)


def test_arbitrary_units_are_refused(tmp_path):
    with pytest.raises(negf.InputError, match=r"column 2 \(E \(a.u.\)\) is in arbitrary"):
        field_of(tmp_path, "t (fs),E (a.u.)", TIMES, TRACE)
