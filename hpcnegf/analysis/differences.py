"""How much the results of a finer run differ, at the times, frequencies and k that both have."""

import math
from dataclasses import dataclass

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.runs.results import StoredResults, held_open

_GIVEN = ("time", "occupation_time", "U", "vector_potential", "electric_field", "bias")
_FUNCTIONS: tuple[str, ...] = ("spectra/spectral", "spectra/occupied", "spectra/photoemission")
_FUNCTIONS += ("spectra/path/intensity", "spectra/map/intensity")
_FUNCTIONS_OF_LAG = ("green/retarded", "green/lesser")
_RESOLVED = ("resolved/spectral", "resolved/occupied", "resolved/susceptibility")
_WITH_OCCUPATIONS = ("occupation", "band_occupation", "structure_factor")
_BY_K = (*_WITH_OCCUPATIONS, "spectra/photoemission", *_RESOLVED)
_SLAB = 1 << 20  # numbers read at once


@dataclass(frozen=True)
class Difference:
    """The largest change at each point of an axis; a plain number has none."""

    axis: str | None
    x: Array
    change: Array

    @property
    def largest(self) -> float:
        return float(np.fmax.reduce(self.change))


def differences(base: StoredResults, finer: StoredResults) -> dict[str, Difference]:
    """For each observable and spectrum that can be compared."""
    with held_open(base) as file, held_open(finer):
        names = [name for name in file["observables"] if name not in _GIVEN]
        found = {
            name: _difference(base, finer, name)
            for name in (*names, *_FUNCTIONS, *_RESOLVED, *_FUNCTIONS_OF_LAG)
            if name in base and name in finer
        }
    return {name: one for name, one in found.items() if np.isfinite(one.change).any()}


def _difference(base: StoredResults, finer: StoredResults, name: str) -> Difference:
    axis = _axis(base.task, name)
    if axis is None:
        return Difference(None, np.zeros(1), _by_row(np.ravel(base[name] - finer[name])[None]))
    x, rows, finer_rows = _common(base[axis], finer[axis])
    if base.task == "propagate":
        return Difference(axis, x, _series_change(base, finer, name, rows, finer_rows))
    ours, theirs = (r[name].T if base.task == "anderson" else r[name] for r in (base, finer))
    return Difference(axis, x, _by_row(ours[rows] - theirs[finer_rows]))


def _axis(task: str, name: str) -> str | None:
    group = name.rpartition("/")[0]
    if task == "propagate":
        is_occupation = name in (*_WITH_OCCUPATIONS, "band_population")
        times = "occupation_time" if is_occupation else "time"
        return f"{name.partition('/')[0]}/time" if group else times
    of_observables = "bias" if task == "anderson" else None
    return {"spectra": "spectra/omega", "green": "green/time"}.get(group, of_observables)


def _common(ours: Array, theirs: Array) -> tuple[Array, Array, Array]:
    """Halving h or doubling a size changes no bit of the values that stay."""
    return np.intersect1d(ours, theirs, return_indices=True)


def _series_change(
    base: StoredResults, finer: StoredResults, name: str, rows: Array, finer_rows: Array
) -> Array:
    """In slabs, since a series by k can be larger than the memory."""
    points = _shared_points(base, finer) if name in _BY_K else ...
    slab = max(_SLAB // max(np.size(finer[name, 0]), 1), 1)
    changes = [np.zeros(0)]
    for start in range(0, len(rows), slab):
        ours = _read(base, name, rows[start : start + slab])
        theirs = _read(finer, name, finer_rows[start : start + slab])
        changes.append(_by_row(ours - theirs[:, points]))
    return np.concatenate(changes)


def _read(run: StoredResults, name: str, rows: Array) -> Array:
    return run[name, rows[0] : rows[-1] + 1][rows - rows[0]]


def _shared_points(base: StoredResults, finer: StoredResults) -> Array:
    """For each propagated point of the base run, the finer run's with the same ε_k(t)."""
    ours, theirs = (run.input["lattice"]["points"] for run in (base, finer))
    count = len(base.lattice.energies)
    if ours == theirs:
        return np.arange(count)
    if "lattice/momenta" not in base:  # the Bethe lattice has its new nodes between the old
        return np.arange(1, theirs, 2)
    dimensions = base.lattice.momenta.shape[1]
    index = finer.lattice.index.reshape(np.broadcast_to(theirs, dimensions))
    matching = np.empty(count, int)
    matching[base.lattice.index] = index[(slice(None, None, 2),) * dimensions].ravel()
    return matching


def _by_row(changes: Array) -> Array:
    """NaN where there is nothing to compare, as for the double occupancy at U = 0."""
    flat = np.abs(changes).reshape(len(changes), math.prod(changes.shape[1:]))
    return np.fmax.reduce(flat, axis=1, initial=np.nan)
