"""The programs by name. Listing them imports none."""

from importlib import import_module
from pathlib import Path
from typing import NamedTuple


class Program(NamedTuple):
    module: str
    files: tuple[str, ...]
    job: str
    takes_energies: bool = False
    uses_ranks: bool = False

    @property
    def usage(self) -> str:
        return " ".join(self.files) + " [EPSK ...]" * self.takes_energies


PROGRAMS = {
    "trunc_bethe_start": Program(
        "contour", ("INPUT", "OUT.h5"), "a quench on the full contour", takes_energies=True
    ),
    "trunc_bethe": Program(
        "truncated",
        ("INPUT", "START.h5", "OCCUPATIONS.txt", "SLICES.h5"),
        "go on from there on a moving window",
        uses_ranks=True,
    ),
    "ness2_siam": Program("steady", ("INPUT", "OUT.h5"), "an Anderson impurity under a bias"),
    "ness2_bethe": Program("steady", ("INPUT", "OUT.h5"), "DMFT in the steady state"),
    "ness2_bethe_prop": Program("contour", ("INPUT", "OUT.h5"), "the same on the full contour"),
    "ness2_bethe_trunc": Program(
        "truncated", ("INPUT", "NESS.h5", "OUT.h5"), "go on from ness2_bethe on a moving window"
    ),
}


def run(name: str, *arguments: Path | float) -> None:
    """Collective. A program that cannot share its work runs on the first rank."""
    from hpcnegf.nessi.programs.job import say
    from hpcnegf.parallel import world

    program = PROGRAMS[name]
    main = getattr(import_module(f"hpcnegf.nessi.programs.{program.module}"), name)
    if program.uses_ranks:
        main(*arguments)
    else:
        if world().size > 1:
            say(f"{name} runs on one rank; the other {world().size - 1} wait.")
        world().on_root(lambda: main(*arguments))
    say(f"{name} finished.")
