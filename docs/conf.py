"""Sphinx's settings for `make docs`."""

import re

import hpcnegf

project, release = "hpcnegf", hpcnegf.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme, html_title, html_show_copyright = "furo", "hpcnegf", False
myst_heading_anchors = 3
myst_fence_as_directive = ["toctree"]
smartquotes = False  # or --set would turn into a dash
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "inherited-members": "BaseException"}


def as_rst(app, kind, name, value, options, lines):
    """Docstrings are plain text for `help`: aligned columns stay so, and | and * are symbols."""
    paragraphs = []
    for text in "\n".join(lines).split("\n\n"):
        if re.search(r"^ |\S {2,}\S", text, re.MULTILINE):
            paragraphs += [".. code-block:: text", re.sub(r"(?m)^", "   ", text)]
        else:
            paragraphs.append(re.sub(r"`[^`]*`|[|*_]", _escaped, text))
    lines[:] = "\n\n".join(paragraphs).split("\n")


def _escaped(match):
    return f"\\ {match[0]}\\ " if len(match[0]) > 1 else f"\\{match[0]}"


def setup(app):
    app.connect("autodoc-process-docstring", as_rst)
