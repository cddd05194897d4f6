"""`hpcnegf nessi`"""

import argparse
import math
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from hpcnegf.errors import InputError


class _Program(NamedTuple):
    module: str
    files: tuple[str, ...]
    job: str
    takes_energies: bool = False
    uses_ranks: bool = False

    @property
    def usage(self) -> str:
        return " ".join(self.files) + " [EPSK ...]" * self.takes_energies


_PROGRAMS = {
    "trunc_bethe_start": _Program(
        "contour", ("INPUT", "OUT.h5"), "a quench on the full contour", takes_energies=True
    ),
    "trunc_bethe": _Program(
        "truncated",
        ("INPUT", "START.h5", "OCCUPATIONS.txt", "SLICES.h5"),
        "go on from there on a moving window",
        uses_ranks=True,
    ),
    "ness2_siam": _Program("steady", ("INPUT", "OUT.h5"), "an Anderson impurity under a bias"),
    "ness2_bethe": _Program("steady", ("INPUT", "OUT.h5"), "DMFT in the steady state"),
    "ness2_bethe_prop": _Program("contour", ("INPUT", "OUT.h5"), "the same on the full contour"),
    "ness2_bethe_trunc": _Program(
        "truncated", ("INPUT", "NESS.h5", "OUT.h5"), "go on from ness2_bethe on a moving window"
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "programs:\n" + "\n".join(
        f"  {name} {program.usage}\n      {program.job}" for name, program in _PROGRAMS.items()
    )
    parser.add_argument(
        "program",
        metavar="PROGRAM",
        type=lambda name: name.removesuffix(".x"),
        choices=_PROGRAMS,
        help="one of those below, with or without .x",
    )
    # Left unparsed, since an energy such as -1e-3 would pass for an option.
    parser.add_argument("words", metavar="ARGS", nargs=argparse.REMAINDER, help="as for NESSi")


def main(args: argparse.Namespace) -> int:
    from hpcnegf.nessi.programs.job import say
    from hpcnegf.parallel import world

    name, words, program = args.program, args.words, _PROGRAMS[args.program]
    usage, count = f"hpcnegf nessi {name} {program.usage}", len(program.files)
    if {"-h", "--help"} & set(words):
        say(f"usage: {usage}\n\n{program.job}")
        return 0
    if len(words) < count or (len(words) > count and not program.takes_energies):
        raise InputError(f"{name} takes {count} files, not {len(words)}. Use it as\n  {usage}")
    arguments = [*map(Path, words[:count]), *map(_energy, words[count:])]
    run = getattr(import_module(f"hpcnegf.nessi.programs.{program.module}"), name)
    if program.uses_ranks:
        run(*arguments)
    else:
        if world().size > 1:
            say(f"{name} runs on one rank; the other {world().size - 1} wait.")
        world().on_root(lambda: run(*arguments))
    say(f"{name} finished.")
    return 0


def _energy(word: str) -> float:
    try:
        if math.isfinite(energy := float(word)):
            return energy
    except ValueError:
        pass
    raise InputError(f"The energy {word!r} is not a finite number. Give each like 0.25 or -1e-3.")
