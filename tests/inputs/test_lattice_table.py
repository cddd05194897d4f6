import numpy as np
import pytest
from numpy.testing import assert_allclose

from hpcnegf import AccuracyWarning, InputError, Lattice
from hpcnegf.inputs.lattice_table import read_lattice

pytestmark = pytest.mark.filterwarnings("error")

E = np.linspace(-2, 2.5, 19)
DOS = np.exp(-2 * (E - 0.3) ** 2)
OTHER = np.exp(-((E + 1) ** 2))
COLUMNS = {"E": E, "D": DOS, "I": np.cumsum(DOS) / 4, "X": OTHER, "-": -OTHER, "d": -DOS}
COLUMNS["n"] = range(1, 20)


@pytest.fixture
def read(tmp_path):
    def read(header, layout, separator=" ", **keys):
        columns = [COLUMNS[letter] for letter in layout] if isinstance(layout, str) else layout
        file = tmp_path / "dos.dat"
        np.savetxt(file, np.transpose(columns), delimiter=separator, header=header, comments="")
        return read_lattice({"file": file, "columns": None, "quantity": None} | keys)[0].T

    return read


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("", "EDI"),
        ("# dos energy", "DE"),
        ("#DOS (1/eV)   Energy (eV)", "DE"),
        ("% density of states, energy [eV]", "DE"),
        ("# columns: rho omega\n# made on Monday", "DE"),
        ("# A(w) w", "DE"),
        ("# w ReG A(w)", "EXD"),
        ("# w ReG -ImG/pi", "EXD"),
        ("# w Re(G) Im(G)", "EXd"),
        ("# w e", "DE"),
        ("# DOS SrVO3", "ED"),
        ("# DOS vs energy", "EDI"),
        ("#  E (eV)   dos(E)     Int dos(E) EFermi =    6.642 eV", "EDI"),
        ("# E (eV) Int dos(E) dos(E)", "EID"),
        ("# E (eV)  ldos(E)   pdos(E)    pdos(E)", "EDXX"),
        ("# E (eV)  dosup(E)  dosdw(E)  Int dos(E)", "EDDI"),
        ("# energy(Ha)     DOS       Integr. DOS   DOS    DOS", "EDIXX"),
        ("# E-E_F  t2g  eg  total-DOS", "EXXD"),
        ("# i dos energy", "nDE"),
        ("energy dos", "nED"),
        ("# 1:dos 2:energy", "DE"),
        ("# column 1: DOS (states/eV)\n# column 2: energy (eV)", "DE"),
    ],
)
def test_a_header_is_followed(read, header, layout):
    assert_allclose(read(header, layout), [E, DOS])


def test_vasps_total_dos_is_read_without_the_projections(tmp_path):
    head = "2 2 1 0\n0.2E+02 0.3E-09 0.3E-09 0.3E-09 0.5E-15\n1.0E-004\n  CAR\n Si\n"
    block = "1.0 -1.0 3 0.2 1.0\n-1.0 0.0 0.0\n0.0 2.0 1.0\n1.0 1.0 2.5\n"
    (tmp_path / "DOSCAR").write_text(head + block + "1.0 -1.0 3 0.2 1.0\n-1.0 0 0 0 0\n")
    rows, _ = read_lattice({"file": tmp_path / "DOSCAR", "columns": None, "quantity": None})
    assert rows.tolist() == [[-1, 0], [0, 2], [1, 1]]


@pytest.mark.parametrize(
    ("header", "layout", "message"),
    [
        ("# E dosup dosdw", "EDX", r"to add or to choose.*lattice.columns = \[1, 2, 3\]"),
        ("", "nED", r"count the rows.*lattice.columns = \[2, 3\]"),
        ("# Total energy", "ED", "out of order"),
        ("# energy integral", "EI", "not a density of states"),
        ("# w ReG", "EX", r"column 2 \(ReG\) is not a density of states"),
        ("# w Re(Sigma) Im(Sigma)", "EXd", r"may be Im G.*\[1, 3\]"),
        ("# w shift", "E-", r"line 6.*column 2 \(shift\) is negative"),
    ],
)
def test_what_is_ambiguous_is_refused(read, header, layout, message):
    with pytest.raises(InputError, match=message):
        read(header, layout)


@pytest.mark.parametrize(("layout", "message"), [("EDX", "left out"), ("DI", None)])
def test_a_guess_is_not_silent(read, layout, message):
    with pytest.warns(UserWarning, match=message or "evenly spaced"):
        read("", layout if message else [DOS, E + 3])


def test_columns_are_chosen_by_name_or_number_and_added(read):
    header = "# up down Energy(eV)"
    assert_allclose(read(header, "D-E", columns=["energy", 1]), [E, DOS])
    assert_allclose(read(header, "D-E", columns=[3, "up", "down"]), [E, DOS + OTHER])
    for wrong in (4, "total"):
        with pytest.raises(InputError, match=rf"names '?{wrong}.*2 \(down\)"):
            read(header, "D-E", columns=[3, wrong])


def test_a_density_on_an_uneven_grid_is_integrated(read):
    energies = np.sinh(np.linspace(-3, 3, 401)) / 2
    columns = [energies, np.exp(-(energies**2) / 2)]
    for header, keys in ("# omega A(omega)", {}), ("", {"quantity": "density"}):
        _, weights = read(header, columns, **keys)
        assert np.average(energies**2, weights=weights) == pytest.approx(1, abs=1e-3)
    assert_allclose(read("# energy weight", columns), columns)
    assert_allclose(read("# energy dos", [np.round(E / 3, 2), DOS])[1], DOS)


def test_negative_noise_counts_as_zero():
    assert_allclose(Lattice.table([0, 1, 2], [1, -2.4e-5, 3]).weights, [0.25, 0, 0.75])
    with pytest.warns(AccuracyWarning, match="0.50% of the density"):
        Lattice.table([0, 1, 2], [1, -0.02, 3])
