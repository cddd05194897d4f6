"""`hpcnegf nessi`"""

import argparse
import math
from pathlib import Path

from hpcnegf.errors import InputError
from hpcnegf.nessi.programs.table import PROGRAMS, run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "programs:\n" + "\n".join(
        f"  {name} {program.usage}\n      {program.job}" for name, program in PROGRAMS.items()
    )
    parser.add_argument(
        "program",
        metavar="PROGRAM",
        type=lambda name: name.removesuffix(".x"),
        choices=PROGRAMS,
        help="one of those below, with or without .x",
    )
    # Left unparsed, since an energy such as -1e-3 would pass for an option.
    parser.add_argument("words", metavar="ARGS", nargs=argparse.REMAINDER, help="as for NESSi")


def main(args: argparse.Namespace) -> int:
    from hpcnegf.nessi.programs.job import say

    name, words, program = args.program, args.words, PROGRAMS[args.program]
    usage, count = f"hpcnegf nessi {name} {program.usage}", len(program.files)
    if {"-h", "--help"} & set(words):
        say(f"usage: {usage}\n\n{program.job}")
        return 0
    if len(words) < count or (len(words) > count and not program.takes_energies):
        raise InputError(f"{name} takes {count} files, not {len(words)}. Use it as\n  {usage}")
    run(name, *map(Path, words[:count]), *map(_energy, words[count:]))
    return 0


def _energy(word: str) -> float:
    try:
        if math.isfinite(energy := float(word)):
            return energy
    except ValueError:
        pass
    raise InputError(f"The energy {word!r} is not a finite number. Give each like 0.25 or -1e-3.")
