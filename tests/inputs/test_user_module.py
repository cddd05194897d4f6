import sys

import pytest

from hpcnegf.errors import InputError
from hpcnegf.inputs.user_module import load_named


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    for name in "input", "here":
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "here")
    yield
    sys.modules.pop("mine", None)


@pytest.mark.parametrize("place", ["input", "here"])
def test_a_module_is_found_beside_the_input_or_here(tmp_path, place):
    (tmp_path / place / "mine.py").write_text("def sigma(G, U): return G * U")
    assert load_named("mine:sigma", tmp_path / "input")(2, 3) == 6


def test_a_class_is_instantiated(tmp_path):
    (tmp_path / "mine.py").write_text("class Phonon:\n  frequency = 0.3")
    assert not isinstance(load_named("mine.py:Phonon", tmp_path), type)


@pytest.mark.parametrize(
    ("source", "reference", "message"),
    [
        ("", "yours:sigma", "no yours.py in .*here"),
        ("", "a/b:sigma", "module:name"),
        ("sigma = 1", "mine:sigam", "has no sigam. Did you mean sigma"),
        ("import absent_package", "mine:sigma", '(?s)mine.py", line 1.*absent_package'),
        ("def sigma(:", "mine:sigma", "SyntaxError"),
        ("class S:\n  def __init__(self, g): pass", "mine:S", "Make an instance"),
    ],
)
def test_what_went_wrong_is_named(tmp_path, source, reference, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=message):
        load_named(reference, tmp_path)
