"""The runs of a scan, gathered into one dataset and one figure."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hpcnegf.analysis.canvas import canvas
from hpcnegf.analysis.labelled import labelled
from hpcnegf.analysis.labels import own_observables
from hpcnegf.analysis.pen import Pen, add_legends, calm, is_constant, noise_of
from hpcnegf.runs.results import StoredResults
from hpcnegf.storage.files import replacing
from hpcnegf.storage.layout import SCAN_DATASET, SCAN_FIGURE

Values = Mapping[str, Sequence[Any]]

_LARGEST_BYTES = 2**28
_TELLING = (
    *("order_parameter", "absorbed_energy", "double_occupancy", "current"),
    *("total_energy", "interaction_energy", "density", "mu"),
)
_MOST_QUANTITIES = 3


def report(varied: Values, status: dict[str, str], directory: Path) -> xr.Dataset | None:
    """Write both files, with NaN for the runs that are not finished; None if none is.

    `status` has all runs by the name of their directory, with the last value varying fastest.
    """
    finished = {x: StoredResults(directory / x) for x in status if status[x] == "finished"}
    if not finished:
        return None
    dataset = _gathered(varied, status, {name: labelled(run) for name, run in finished.items()})
    with replacing(directory / SCAN_DATASET) as draft, draft.open("w+b") as stream:
        dataset.to_netcdf(stream, engine="h5netcdf")
    _draw(varied, dataset, next(iter(finished.values())), directory / SCAN_FIGURE)
    return dataset


def _gathered(varied: Values, status: dict[str, str], runs: dict[str, xr.Dataset]) -> xr.Dataset:
    large = {
        name
        for run in runs.values()
        for name, values in run.data_vars.items()
        if values.nbytes * len(status) > _LARGEST_BYTES
    }
    parts = {name: _comparable(run, varied, large) for name, run in runs.items()}
    nothing = next(iter(parts.values())).where(False)
    members = [parts.get(name, nothing) for name in status]
    for name, values in reversed(list(varied.items())):
        labels = [x if isinstance(x, int | float) else str(x) for x in values]
        axis, count = xr.DataArray(labels, {name: labels}, name), len(labels)
        members = [
            xr.concat(members[n : n + count], axis, "all", "different", "equals", join="outer")
            for n in range(0, len(members), count)
        ]
    (dataset,) = members
    shape = [len(values) for values in varied.values()]
    dataset.coords["status"] = list(varied), np.reshape(list(status.values()), shape)
    first = next(iter(runs.values())).attrs
    doubts = [f"With {name}: {x.attrs['warnings']}" for name, x in runs.items() if x.warnings]
    dataset.attrs = {"task": first["task"], "units": first["units"], "warnings": "\n".join(doubts)}
    dataset.attrs["left_out"] = " ".join(sorted(map(str, large)))
    return dataset


def _comparable(run: xr.Dataset, varied: Values, large: set[Any]) -> xr.Dataset:
    """Every axis gets an index, by which runs of other sizes are lined up."""
    run = run.drop_vars(large, errors="ignore").load()
    run = run.assign_coords({axis: range(n) for axis, n in run.sizes.items() if axis not in run})
    return run.rename({name: f"{name}_of_run" for name in varied if name in run.variables})


def _draw(varied: Values, dataset: xr.Dataset, first: StoredResults, path: Path) -> None:
    names = [name for name in (*own_observables(first), *_TELLING) if name in dataset]
    along = next((axis for axis in ("time", "bias") if axis in dataset.dims), None)
    series = [_real_series(dataset[name], varied, along) for name in names]
    noise = noise_of(first)
    moving = [x for x in series if not is_constant(float(x.max() - x.min()), noise)]
    shown = (moving or series)[:_MOST_QUANTITIES]
    drawings = [partial(_draw_against, x, along) for x in shown if along and along in x.dims]
    if along != "bias":
        drawings += [partial(_draw_against, _last(x), next(iter(varied))) for x in shown]
    with canvas(len(drawings), path) as (_, grid):
        for draw, axes in zip(drawings, grid, strict=True):
            draw(axes)
            calm(axes, noise)
        add_legends(grid)


def _real_series(values: xr.DataArray, varied: Values, along: str | None) -> xr.DataArray:
    """Of a vector its largest component, and of a complex number its modulus."""
    others = [axis for axis in values.dims if axis not in (*varied, along)]
    if others:
        values = values.isel(abs(values).max(set(values.dims) - {*others}).argmax(others))
    return values.copy(data=np.abs(values.data)) if np.iscomplexobj(values) else values


def _last(values: xr.DataArray) -> xr.DataArray:
    """The runs may end at different times."""
    if "time" not in values.dims:
        return values
    last = values.isel(time=(values.notnull() * values.time).argmax("time"), drop=True)
    return last.assign_attrs(long_name=f"{values.long_name} at the end")


def _draw_against(values: xr.DataArray, axis: str, axes: Axes) -> None:
    pen, others = Pen(axes), [name for name in values.dims if name != axis]
    pen.label(values.long_name.capitalize(), "$t$" if axis == "time" else axis)
    shape = [values.sizes[name] for name in others]
    named = {}
    for n in pen.choose(np.arange(math.prod(shape))):
        curve = values.isel(dict(zip(others, np.unravel_index(n, shape), strict=True)))
        named[", ".join(f"{name} = {curve[name].item()}" for name in others)] = curve
    if axis == "time":  # with gaps where only other runs have an output
        named = {name: curve.interpolate_na("time") for name, curve in named.items()}
    else:
        axes.set_xmargin(0.03)
    style = {} if axis == "time" else {"marker": "o"}
    pen.curves(values[axis].data, {k: x.data for k, x in named.items()}, ordered=True, **style)
