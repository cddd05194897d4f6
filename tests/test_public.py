"""What is public neither grows nor changes by accident, and the manual has all of it."""

import inspect
import re

import pytest

from tests import surface
from tests.launching import ROOT

PAGES = {page.stem: page.read_text() for page in (ROOT / "docs").glob("*.md")}


def quoted(text):
    """The words that stand in code, be it a block or a span."""
    spans = re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL)
    return set(re.findall(r"[\w-]+", " ".join(spans)))


def rows(page, name):
    """The rows of a page's tables whose first cell begins with this name."""
    return "\n".join(re.findall(rf"^\| `{re.escape(name)}[` ].*", PAGES[page], re.MULTILINE))


def test_the_surface_is_the_one_that_was_promised(data):
    """A line may be added on purpose, or gain an optional argument. None may be taken back."""
    pinned = (data / "public.txt").read_text().splitlines()
    remedy = "If the change is meant: python -m tests.surface > tests/data/public.txt"
    assert sorted(surface.lines()) == sorted(pinned), remedy


@pytest.mark.parametrize("module", surface.MODULES.values(), ids=lambda module: module.__name__)
def test_a_public_module_offers_only_its_public_names(module):
    assert {name for name in dir(module) if name[0] != "_"} == set(module.__all__)


def test_the_manual_has_every_name_and_argument():
    words, missing = quoted("\n".join(PAGES.values())), []
    for name, signature in surface.signatures().items():
        needed = [name.rpartition(".")[2], *(signature.parameters if signature else ())]
        missing += [
            (name, w) for w in needed if w.isidentifier() and w[0] != "_" and w not in words
        ]
    assert not missing


def test_the_reference_lists_the_members_of_every_class():
    missing = []
    for name, kind in surface.exported().items():
        members = surface.members(kind) if inspect.isclass(kind) else []
        listed = quoted(rows("library", name.removesuffix("(function)")))
        missing += [f"{name}.{m}" for m in members if m[0] != "_" and m not in listed]
    assert not missing


def test_the_manual_has_every_option_key_and_variable():
    for command, action in surface.options():
        assert set(action.option_strings) <= quoted(rows("commands", command)), command
    sections = dict(re.findall(r"^## (\w+)\n(.*?)(?=^## )", PAGES["input"], re.M | re.DOTALL))
    for _, path, _ in surface.input_keys():
        section, key = path.split(".")
        assert key in quoted(sections[section]), path
    assert set(surface.variables()) <= quoted(PAGES["commands"])
