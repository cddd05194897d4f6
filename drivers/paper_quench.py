"""A cold interaction quench on the Bethe lattice: its memory, and its slow thermalisation.

python drivers/paper_quench.py [--quick] [-o DIR] [FIGURE ...]

The occupations take three runs of some minutes each. They share the followed G_k out under
mpiexec, and go on from their checkpoints in DIR if the command is given again.
"""

import argparse
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import h5py
import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import hpcnegf as negf

ENERGIES = [0.05, 0.1, 0.2, 0.5, 1.0, 1.5, 2.0]
COLOURS = colormaps["plasma"](np.linspace(0, 0.85, len(ENERGIES)))
H = 0.04


@dataclass(frozen=True)
class Size:
    name: str
    untruncated_steps: int
    slices_every: int
    memories: tuple[int, ...]
    steps: int


FULL = Size("full", 800, 4, (200, 400, 600), 30_000)
QUICK = Size("quick", 120, 6, (60, 90, 120), 200)


def quench(memory=None):
    lattice = negf.Lattice.bethe_closed_form(ENERGIES)
    return negf.Simulation(lattice, U_initial=0.0, U=1.0, beta=100.0, h=H, memory=memory)


@cache
def early_slices(size):
    """The moduli by lag at every few steps of a run with the whole history, oldest first."""
    results = quench().run(size.untruncated_steps, slices_every=size.slices_every, quiet=True)
    slices = []
    for step in range(0, size.untruncated_steps + 1, size.slices_every):
        with h5py.File(results.directory / "slices" / f"t{step}.h5", locking=False) as file:
            names = ["G/ret", "G/les", "S/ret", "S/les", "Gk/ret"]
            slices.append({name: np.abs(file[name][..., 0, 0]) for name in names})
    return slices


def two_times(size, directory):
    """|Σ^<| and |G^<| in the plane of both times."""
    slices = early_slices(size)
    times = H * size.slices_every * np.arange(len(slices))
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    titles = {"S/les": r"(a) $|\Sigma^<(t, t')|$", "G/les": "(b) $|G^<(t, t')|$"}
    for axes, (name, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        plane = np.empty((len(slices), len(slices)))
        for n, moduli in enumerate(slices):
            plane[n, : n + 1] = plane[: n + 1, n] = moduli[name][:: -size.slices_every]
        norm = LogNorm(max(plane.min(), 1e-7), plane.max(), clip=True)
        figure.colorbar(axes.pcolormesh(times, times, plane, norm=norm, cmap="magma"))
        axes.set(xlabel="$t$", ylabel="$t'$", title=title, aspect="equal")
    return figure


def decay(size, directory):
    """The kernel decays within the window, and the G_k near the Fermi level do not."""
    last, lag = early_slices(size)[-1], H * np.arange(size.untruncated_steps + 1)
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    local, by_k = figure.subplots(1, 2)
    symbols = {"G/ret": "G^R", "G/les": "G^<", "S/ret": r"\Sigma^R", "S/les": r"\Sigma^<"}
    for name, symbol in symbols.items():
        local.semilogy(lag, last[name], label=f"$|{symbol}|$")
    local.set(xlabel="$t - t'$", title=f"(a) Local functions at $t = {lag[-1]:g}$", xmargin=0)
    local.legend(loc="lower left", ncols=2)
    for energy, colour, modulus in zip(ENERGIES, COLOURS, last["Gk/ret"], strict=True):
        by_k.semilogy(lag, modulus, color=colour, label=f"{energy:g}")
    by_k.set(xlabel="$t - t'$", title=f"(b) $|G_k^R|$ at $t = {lag[-1]:g}$", xmargin=0)
    figure.legend(handles=by_k.lines, title=r"$\varepsilon_k$", loc="outside right center")
    return figure


def occupations(size, directory):
    """The prethermal plateau and thermalisation, for three lengths of memory."""
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    logarithmic, linear = figure.subplots(1, 2, sharey=True)
    dashes = dict(zip(size.memories, [":", "--", "-"], strict=True))
    for memory, dash in dashes.items():
        path = directory / f"quench-{size.name}-{memory}"
        # The warning about the shortest memory is the point of the figure.
        with warnings.catch_warnings(action="ignore", category=negf.AccuracyWarning):
            results = quench(memory).run(size.steps, path, resume=True)
        for axes in (logarithmic, linear):
            axes.set_prop_cycle(color=COLOURS)
            axes.plot(results.time[1:], results.occupation[1:], dash)
    logarithmic.set(xscale="log", xlabel="$t$", ylabel=r"$\rho_k(t)$", xmargin=0)
    linear.set(xlabel="$t$", xmargin=0)
    cut_offs = [Line2D([], [], c="k", ls=d, label=f"$t_c = {m * H:g}$") for m, d in dashes.items()]
    logarithmic.legend(handles=cut_offs, loc="upper left")
    names, lines = [f"{energy:g}" for energy in ENERGIES], linear.lines[-len(ENERGIES) :]
    figure.legend(lines, names, title=r"$\varepsilon_k$", loc="outside right center")
    return figure


FIGURES = {"two-times": two_times, "decay": decay, "occupations": occupations}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("figures", nargs="*", metavar="FIGURE", help=f"of {', '.join(FIGURES)}")
    parser.add_argument("--quick", action="store_true", help="short runs, for a test")
    parser.add_argument("-o", "--output", type=Path, default=Path("figures"), metavar="DIR")
    args = parser.parse_args()
    if unknown := set(args.figures) - set(FIGURES):
        parser.error(f"no figure {', '.join(unknown)}; choose from {', '.join(FIGURES)}")
    args.output.mkdir(parents=True, exist_ok=True)
    for name in args.figures or FIGURES:
        path = args.output / f"quench-{name}.png"
        FIGURES[name](QUICK if args.quick else FULL, args.output).savefig(path, dpi=150)
        print(f"Wrote {path}")


if __name__ == "__main__":
    main()
