"""The programs on the full contour: trunc_bethe_start and ness2_bethe_prop.

They solve on a Lehmann axis, so `ntau` sets only the grid of the output and of the error measure.
"""

from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from hpcnegf.errors import ConvergenceError
from hpcnegf.greens.equations import dyson
from hpcnegf.greens.free import set_equilibrium
from hpcnegf.greens.grid import MATSUBARA, Step
from hpcnegf.greens.slice import Slice
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.models.dos import Semicircle
from hpcnegf.nessi.files.encoding import Encoder
from hpcnegf.nessi.files.writing import write
from hpcnegf.nessi.programs import job
from hpcnegf.nessi.programs.bethe import Bethe, check_levels, require_bounded, require_room_for
from hpcnegf.parallel.memory import require_room
from hpcnegf.schemes.multistep.functions import ContourFunction
from hpcnegf.schemes.multistep.grid import Grid
from hpcnegf.storage.files import write_hdf5

_SHARED_KEYS = "beta h nt ntau BootstrapMaxIter BootstrapMaxErr CorrectorSteps"
_CUTOFF_OVER_LARGEST_ENERGY = 20
_BYTES_A_NODE = 4e3  # for each imaginary time of the output, while the basis is evaluated


def trunc_bethe_start(input_file: Path, output: Path, *energies: float) -> None:
    p = job.parameters(input_file, f"U1 {_SHARED_KEYS}")
    (output,) = job.outputs(output, inputs=(input_file,))
    grid = _grid(p, p.U1, 0.0, energies)
    bethe = _uncorrelated(grid, p.nt, TimeFunction(grid, p.U1, initial=0.0))
    _propagate(bethe, p)
    with write_hdf5(output) as file:
        scalars = {"nt": p.nt, "nk": len(energies), "U": p.U1, "h": p.h, "beta": p.beta}
        functions = {"G": bethe.G, "Sigma": bethe.sigma, "lattice_functions": {}}
        write(file, scalars | functions, ntau=p.ntau)
        Gk = ContourFunction(grid, p.nt)
        for index, energy in enumerate(energies):
            dyson(Gk, energy, bethe.sigma)
            require_bounded(Gk[p.nt])
            write(file["lattice_functions"], {index: {"epsk": energy, "Gk": Gk}}, ntau=p.ntau)


def ness2_bethe_prop(input_file: Path, output: Path) -> None:
    p = job.parameters(input_file, f"U mu ipt_flag {_SHARED_KEYS}")
    (output,) = job.outputs(output, inputs=(input_file,))
    bethe = _uncorrelated(_grid(p, p.U, p.mu), p.nt, p.U, p.mu, p.ipt_flag != 0)
    errors = _converge(bethe, p, "The imaginary branch", [MATSUBARA])
    _propagate(bethe, p)
    scalars = {"nt": p.nt, "itermax": len(errors) - 1, "U": p.U, "h": p.h, "beta": p.beta}
    iterations = {f"it{index}": {"err": error} for index, error in enumerate(errors)}
    write(output, {"G": bethe.G, "S": bethe.sigma, **scalars, **iterations}, ntau=p.ntau)


def _grid(p: SimpleNamespace, U: float, mu: float, energies: Sequence[float] = ()) -> Grid:
    band = check_levels(p.h, energies, mu)
    require_room_for(4, "nt", p.nt, ranks=1)
    require_room(_BYTES_A_NODE * p.ntau, f"ntau = {p.ntau}", "Lower ntau.", ranks=1)
    scale = band + abs(U) + abs(mu)
    return Grid(p.h, p.beta, job.ORDER, cutoff=_CUTOFF_OVER_LARGEST_ENERGY * scale)


def _uncorrelated(
    grid: Grid, steps: int, U: TimeFunction | float, mu: float = 0.0, ipt: bool = False
) -> Bethe:
    """The semicircle on the imaginary branch, and nothing at real times."""
    bethe = Bethe.of(lambda: ContourFunction(grid, steps), U, mu, ipt)
    set_equilibrium(bethe.G, Semicircle(2.0), MATSUBARA, mu=mu)
    bethe.kernel[MATSUBARA] = bethe.G[MATSUBARA]
    return bethe


def _propagate(bethe: Bethe, p: SimpleNamespace) -> None:
    dyson(bethe.G, 0.0, bethe.kernel, job.ORDER, mu=bethe.mu)  # a first guess
    _converge(bethe, p, "The bootstrap", range(job.ORDER + 1))
    for step in job.with_progress(range(job.ORDER + 1, p.nt + 1)):
        bethe.advance(step, p.CorrectorSteps)
    bethe.warn_of_doubts()


def _converge(bethe: Bethe, p: SimpleNamespace, what: str, steps: Sequence[Step]) -> list[float]:
    """It returns the error of each iteration."""
    errors: list[float] = []
    for iteration in range(p.BootstrapMaxIter + 1):
        before = bethe.G[steps[-1]]
        with np.errstate(over="ignore", invalid="ignore"):
            bethe.iterate(*steps)
        errors.append(error := _sum_of_norms(bethe.G[steps[-1]] - before, p.ntau))
        if job.has_converged(iteration, p.BootstrapMaxIter, error, p.BootstrapMaxErr):
            job.say(f"{what} converged at iteration {iteration}, with an error of {error:.2g}.")
            return errors
        if not error < 1e6 * p.ntau:
            break
    remedy = "Raise BootstrapMaxIter or BootstrapMaxErr."
    if not error < errors[0]:
        remedy = "`hpcnegf run` can mix iterations." if MATSUBARA in steps else "Take a smaller h."
    raise ConvergenceError(
        f"{what} did not converge: after {len(errors)} iterations its error is {error:.2g}, above "
        f"BootstrapMaxErr = {p.BootstrapMaxErr:g}. {remedy}"
    )


def _sum_of_norms(difference: Slice, ntau: int) -> float:
    """NESSi's distance: over every value of the slice, as NESSi would hold it."""
    record = Encoder(ntau=ntau)(difference)
    return float(sum(np.abs(row).sum() for rows in record.arrays.values() for row in rows))
