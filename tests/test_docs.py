"""The manual's code runs, and its links lead somewhere."""

import json
import re

import pytest

from tests import generated
from tests.launching import ROOT, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK = ("README.md", "self-energy.md", "library.md")
APART = (generated.TUTORIAL, generated.GALLERY)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=() if page.name in QUICK else pytest.mark.slow)
        for page in PAGES
        if generated.blocks(page) and page not in APART
    ],
)
def test_code_runs(page, tmp_path):
    generated.run_code(page, tmp_path)


@pytest.mark.slow
def test_the_gallery_draws_its_pictures(tmp_path):
    generated.run_code(generated.GALLERY, tmp_path)
    drawn, kept = ({x.name for x in at.glob("*.png")} for at in (tmp_path, ROOT / "docs/gallery"))
    assert drawn == kept == set(re.findall(r"\(gallery/(.*?)\)", generated.GALLERY.read_text()))


def test_the_notebook_is_the_tutorial():
    stored = generated.NOTEBOOK.read_text("utf-8")
    assert json.loads(stored) == generated.notebook(), "Run `make generated`."


@pytest.mark.slow
def test_the_notebook_runs_in_a_real_kernel_with_bars_and_figures(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(generated.NOTEBOOK, 4)
    client = nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}})
    messages, process = [], client.process_message
    client.process_message = lambda message, *rest: (
        messages.append(message["content"].get("data", {})),
        process(message, *rest),
    )[1]
    client.execute()
    assert any("<progress" in data.get("text/html", "") for data in messages)
    assert sum("image/png" in data for data in messages) == 2
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert not [output for output in outputs if output.get("name") == "stderr"]


@pytest.mark.slow
def test_the_tutorial_s_commands_run(tmp_path):
    *_, commands = re.findall(r"^```sh\n(.*?)^```", generated.TUTORIAL.read_text(), re.M | re.S)
    for line in commands.splitlines():
        launcher, _, words = line.partition("hpcnegf ")
        python("-m", "hpcnegf", *words.split(), ranks=2 if launcher else 1, cwd=tmp_path)
    assert (tmp_path / "quench/plot.png").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
