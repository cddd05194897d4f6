"""The results of a run as an xarray Dataset, which reads from the disk only what is used."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from hpcnegf.analysis.labels import label_of, unit_named
from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.models.impurity.fock import FockSpace
from hpcnegf.runs.results import StoredResults, held_open

_SHORT_GROUPS = ("observables", "spectra", "trust", "accuracy")
_NAMES = {"lattice/energies": "band_energy", "lattice/weights": "weight"}
_COMPONENTS = ("kx", "ky", "kz")


def labelled(results: StoredResults) -> xr.Dataset:
    return xr.open_dataset(results, engine=_Backend)


class _Backend(BackendEntrypoint):
    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        with held_open(filename_or_obj) as file:
            return _Layout(filename_or_obj, file).dataset()


class _Layout:
    """The axes of one results.h5."""

    def __init__(self, results: StoredResults, file: Any) -> None:
        self._results, self._file = results, file
        self._units = str(file.attrs.get("units", "natural"))
        self._coordinates: dict[str, Any] = {}
        self._zone = self._lay_out_zone()
        # What an axis of the labels is called here, or None if this task has no such axis.
        self._axes: dict[str, str | None] = {}
        if results.task != "propagate":
            self._axes = dict.fromkeys(("time", "spectra_time"))
        elif np.array_equal(results["time"], results["occupation_time"]):
            self._axes = {"occupation_time": "time"}

    def dataset(self) -> xr.Dataset:
        results, variables = self._results, dict[str, xr.Variable]()
        for path in sorted(results, key=lambda path: not path.startswith("observables/")):
            if path not in ("lattice/momenta", "lattice/index", "lattice/propagated"):
                self._add(path, variables)
        attributes = {"task": results.task, "status": results.status, "units": self._units}
        attributes |= {"warnings": "\n".join(results.warnings), "input": json.dumps(results.input)}
        return xr.Dataset(variables, self._coordinates, attributes)

    def _add(self, path: str, variables: dict[str, xr.Variable]) -> None:
        label, stored = label_of(path), self._file[path]
        group, _, name = path.rpartition("/")
        axes = self._axes_of(path)
        attributes = {"long_name": label.meaning}
        if label.unit:
            attributes["units"] = unit_named(label.unit, self._units)
        if name in ("time", "occupation_time", "omega", "lag", "bias", "distance", "kx", "ky"):
            # Rounded, so that 0.3 selects the time 3·0.1.
            values = [float(f"{x:.14g}") for x in self._results[path].ravel().tolist()]
            self._coordinates[axes[0]] = (axes[0], values, attributes)
            return
        if "state" in axes:
            self._coordinates["state"] = FockSpace(round(math.log(stored.shape[-1], 4))).labels
        path_name = path.removeprefix("spectra/") if path.count("/") > 1 else path
        is_short = group in _SHORT_GROUPS and name not in variables
        name = _NAMES.get(path) or (name if is_short else path_name.replace("/", "_"))
        k = axes.index("k") if "k" in axes and self._zone else None
        data: Any = indexing.LazilyIndexedArray(_Stored(self._results, stored, k, self._zone))
        if k is not None:
            axes[k : k + 1] = self._zone
        if path == "lattice/weights" and self._zone:
            index = self._results["lattice/index"]
            data = (stored[()] / np.bincount(index))[index].reshape(data.shape)
        home = self._coordinates if group == "lattice" else variables
        home[name] = xr.Variable(axes, data, attributes)

    def _axes_of(self, path: str) -> list[str]:
        """Those that no label knows are numbered."""
        name, count = path.rpartition("/")[2], self._file[path].ndim
        known = [self._axes.get(axis, axis) for axis in label_of(path).axes.split()]
        axes = [axis.rstrip("?") for axis in known if axis]
        if "orbital_2" in axes and "order_parameter" in self._results:  # twice as many rows
            axes = [axis.replace("orbital", "basis") for axis in axes]
        if self._results.task == "anderson" and name not in ("time", "omega"):
            axes.insert(0, "bias")
        return [*axes, *(f"{name}_axis_{n}" for n in range(len(axes), count))][:count]

    def _lay_out_zone(self) -> dict[str, int]:
        """The axes that stand in place of the propagated points, if those have momenta."""
        if "lattice/momenta" not in self._file:
            return {}
        momenta = self._results["lattice/momenta"]
        names = [*_COMPONENTS, *(f"k{n}" for n in range(3, momenta.shape[1]))][: momenta.shape[1]]
        lines = [np.unique(column) for column in momenta.T]
        unit = {"long_name": "momentum, as a phase for each cell", "units": "rad"}
        is_grid = np.prod([len(line) for line in lines]) == len(momenta) and np.array_equal(
            np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(momenta.shape), momenta
        )
        for name, line, column in zip(names, lines, momenta.T, strict=True):
            self._coordinates[name] = (name, line, unit) if is_grid else ("k", column, unit)
        return dict(zip(names, map(len, lines), strict=True)) if is_grid else {"k": len(momenta)}


class _Stored(BackendArray):
    """A dataset, whose axis `k` of propagated points is spread over the `zone`."""

    def __init__(
        self, results: StoredResults, stored: Any, k: int | None, zone: dict[str, int]
    ) -> None:
        self._results, self._path, self._k = results, stored.name[1:], k
        self._identity = stored.file.attrs.get("run_identity")
        self._zone = tuple(zone.values())
        self.dtype, shape = stored.dtype, stored.shape
        self.shape = shape if k is None else (*shape[:k], *self._zone, *shape[k + 1 :])

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        # Bounds are spelt out, since the run may have grown.
        parts = [
            slice(*part.indices(length)) if isinstance(part, slice) else part
            for part, length in zip(key, self.shape, strict=True)
        ]
        results, k = self._results, self._k
        with held_open(results) as file:
            if file.attrs.get("run_identity") != self._identity:
                raise InputError(
                    f"{results.directory} now holds another run. Call `to_xarray` again, or "
                    "`load` a dataset before its run is overwritten."
                )
            if k is None:
                return np.asarray(results[self._path, *parts])
            beyond = k + len(self._zone)
            points = results["lattice/index"].reshape(self._zone)[*parts[k:beyond]]
            low, high = (points.min(), points.max() + 1) if points.size else (0, 0)
            values = results[self._path, *parts[:k], slice(low, high), *parts[beyond:]]
        axis = sum(isinstance(part, slice) for part in parts[:k])
        return np.asarray(np.take(values, points - low, axis))
