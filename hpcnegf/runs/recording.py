"""Collecting what the probes measure, for results.h5 and for the checkpoint."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.dynamics.probes.probe import ByK
from hpcnegf.errors import warn_of_doubt
from hpcnegf.models.units import Units
from hpcnegf.parallel import world
from hpcnegf.storage.checkpoint import Checkpoint, CheckpointWriter
from hpcnegf.storage.files import writing
from hpcnegf.storage.layout import SEGMENTS
from hpcnegf.storage.series import Series


class Recording:
    """The series of a run with `points` k-points. Collective, but for `newest` and `write`."""

    def __init__(self, directory: Path, points: int, units: Units) -> None:
        self._directory, self._points, self._units = directory, points, units
        self._series: dict[str, Series] = {}
        self._tails: dict[str, Array] = {}

    def append(self, sample: Mapping[str, Any]) -> None:
        """Add a row to each dataset that is named."""
        for name, value in sample.items():
            by_k = isinstance(value, ByK)
            row = self._units.shown(name, value.values if by_k else value)
            if name not in self._series:
                first = np.asarray(row)
                shape = (self._points, *first.shape[1:]) if by_k else first.shape
                self._series[name] = Series(self._directory, name, shape, first.dtype, by_k)
            self._series[name].append(row)

    def newest(self, name: str) -> Any:
        return self._series[name].newest if name in self._series else None

    def settle(self, *, is_final: bool) -> None:
        """Prepare for `save` and `write`."""
        self._tails = {name: s.settle(is_final=is_final) for name, s in self._series.items()}

    def save(self, writer: CheckpointWriter) -> None:
        writer.put_text("run/series", json.dumps([s.describe() for s in self._series.values()]))
        for name, tail in self._tails.items():
            writer.put(f"series/{name}", tail)

    def load(self, checkpoint: Checkpoint) -> None:
        for described in json.loads(checkpoint.get_text("run/series")):
            series = self._series[described["name"]] = Series(self._directory, **described)
            series.restore(checkpoint.get(f"series/{series.name}"))
        if missing := world().on_root(lambda: sorted(self._needed() - self._present())):
            warn_of_doubt(
                f"Missing segment files: {len(missing)}, first {missing[0]}. The run goes on, but "
                "their rows of results.h5 cannot be read until the files are put back."
            )

    def write(self, results: h5py.File) -> None:
        for name, series in self._series.items():
            series.write(results, self._tails[name])

    def remove_stale_segments(self) -> None:
        """Remove what an earlier job wrote after its last checkpoint."""

        def remove() -> None:
            with writing(self._directory / SEGMENTS):
                for path in self._present() - self._needed():
                    path.unlink()

        world().on_root(remove)

    def _needed(self) -> set[Path]:
        return {self._directory / name for s in self._series.values() for name in s.segments()}

    def _present(self) -> set[Path]:
        return set((self._directory / SEGMENTS).glob("*.h5"))
