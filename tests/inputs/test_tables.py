import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcnegf.errors import InputError
from hpcnegf.inputs.lattice_table import read_lattice
from hpcnegf.inputs.tables import Table

ROWS = [[-1.5, 0.001], [0.0, 2.0], [12.25, 0.5]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "dos.csv"

    def read(text, as_it_stands=False):
        path.write_text(text, "utf-8")
        if as_it_stands:
            return Table(path).take([0, 1]).tolist()
        return read_lattice({"file": path, "columns": None, "quantity": "weight"})[0].tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "-1.5,0.001\n0,2\n12.25,0.5",
        "-1.5, 0.001,\n0, 2,\n,,\n12.25, 0.5,\n",
        "  -1.5D+00   1.0D-3\n\n  0.\t2\n +12.25  .5\n",
        "energy;weight\n-1,5;0,001\n0;2\n12,25;0,5\n",
        "-1,5\t1,0E-03\n0\t2\n12,25\t0,5\n",
        '"energy","weight"\n"-1,5","0,001"\n"0","2"\n"12,25","0,5"\n',
        "2D lattice at U = 2.5\nTable 1\n-1.5 0.001\n0 2\n12.25 0.5\n",
        "# 1 2\n% a\n-1.5 0.001 # edge\n! b\n0 2 ! centre\n12.25 0.5\n",
        "sep=;\nWeight;Energy (eV)\n0.001;-1.5\n2;0\n0.5;12.25\n",
        "-1.5 0.1000-002\n0 0.2+001\n12.25 5.0Q-1\n",
        "-1.5 0.001 lower edge\n0 2 centre\n12.25 0.5 top\n",
        "a\t-1.5\t0.001\nb c\t0\t2\n\t12.25\t0.5\n",
        "e,w,note\n-1.5,0.001,\n0,2,peak\n12.25,0.5,\n",
        '@ title "DOS"\n-1.5 0.001\n0 2\n12.25 0.5\n&\n',
        ",0,1\n0,-1.5,0.001\n1,0,2\n2,12.25,0.5\n",
        "U = 2.5 beta = 10\n-1.5 0.001\n0 2\n12.25 0.5\n",
    ],
)
def test_dialects_read_alike(read, text):
    assert read(text) == ROWS


@given(
    rows=st.lists(st.lists(st.floats(-1e9, 1e9), min_size=2, max_size=2), min_size=1),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
)
def test_every_digit_survives(read, rows, dialect):
    separator, mark = dialect
    lines = [separator.join(f"{x:.17e}".replace(".", mark) for x in row) for row in rows]
    assert read("\n".join(lines), as_it_stands=True) == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row of 2 numbers"),
        ("energy\n0.5\n0.7", "line 3.*no row of 2 numbers"),
        ("-1,5,0,25\n", "line 1.*found 4.*semicolons"),
        ("1 2\n\n3 4 5\n", "line 3.*expected 2 columns, found 3"),
        ("0,5;2\n1,5\n", "line 2.*found 1"),
        ("1,2\n3,nan\n", "line 2.*'nan' is not a finite number"),
        ("1,2\n3,1e999\n", "line 2.*not a finite number"),
        ("1,2\n#N/A,4\n", "line 2.*'#N/A' is not a finite number"),
        ("1 2\n3 4 %\n", "line 2"),
        ("1 2\nTotal 2\n", "line 2.*'Total'"),
        ("O.1 0.5\n0.2 0.5\n", "line 1.*not a row of 2 numbers"),
        ("0.1 0.5 edge\n0.2 0.5\n", "line 1.*not a row of 2 numbers"),
        ("0.1,\n0.2,0.5\n", "line 1.*not a row of 2 numbers"),
        ("0.5;1\n1;1,250\n", "line 2.*line 1 has a decimal point"),
        ("1\t1,250\n", "line 1.*decimals or thousands"),
    ],
)
def test_a_doubtful_table_is_refused_by_line_and_cause(read, text, message):
    with pytest.raises(InputError, match=f"dos.csv.*{message}"):
        read(text)


def test_numbers_that_fill_their_columns_are_parted(read):
    assert read("-10.25-0.125\n  0.50 0.250", as_it_stands=True) == [[-10.25, -0.125], [0.5, 0.25]]


def test_a_fault_deep_in_a_long_table_is_found_by_its_line(read):
    rows = "".join(f"{n}.5 0.25 # row\n\n" for n in range(40_000))
    assert len(read(rows)) == 40_000
    with pytest.raises(InputError, match=r"line 80001.*'\*\*\*\*' is not a finite"):
        read(rows + "1.0 ****\n")
