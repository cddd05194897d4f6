"""The tutorial's notebook and the gallery's pictures. `python -m tests.generated` writes them."""

import json
import re
from contextlib import chdir

from tests.launching import ROOT

TUTORIAL, GALLERY, NOTEBOOK = (
    ROOT / "docs" / name for name in ("tutorial.md", "gallery.md", "tutorial.ipynb")
)
_BLOCK = re.compile(r"^```python\n(.*?)^```\n", re.MULTILINE | re.DOTALL)


def blocks(page):
    return _BLOCK.findall(page.read_text("utf-8"))


def run_code(page, directory):
    names = {"__name__": "__main__"}
    with chdir(directory):
        for number, block in enumerate(blocks(page), 1):
            exec(compile(block, f"{page.name}, block {number}", "exec"), names)


def notebook():
    """Without the pictures, which its cells draw."""
    text = re.sub(r"(?m)^!\[.*\n\n", "", TUTORIAL.read_text("utf-8"))
    text = text.replace(" This page is also a [notebook](tutorial.ipynb).", "")
    cells = []
    for n, part in enumerate(_BLOCK.split(text)):
        code = {"cell_type": "code", "execution_count": None, "outputs": []}
        cell = {"id": f"cell-{n}", "metadata": {}, "source": part.strip().splitlines(keepends=True)}
        cells.append((code if n % 2 else {"cell_type": "markdown"}) | cell)
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    return {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}


if __name__ == "__main__":
    from PIL import Image

    NOTEBOOK.write_text(json.dumps(notebook(), indent=1, ensure_ascii=False) + "\n", "utf-8")
    run_code(GALLERY, ROOT / "docs/gallery")
    for path in (ROOT / "docs/gallery").glob("*.png"):  # a third of the size
        Image.open(path).convert("RGB").quantize(method=Image.Quantize.MEDIANCUT).save(path)
