"""Transport through an Anderson impurity: spectra, current, and convergence with the grid.

python drivers/anderson_transport.py [--quick] [-o DIR]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hpcnegf as negf
from hpcnegf import steady

MODEL = {"U": 6.0, "beta": 20.0, "bias": 2.0}
GRID = steady.SteadyGrid(8192, 0.03)


def physics(quick):
    figure = Figure(figsize=(10, 7), layout="constrained")
    (leads, current), (spectra, distributions) = figure.subplots(2, 2)
    omega, state = GRID.omega, steady.anderson(GRID, **MODEL)

    band = negf.Box(10.0, sharpness=3.0, height=1 / np.pi)
    leads.plot(omega, band(omega), "k", label="density of states")
    for name, edge in {"left": 1.0, "right": -1.0}.items():
        lead = steady.equilibrium(GRID, band, beta=MODEL["beta"], mu=edge)
        leads.plot(omega, lead.occupied.real.ravel(), "--", label=f"occupied, {name}")
    leads.set(xlim=(-15, 15), ylim=(0, 0.45), xlabel="ω", title="Leads at bias 2")

    biases = np.linspace(0, 25, 6 if quick else 51)
    for U in (0, 2, 4, 6):
        states = [steady.anderson(GRID, U=U, beta=MODEL["beta"], bias=V) for V in biases]
        current.plot(biases, [one.current for one in states], label=f"U = {U}")
    current.set(xlabel="bias", ylabel="J", title="Current")

    for G, color, label in [(state.G, "C0", "U = 6"), (state.weiss, "C3", "U = 0")]:
        spectra.plot(omega, G.spectral.real.ravel(), color, label=label)
        spectra.plot(omega, G.occupied.real.ravel(), f"{color}--")
        distributions.plot(omega, G.distribution, color, label=label)
    spectra.set(xlim=(-13, 13), xlabel="ω", ylabel="A(ω)", title="Spectrum; occupied part dashed")
    distributions.set(xlim=(-5, 5), xlabel="ω", ylabel="F(ω)", title="Distribution")
    for axes in figure.axes:
        axes.legend()
    return figure


def convergence(quick):
    """Each series varies one side of the grid, and is compared with a run that has it converged."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    by_length, by_step = figure.subplots(1, 2, sharey=True)
    powers = np.arange(8, 15 if quick else 21)
    finest, exact = (0.016 if quick else 0.001), steady.anderson(GRID, **MODEL).current

    def currents(sizes, steps, method):
        with warnings.catch_warnings(action="ignore", category=negf.AccuracyWarning):
            grids = [steady.SteadyGrid(n, h, method) for n, h in np.broadcast(sizes, steps)]
            return np.array([steady.anderson(grid, **MODEL).current for grid in grids])

    sizes, steps = 2**powers, finest * 2.0 ** (powers[-1] - powers)
    for method in ("trapezoid", "spectral"):
        found = currents(sizes, finest, method)
        errors = np.abs(found[:-1] - found[-1]).clip(1e-16)
        by_length.loglog(sizes[:-1] * finest / 2, errors, "o-", label=method)
        errors = np.abs(currents(sizes, steps, method) - exact).clip(1e-16)
        by_step.loglog(steps, errors, "o-", label=method)
        print(f"{method}: the current is off by {errors[-1]:.1e} at h = {finest}")
    by_step.loglog(steps, 0.05 * steps**2, "k--", label="∝ h²")
    by_length.set(xlabel="last time", ylabel="error of the current", title=f"h = {finest}")
    by_step.set(xlabel="h", title=f"last time {sizes[-1] * finest / 2:.0f}")
    by_step.legend()
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="fewer biases and smaller grids")
    parser.add_argument("-o", "--output", type=Path, default=Path("figures"), metavar="DIR")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    physics(args.quick).savefig(args.output / "anderson-transport.png")
    convergence(args.quick).savefig(args.output / "anderson-convergence.png")
    print(f"The figures are in {args.output}.")
