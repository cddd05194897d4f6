"""IPT on the Bethe lattice as a steady state: its iteration, and its match with a two-time run.

python drivers/steady_dmft.py [--quick] [-o DIR]
"""

import argparse
import warnings
from pathlib import Path

import h5py
import numpy as np
from matplotlib import cm, colors
from matplotlib.figure import Figure

import hpcnegf as negf
from hpcnegf import steady

LATTICE = negf.Lattice.bethe_closed_form()
MODEL = {"U": 4.0, "beta": 10.0, "self_energy": "ipt"}
COMPONENTS = {"retarded": "R", "lesser": "<"}


def solve(size, h, method="spectral", **options):
    return steady.dmft(LATTICE, steady.SteadyGrid(size, h, method), **MODEL, **options)


def two_time_slices(h, steps):
    """G and Σ at (t, t − lag·h) for the last t of a propagation from the thermal state."""
    simulation = negf.Simulation(LATTICE, **MODEL, h=h)
    results = simulation.run(steps, slices_every=steps, quiet=True)
    with h5py.File(results.directory / "slices" / f"t{steps}.h5") as file:
        return {
            symbol: {"retarded": file[group]["ret"][:, 0, 0], "lesser": file[group]["les"][:, 0, 0]}
            for symbol, group in {"G": "G", "Σ": "S"}.items()
        }


def iteration(size, h):
    figure = Figure(figsize=(13, 4), layout="constrained")
    spectral, occupied, error = figure.subplots(1, 3)
    history, grid = [], steady.SteadyGrid(size, h, "trapezoid")
    linear = {"method": "linear", "mixing": 0.5, "callback": lambda state: history.append(state.G)}
    plain = steady.dmft(LATTICE, grid, **MODEL, **linear)
    shades = cm.ScalarMappable(colors.Normalize(1, 30), "viridis")
    for count, G in enumerate(history[:30], 1):
        spectral.plot(grid.omega, G.spectral.real.ravel(), color=shades.to_rgba(count))
        occupied.plot(grid.omega, G.occupied.real.ravel(), color=shades.to_rgba(count))
    spectral.set(xlim=(-6, 6), xlabel="ω", title="A(ω)")
    occupied.set(xlim=(-6, 6), xlabel="ω", title="Im G$^<$(ω)/2π")
    figure.colorbar(shades, ax=occupied, label="iteration")
    for label, state in {"trapezoid, linear mixing": plain, "default": solve(size, h)}.items():
        error.semilogy(1 + np.arange(len(state.errors)), state.errors, ".-", label=label)
        print(f"{label}: {len(state.errors)} iterations")
    error.set(xlabel="iteration", title="max |ΔG(t)|")
    error.legend()
    return figure


def comparison(size, h, slices):
    figure = Figure(figsize=(10, 7), layout="constrained")
    state, columns = solve(size, h), figure.subplots(2, 2).T
    for (linear, logarithmic), symbol, X in zip(columns, "GΣ", (state.G, state.sigma), strict=True):
        times = X.grid.times
        for name, mark in COMPONENTS.items():
            ours, theirs = getattr(X, name).ravel(), slices[symbol][name]
            for part, prefix in [(np.real, "Re"), (np.imag, "Im")]:
                linear.plot(times, part(ours), lw=3, label=f"{prefix} {symbol}$^{mark}$")
                linear.plot(times[: len(theirs)], part(theirs), "k--", lw=1)
            logarithmic.semilogy(times, np.abs(ours), label=f"|{symbol}$^{mark}$|")
            logarithmic.semilogy(times[: len(theirs)], np.abs(theirs), "k--", lw=1)
        linear.set(xlim=(0, 10), xlabel="t", title=f"{symbol}; the two-time run is dashed")
        logarithmic.set(xlabel="t", ylim=(1e-12, 10))
        linear.legend()
        logarithmic.legend()
    return figure


def convergence(size, h, slices, largest):
    figure = Figure(figsize=(10, 4), layout="constrained")
    by_length, by_step = figure.subplots(1, 2)
    sizes = [n for n in 2 ** np.arange(9, 21) if size // 16 <= n <= largest]
    factors = [f for f in 2.0 ** np.arange(-3, 6) if size * f <= largest and h / f < 0.2]
    for color, method in enumerate(["trapezoid", "spectral"]):
        with warnings.catch_warnings(action="ignore", category=negf.AccuracyWarning):
            longer = [solve(n, h, method).G for n in sizes]
            finer = [solve(int(size * f), h / f, method).G for f in factors]
        for (name, mark), style in zip(COMPONENTS.items(), ["o-", "s--"], strict=True):
            look = {"color": f"C{color}", "label": f"{method}, G$^{mark}$"}
            best, exact = getattr(longer[-1], name).ravel(), slices["G"][name]
            errors = [_gap(getattr(G, name)[: sizes[0] // 2], best) for G in longer[:-1]]
            by_length.loglog(sizes[:-1], errors, style, **look)
            rows = [G.to_slice(negf.Grid(h), 0, len(exact)) for G in finer]
            errors = [_gap(getattr(row, name), exact) for row in rows]
            by_step.loglog(h / np.array(factors), errors, style, **look)
        print(f"{method}: {errors[factors.index(1)]:.1e} from the two-time G^< at h = {h}")
    by_step.loglog(h / np.array(factors), (h / np.array(factors)) ** 2, "k:", label="h²")
    by_length.set(xlabel="size", ylabel="max |ΔG(t)|", title=f"Against size {largest}, h = {h}")
    by_step.set(xlabel="h", title="Against the two-time run")
    by_step.legend()
    return figure


def _gap(values, reference):
    return np.abs(values.ravel() - reference[: len(values)]).max()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a larger h and smaller grids")
    parser.add_argument("-o", "--output", type=Path, default=Path("figures"), metavar="DIR")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    size, h, steps, largest = (4096, 0.04, 200, 2**13) if args.quick else (8192, 0.02, 1000, 2**18)
    slices = two_time_slices(h, steps)
    iteration(size, h).savefig(args.output / "steady-dmft-iteration.png")
    comparison(size, h, slices).savefig(args.output / "steady-dmft-two-time.png")
    convergence(size, h, slices, largest).savefig(args.output / "steady-dmft-convergence.png")
    print(f"The figures are in {args.output}.")
