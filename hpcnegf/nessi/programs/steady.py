"""The programs in the steady state, ness2_siam and ness2_bethe, with the trapezoid method."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np

from hpcnegf.api.steady import anderson
from hpcnegf.errors import ConvergenceError, InputError
from hpcnegf.models.dos import Box, Semicircle
from hpcnegf.models.spin import second_born
from hpcnegf.nessi.files.writing import write
from hpcnegf.nessi.programs import job
from hpcnegf.parallel.memory import require_room
from hpcnegf.schemes.steady.accuracy import assess
from hpcnegf.schemes.steady.bath import Bath
from hpcnegf.schemes.steady.dyson import convolution_density_matrix, dyson
from hpcnegf.schemes.steady.equilibrium import equilibrium
from hpcnegf.schemes.steady.function import SteadyFunction, distance_norm2
from hpcnegf.schemes.steady.grid import SteadyGrid
from hpcnegf.storage.files import write_hdf5

_LEAD_CUTOFF, _LEAD_SHARPNESS = 10.0, 3.0
_ARRAYS_AT_ONCE = 25


def ness2_siam(input_file: Path, output: Path) -> None:
    p = job.parameters(input_file, "U beta V epsd Nft h eta")
    (output,) = job.outputs(output, inputs=(input_file,))
    grid, bath = _grid(p), Bath("gauss", p.eta, p.beta) if p.eta else None
    leads = {"bias": p.V, "cutoff": _LEAD_CUTOFF, "sharpness": _LEAD_SHARPNESS}
    state = anderson(grid, U=p.U, beta=p.beta, level=p.epsd, bath=bath, **leads)
    band = Box(_LEAD_CUTOFF, sharpness=_LEAD_SHARPNESS, height=1 / np.pi)
    left, right = (
        equilibrium(grid, band, beta=p.beta, mu=x * p.V, check=False) for x in (0.5, -0.5)
    )
    G, sigma = state.G, state.sigma
    assert sigma is not None
    # NESSi's current is that into the left lead, so it is negative for a positive bias.
    numbers = _observables(G, sigma) | {
        "Current": 4 * convolution_density_matrix(G, left).item().imag
    }
    functions = {"G0": state.weiss, "G": G, "SL": left, "SR": right, "SU": sigma}
    write(output, {"Nft": p.Nft, **numbers, **functions, "S": left + right + sigma})
    _report(numbers)


def ness2_bethe(input_file: Path, output: Path) -> None:
    p = job.parameters(input_file, "h Nft beta U mu Niter errmax mixing ipt_flag out_every")
    (output,) = job.outputs(output, inputs=(input_file,))
    if p.mixing > 1:
        raise InputError(f"{input_file}: mixing = {p.mixing:g} must not exceed 1.")
    # The loop keeps the Fermi edge where it starts. `dyson` measures energies from μ, so that is 0.
    G = equilibrium(_grid(p), Semicircle(2.0, -p.mu), beta=p.beta, check=False)
    with write_hdf5(output) as file:
        for index in range(p.Niter):
            weiss = dyson(0.0, G, mu=p.mu, check=False) if p.ipt_flag else G
            sigma = second_born(weiss, p.U).hermitian()
            solution = dyson(0.0, sigma + G, mu=p.mu, check=False)
            error = distance_norm2(solution, G)
            G = p.mixing * solution + (1 - p.mixing) * G
            functions = {"G": G, "S": sigma} if p.out_every else {}
            write(file, {f"it{index}": {"err": error, **functions}})
            if is_converged := job.has_converged(index + 1, p.Niter, error, p.errmax):
                break
        model = {name: getattr(p, name) for name in ("Nft", "ipt_flag", "U", "mu", "beta", "h")}
        numbers = {"itermax": index, **_observables(G, sigma)}
        write(file, {**model, **numbers, "G": G, "S": sigma, "Gweiss": weiss})
    _report(numbers)
    assess(solution, sigma + G, reach=abs(p.mu)).at_temperature(p.beta, 1.0).warn()
    if not is_converged:
        raise ConvergenceError(
            f"After Niter = {p.Niter} iterations the error is {error:.2g}, above errmax = "
            f"{p.errmax:g}. Raise Niter or Nft, or lower the mixing. {output} has the last iterate."
        )


def _grid(p: SimpleNamespace) -> SteadyGrid:
    if p.Nft % 2:
        raise InputError(f"Nft = {p.Nft} must be even. A power of two is fastest.")
    require_room(_ARRAYS_AT_ONCE * 16.0 * p.Nft, f"Nft = {p.Nft}", "Lower Nft.", ranks=1)
    return SteadyGrid(p.Nft, p.h, "trapezoid")


def _observables(G: SteadyFunction, sigma: SteadyFunction) -> dict[str, float]:
    return {
        "dens": 2 * G.density_matrix().item().real,
        "Eint": convolution_density_matrix(sigma, G).item().real,
    }


def _report(numbers: dict[str, float]) -> None:
    job.say(", ".join(f"{name} = {value:.12g}" for name, value in numbers.items()))
