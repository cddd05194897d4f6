"""The true error of runs to a given accuracy, on models that the error control was not tuned on.

The reference is the multistep scheme without a cut-off, extrapolated from two step sizes. What
error it has left counts against the panels. It is too rough to judge an estimate far below the
accuracy, so for that the panels run again, a hundred times finer and without a cut-off.
"""

import math
import tempfile
import warnings
from typing import Any, NamedTuple

import h5py
import numpy as np

import hpcnegf as negf
from benchmarks.figures import Figure
from benchmarks.random_models import Model, random_model

SEEDS = range(2016, 2058)
"""None of these was used for tuning."""
INTERVAL = 0.5
COMPARED = (
    *("occupation", "density", "density_matrix", "current"),
    *("kinetic_energy", "interaction_energy", "total_energy"),
)

Series = dict[str, np.ndarray]


class Outcome(NamedTuple):
    error: float
    """The largest of all observables and times, over the accuracy."""
    understated: float
    """The largest error of the occupations over its estimate at that time."""
    has_cut_off: bool


def measure(quick: bool) -> list[Figure]:
    models = [random_model(seed) for seed in SEEDS[:: 8 if quick else 1]]
    outcomes = [compare(model, reference(model)) for model in models]
    figures = [
        Figure(f"Of {len(models)} models, cut off", sum(o.has_cut_off for o in outcomes), "")
    ]
    for accuracy in sorted({model.accuracy for model in models}, reverse=True):
        own = [o for m, o in zip(models, outcomes, strict=True) if m.accuracy == accuracy]
        error, understated, _ = np.max(own, axis=0)
        figures += [
            Figure(f"Accuracy {accuracy:g}: the largest error", error, "accuracies", at_most=2),
            Figure("  the error over its estimate", understated, "times", at_most=3),
        ]
    return figures


def compare(model: Model, exact: Series) -> Outcome:
    fine = {"accuracy": model.accuracy / 100, "memory_time": math.inf}
    found, finer = (
        _run(model, time, end=model.end, interval=INTERVAL)
        for time in ({"accuracy": model.accuracy}, fine)
    )
    errors = np.abs(found["occupation"] - finer["occupation"]).reshape(len(found["time"]), -1)
    return Outcome(
        max(np.abs(found[name] - exact[name]).max() for name in exact) / model.accuracy,
        (errors.max(axis=1) / found["error_estimate"]).max(),
        found["memory_time"][-1] < 0.99 * model.end,
    )


def reference(model: Model) -> Series:
    frequency = np.abs(model.lattice.energies).max() + 1 + model.options["U"]
    # Above this phase a step, the scheme's parasitic roots spoil the extrapolation.
    phase = min(0.2, 0.34 * (model.accuracy / 1e-3) ** (1 / 6.5))
    many = math.ceil(INTERVAL * frequency / phase)
    few = round(0.72 * many)
    coarse, fine = (_multistep(model, every) for every in (few, many))
    return {name: x + (x - coarse[name]) / ((many / few) ** 6 - 1) for name, x in fine.items()}


def _multistep(model: Model, every: int) -> Series:
    time = {"h": INTERVAL / every, "tolerance": max(1e-4 * model.accuracy, 1e-12)}
    found = _run(model, time, steps=round(model.end / time["h"]), every=every)
    return {name: found[name] for name in COMPARED if name in found}


def _run(model: Model, time: dict[str, float], **plan: Any) -> Series:
    simulation = negf.Simulation(model.lattice, **model.options, **time)
    with tempfile.TemporaryDirectory() as directory, warnings.catch_warnings(action="ignore"):
        simulation.run(directory=directory, quiet=True, **plan)
        with h5py.File(f"{directory}/results.h5", locking=False) as file:
            return {name: x[()] for g in ("observables", "trust") for name, x in file[g].items()}
