"""Between the steady-state tasks and their files: input sections in, results.h5 out."""

from typing import Any

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.inputs.config import Config
from hpcnegf.models.reservoir import Reservoir
from hpcnegf.parallel import world
from hpcnegf.schemes.steady.accuracy import Assessment
from hpcnegf.schemes.steady.bath import Bath
from hpcnegf.schemes.steady.grid import SteadyGrid
from hpcnegf.steady.model import SteadyState
from hpcnegf.storage.directory import RunDirectory


def model_arguments(config: Config) -> dict[str, Any]:
    """The arguments of a SteadyModel. Collective."""
    with world().together():
        self_energy = config.make_self_energy()
    model, bath, reservoir = config.model, config.bath, config.reservoir
    return {
        "grid": SteadyGrid(**vars(config.grid)),
        "U": model.U,
        "beta": model.beta,
        "mu": model.mu,
        "self_energy": self_energy,
        "hartree": model.hartree,
        "bath": bath and Bath(bath.kind, bath.eta, model.beta, cutoff=bath.cutoff),
        "reservoir": reservoir and Reservoir(**vars(reservoir)),
    }


def datasets(state: SteadyState, assessment: Assessment) -> dict[str, Any]:
    """What results.h5 holds of one state, by path."""
    found: dict[str, Any] = {
        "observables/density": state.density,
        "observables/interaction_energy": state.interaction_energy,
        "spectra/spectral": _trace(state.G.spectral),
        "spectra/occupied": _trace(state.G.occupied),
        "spectra/distribution": state.G.distribution,
        "accuracy/lost_weight": assessment.lost_weight,
        "accuracy/tail": assessment.tail,
    }
    for group, function in {
        "green": state.G,
        "self_energy": state.sigma,
        "weiss": state.weiss,
    }.items():
        for name, part in function._parts.items():
            found[f"{group}/{name}"] = part[:, 0, 0] if function.size == 1 else part
    return found


def write_results(
    directory: RunDirectory,
    grid: SteadyGrid,
    content: dict[str, Any],
    assessment: Assessment,
    status: str = "finished",
) -> None:
    def fill(file: Any) -> None:
        for group in ("green", "self_energy", "weiss"):
            file[f"{group}/time"] = grid.times
        file["spectra/omega"] = grid.omega
        for path, value in content.items():
            file[path] = value
        if assessment.message:
            file["warnings"] = [assessment.message]

    directory.write_results(fill, status=status)


def report_accuracy(directory: RunDirectory, assessment: Assessment) -> None:
    directory.say(
        f"spectral weight lost {assessment.lost_weight:.1e}, "
        f"tail at the end of the grid {assessment.tail:.1e}"
    )
    assessment.warn()


def _trace(matrices: Array) -> Array:
    """The average over orbitals, so that a spectral function has unit weight."""
    return np.einsum("wii->w", matrices).real / matrices.shape[-1]
