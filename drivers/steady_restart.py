"""A propagation that starts from a steady state should stay there. How far does it drift?

python drivers/steady_restart.py [--quick] [-o DIR]
"""

import argparse
import tempfile
from pathlib import Path

import h5py
import numpy as np
from matplotlib.figure import Figure

import hpcnegf as negf
from hpcnegf import steady

LATTICE = negf.Lattice.bethe_closed_form()
MODEL = {"U": 1.0, "beta": 2.0, "hartree": False}
H, EVERY = 0.04, 50
STARTS = {
    "spectral, h = 0.04": steady.SteadyGrid(2**13, 0.04),
    "trapezoid, h = 0.04": steady.SteadyGrid(2**13, 0.04, "trapezoid"),
    "trapezoid, h = 0.005": steady.SteadyGrid(2**16, 0.005, "trapezoid"),
}


def drift(grid, memory, steps):
    """|G(t, t − s) − G(0, −s)| as an array [t, retarded or lesser, s]."""
    with tempfile.TemporaryDirectory() as scratch:
        state, run = Path(scratch, "state"), Path(scratch, "run")
        steady.dmft(LATTICE, grid, **MODEL, directory=state)
        simulation = negf.Simulation(LATTICE, **MODEL, h=H, memory=memory, start_from=state)
        simulation.run(steps, run, every=EVERY, slices_every=EVERY, quiet=True)
        slices = []
        for step in range(0, steps + 1, EVERY):
            with h5py.File(run / "slices" / f"t{step}.h5") as file:
                slices.append([file["G/ret"][:, 0, 0], file["G/les"][:, 0, 0]])
    return np.abs(np.array(slices) - slices[0])


def main(memory, steps):
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    by_lag, by_time = figure.subplots(1, 2, sharey=True)
    lags, times = H * np.arange(memory + 1), H * np.arange(0, steps + 1, EVERY)
    for color, (label, grid) in zip(["C0", "C1", "C2"], STARTS.items(), strict=True):
        drifts = drift(grid, memory, steps)
        worst = drifts.max(axis=2)
        print(f"{label}: G^R drifts by {worst[:, 0].max():.1e}, G^< by {worst[:, 1].max():.1e}")
        for component, style in enumerate(["-", "--"]):
            name = None if component else label
            by_time.semilogy(times[1:], worst[1:, component], color + style, label=name)
            for row, shade in [(1, "C7"), (-1, "k")] if grid.method == "spectral" else []:
                name = None if component else f"t = {times[row]:g}"
                by_lag.semilogy(lags[1:], drifts[row, component, 1:], shade + style, label=name)
    by_lag.set(xlabel="s", ylabel="|G(t, t − s) − G(0, −s)|", title="From the spectral start")
    by_time.set(xlabel="t", title="Largest over s; G$^R$ solid, G$^<$ dashed")
    by_lag.legend()
    by_time.legend()
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="200 steps at memory 400")
    parser.add_argument("-o", "--output", type=Path, default=Path("figures"), metavar="DIR")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    memory, steps = (400, 200) if args.quick else (1000, 10_000)
    main(memory, steps).savefig(args.output / "steady-restart.png")
    print(f"The figure is in {args.output}.")
