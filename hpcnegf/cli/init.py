"""`hpcnegf init`"""

from argparse import ArgumentParser, Namespace
from difflib import get_close_matches
from pathlib import Path

from hpcnegf.errors import InputError, RunError

_EXAMPLES = Path(__file__).parent.parent / "examples"
# By their ending: the folder, and what to do with one.
_KINDS = {
    ".toml": ("", "Run it with `hpcnegf run {path} -o {path.stem}`."),
    ".sbatch": ("jobscripts", "Fill in its lines on your site, and submit it with sbatch."),
    ".py": ("drivers", "Run it with `python {path}`."),
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="the input, job script or driver to write"
    )
    parser.add_argument("--force", action="store_true", help="replace an existing file")


def main(args: Namespace) -> int:
    from hpcnegf.parallel import world

    world().on_root(lambda: print(_write(args.name, args.force) if args.name else _listing()))
    return 0


def _files(ending: str) -> dict[str, Path]:
    """By name. A wheel has all of them among the examples, and a checkout some at its top."""
    folder = _KINDS[ending][0]
    place = _EXAMPLES if (_EXAMPLES / folder).is_dir() else _EXAMPLES.parent.parent
    paths = sorted((place / folder).glob(f"*{ending}"))
    return {path.name.removesuffix(".toml"): path for path in paths}


def _title(path: Path) -> str:
    lines = path.read_text("utf-8").splitlines()
    return next(line for line in lines if not line.startswith("#!")).strip('#" ')


def _listing() -> str:
    groups = []
    for files in map(_files, _KINDS):
        width = max(map(len, files)) + 2
        groups.append("\n".join(f"{name:<{width}}{_title(path)}" for name, path in files.items()))
    return "\n\n".join([*groups, "Write one with `hpcnegf init NAME`."])


def _write(name: str, force: bool) -> str:
    files = {name: path for ending in _KINDS for name, path in _files(ending).items()}
    matches = [path for path in files.values() if name in (path.name, path.stem)]
    if not matches:
        (nearest,) = get_close_matches(name, files, 1, 0)
        raise InputError(
            f"There is no example {name!r}. Did you mean {nearest}? "
            f"The examples are {', '.join(files)}."
        )
    path, content = Path(matches[0].name), matches[0].read_bytes()
    try:
        if path.exists() and not force and path.read_bytes() != content:
            raise InputError(
                f"{path} exists and differs from the example. Move it, or use --force."
            )
        path.write_bytes(content)
    except OSError as error:
        raise RunError(f"Cannot write {path.absolute()}: {error.strerror}.") from None
    return f"Wrote {path}. {_KINDS[path.suffix][1].format(path=path)}"
