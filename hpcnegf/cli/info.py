"""`hpcnegf info`"""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "path",
        metavar="PATH",
        type=Path,
        help="a run directory or one of its files, an input file, a table, or a file of NESSi",
    )


def main(args: argparse.Namespace) -> int:
    from hpcnegf.analysis.inventory import describe
    from hpcnegf.parallel import world

    text = describe(args.path, _of_nessi)
    if world().is_root:
        print(text)
    return 0


def _of_nessi(path: Path) -> str:
    from hpcnegf.nessi.files.description import describe

    return describe(path)
