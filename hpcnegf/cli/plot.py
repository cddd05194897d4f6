"""`hpcnegf plot`"""

import argparse
import sys
from pathlib import Path

from hpcnegf.storage.layout import RESULTS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "directories", metavar="DIR", type=Path, nargs="+", help="runs; several share the axes"
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        type=Path,
        help="a .png, .pdf or .svg, or for a movie a .gif or .mp4 (default: plot.png or "
        "comparison.png in the first DIR)",
    )
    parser.add_argument(
        "--panels",
        metavar="NAME",
        nargs="+",
        help="draw only these: order, charges, phonon, occupation, populations, energy, current, "
        "harmonics, spectrum, distribution, decay, drift, panels, memory, error, iteration, "
        "spectral, occupied, structure_factor, dispersion, susceptibility, photoemission, "
        "difference, constant_energy, by_orbital, by_band, or any observable",
    )
    parser.add_argument("--labels", metavar="TEXT", nargs="+", help="a name for each run")
    parser.add_argument(
        "--times", metavar="T", type=float, nargs="+", help="the times of the spectra by momentum"
    )


def main(args: argparse.Namespace) -> int:
    from hpcnegf.parallel import world

    world().on_root(lambda: _draw(args))
    return 0


def _draw(args: argparse.Namespace) -> None:
    from hpcnegf.analysis.plot import default_name, plot
    from hpcnegf.runs.results import StoredResults

    directories = [run for given in args.directories for run in _runs_in(given)]
    runs = [StoredResults(directory) for directory in directories]
    first = args.directories[0]
    file = args.output or (first if first.is_dir() else first.parent) / default_name(runs)
    plot(runs, file, args.panels, args.labels, args.times)
    for directory, run in zip(directories, runs, strict=True):
        if run.status == "unfinished":
            print(f"{directory} is unfinished, and is drawn as of its last checkpoint.")
        for doubt in run.warnings:
            print(f"warning: {directory}: {doubt}", file=sys.stderr)
    print(f"Wrote {file}")


def _runs_in(directory: Path) -> list[Path]:
    """A directory of runs, as from a sweep or from `converge`, stands for all of them."""
    inner = sorted(file.parent for file in directory.glob(f"*/{RESULTS}"))
    return inner if inner and not (directory / RESULTS).exists() else [directory]
