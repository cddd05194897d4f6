"""The tables of keys in docs/input.md, from the options. `python -m tests.manual` writes them."""

import json
import re

from hpcnegf.inputs.schema import TASKS
from tests.launching import ROOT

PAGE = ROOT / "docs/input.md"
HEADER = "| Key | Default | Meaning |\n|---|---|---|\n"


def renewed(page):
    for name in {name for sections in TASKS.values() for name in sections}:
        pattern = rf"(^## {name}\n(?:(?!## ).*\n)*?){re.escape(HEADER)}(?:\|.*\n)*"
        found = re.search(pattern, page, re.MULTILINE)
        assert found, f"The manual needs a section `## {name}` with the header\n{HEADER}"
        page = page[: found.end(1)] + HEADER + "".join(rows(name)) + page[found.end() :]
    return page


def rows(name):
    """Required keys come first."""
    tasks = {task: sections[name].options for task, sections in TASKS.items() if name in sections}
    keys = {}
    for task, options in tasks.items():
        for key, option in options.items():
            keys.setdefault(key, {})[task] = option
    for key, by_task in sorted(keys.items(), key=lambda entry: not _first(entry[1]).is_required):
        usual = default(_first(by_task))
        others = [f"`{t}`: {default(o)}" for t, o in by_task.items() if default(o) != usual]
        only = "" if len(by_task) == len(tasks) else f" Only for `{'` and `'.join(by_task)}`."
        cells = f"`{key}`", "; ".join([usual, *others]), _first(by_task).meaning + only
        yield f"| {' | '.join(cells)} |\n".replace("|  |", "| |")


def default(option):
    if option.is_required:
        return ""
    if option.otherwise is not None:
        return option.otherwise
    if option.like:
        return f"`{option.like}`"
    value = option.fallback if option.default is None else option.default
    if value is None:
        return "none"
    return f'`"{value}"`' if isinstance(value, str) else json.dumps(value).removesuffix(".0")


def _first(by_task):
    return next(iter(by_task.values()))


if __name__ == "__main__":
    PAGE.write_text(renewed(PAGE.read_text("utf-8")), "utf-8")
