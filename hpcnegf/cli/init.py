"""`hpcnegf init`"""

from argparse import ArgumentParser, Namespace
from difflib import get_close_matches
from pathlib import Path

from hpcnegf.errors import InputError, RunError

_EXAMPLES = Path(__file__).parent.parent / "examples"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the example to write")
    parser.add_argument("--force", action="store_true", help="replace an existing NAME.toml")


def main(args: Namespace) -> int:
    from hpcnegf.parallel import world

    world().on_root(lambda: print(_write(args.name, args.force) if args.name else _listing()))
    return 0


def _examples() -> dict[str, str]:
    return {path.stem: path.read_text("utf-8") for path in sorted(_EXAMPLES.glob("*.toml"))}


def _listing() -> str:
    titles = {name: text.splitlines()[0].removeprefix("# ") for name, text in _examples().items()}
    width = max(map(len, titles)) + 2
    rows = [f"{name:<{width}}{title}" for name, title in titles.items()]
    return "\n".join([*rows, "", "Write one with `hpcnegf init NAME`."])


def _write(name: str, force: bool) -> str:
    name, examples = name.removesuffix(".toml"), _examples()
    if name not in examples:
        (nearest,) = get_close_matches(name, examples, 1, 0)
        raise InputError(
            f"There is no example {name!r}. Did you mean {nearest}? "
            f"The examples are {', '.join(examples)}."
        )
    path, content = Path(f"{name}.toml"), examples[name].encode()
    try:
        if path.exists() and not force and path.read_bytes() != content:
            raise InputError(
                f"{path} exists and differs from the example. Move it, or use --force."
            )
        path.write_bytes(content)
    except OSError as error:
        raise RunError(f"Cannot write {path.absolute()}: {error.strerror}.") from None
    return f"Wrote {path}. Run it with `hpcnegf run {path} -o {name}`."
