import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcnegf import InputError
from hpcnegf.nessi import InputFile

TEXT = """A quench  # __nt= 1
__U1= 2.5 the final interaction
set __U=-1.5e-1 # initial
__z= 0.5 -2
__k= 1 2 3
__flag= true
__nt= 32768.0
"""


@pytest.fixture
def file(tmp_path):
    def of(content):
        (tmp_path / "in.inp").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return InputFile(tmp_path / "in.inp")

    return of


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.rstrip(),
        TEXT.replace(" ", "\t"),
        TEXT.replace("=", " ="),
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.encode("utf-16"),
    ],
)
def test_every_kind_of_value_reads_alike_however_it_was_saved(file, content):
    values = file(content)
    assert (values.real("U"), values.real("U1"), values.integer("nt")) == (-0.15, 2.5, 32768)
    assert (values.complex_number("z"), values.boolean("flag")) == (0.5 - 2j, True)
    assert values.vector("k", 3).tolist() == [1, 2, 3]
    assert "U" in values
    assert "u" not in values


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_whatever_python_prints_is_read_exactly(tmp_path_factory, value):
    path = tmp_path_factory.mktemp("any") / "in.inp"
    path.write_text(f"__x=  {value}\n")
    assert InputFile(path).real("x") == value


@pytest.mark.parametrize(("word", "value"), [("1e3", 1000), ("2.5D2", 250), ("+7;", 7), ("4.", 4)])
def test_integers_have_the_value_that_was_meant(file, word, value):
    assert file(f"__n={word}").integer("n") == value


@pytest.mark.parametrize("word", ["0,5", "2**14", "1/3", "1e", "nan", "1e999", "[1]", "", "# 3"])
def test_what_nessi_would_misread_is_refused(file, word):
    with pytest.raises(InputError, match=r"in\.inp, line 2 \('__x="):
        file(f"\n__x= {word}").real("x")


@pytest.mark.parametrize(
    ("text", "doubt"),
    [("__n= 2.9", "counts as 2"), ("__n= 2 000", "000 is ignored"), ("__n=2\n__n=3", "later line")],
)
def test_what_nessi_ignores_is_ignored_with_a_warning(file, text, doubt):
    with pytest.warns(UserWarning, match=f"line 1 .*{doubt}"):
        assert file(text).integer("n") == 2


def test_a_missing_key_is_named_with_its_likely_misspelling(file):
    with pytest.raises(InputError, match=r"in\.inp lacks __Nft=.* Is __nft= meant"):
        file("__nft= 8").integer("Nft")
    with pytest.raises(InputError, match="true or false"):
        file("__flag= 1").boolean("flag")


def test_a_time_dependent_value_is_a_constant_or_a_file(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "field.txt").write_text("0 1\n2 3 4\t5\r\n6 7")
    values = file("__E= --field.txt\n__A= -0.5")
    np.testing.assert_array_equal(values.time_series("A", 1), [[-0.5]] * 3)
    np.testing.assert_array_equal(values.time_series("E", 1, 2), [[0, 1], [2, 3], [4, 5]])
    with pytest.raises(InputError, match=r"field\.txt.* 8 values are too few; it takes 9"):
        values.time_series("E", 7)
