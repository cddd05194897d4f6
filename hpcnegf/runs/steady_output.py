"""What the steady-state tasks write to results.h5 and to the log."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import RegimeWarning, warn_of_doubt
from hpcnegf.greens.slice import parts_of
from hpcnegf.schemes.steady.accuracy import Assessment
from hpcnegf.schemes.steady.grid import SteadyGrid
from hpcnegf.steady.model import SteadyState
from hpcnegf.storage.directory import RunDirectory


def datasets(
    state: SteadyState, assessment: Assessment, orbitals: int | None = None
) -> dict[str, Any]:
    """What results.h5 holds of one state, by path. The spectra are of the first `orbitals`."""
    electrons = state.G
    if orbitals is not None:
        electrons = electrons.element(range(orbitals), range(orbitals))
    found: dict[str, Any] = {
        "observables/density": state.density,
        "observables/interaction_energy": state.interaction_energy,
        "spectra/spectral": _trace(electrons.spectral),
        "spectra/occupied": _trace(electrons.occupied),
        "spectra/distribution": electrons.distribution,
        "accuracy/lost_weight": assessment.lost_weight,
        "accuracy/tail": assessment.tail,
        **{f"observables/{name}": value for name, value in state.observables.items()},
    }
    for group, function in {
        "green": state.G,
        "self_energy": state.sigma,
        "weiss": state.weiss,
        "hybridisation": state.hybridisation,
    }.items():
        for name, part in parts_of(function).items() if function is not None else ():
            found[f"{group}/{name}"] = part[:, 0, 0] if part.shape[-1] == 1 else part
    return found


def write_results(
    directory: RunDirectory,
    grid: SteadyGrid,
    content: dict[str, Any],
    assessment: Assessment,
    status: str = "finished",
    doubts: Sequence[str] = (),
) -> None:
    def fill(file: Any) -> None:
        for group in (path.partition("/")[0] for path in content if path.endswith("/lesser")):
            file[f"{group}/time"] = grid.times
        file["spectra/omega"] = grid.omega
        for path, value in content.items():
            file[path] = value
        if messages := [*doubts, *filter(None, [assessment.message])]:
            file["warnings"] = messages

    directory.write_results(fill, status=status)


def report_accuracy(directory: RunDirectory, assessment: Assessment, doubts: Sequence[str]) -> None:
    directory.say(
        f"spectral weight lost {assessment.lost_weight:.1e}, "
        f"tail at the end of the grid {assessment.tail:.1e}"
    )
    for doubt in doubts:
        warn_of_doubt(doubt, RegimeWarning)
    assessment.warn()


def _trace(matrices: Array) -> Array:
    """The average over orbitals, so that a spectral function has unit weight."""
    return np.einsum("wii->w", matrices).real / matrices.shape[-1]
