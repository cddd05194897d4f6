"""Spectra, slices and the whole contour on the grid of the outputs."""

import math

import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf import Lattice
from tests.launching import datasets
from tests.schemes.panels.models import (
    FROM_FREE,
    INTERVAL,
    PULSE,
    QUENCH,
    assert_agree,
    by_steps,
    matrices,
    on_panels,
)

FINER = 8
pytestmark = pytest.mark.filterwarnings("ignore:A.ω, t. has ripples")


def outputs(finer):
    spectra = negf.Spectra(every=2 * finer, omega=(-4, 5, 19), probe_width=0.2)
    return {"slices_every": 5 * finer, "two_time": True, "spectra": spectra}


def square(triangle):
    count = math.isqrt(2 * len(triangle))
    values = np.zeros((count, count, *triangle.shape[1:]), complex)
    values[np.tril_indices(count)] = triangle
    return values


@pytest.mark.parametrize(
    "model",
    [
        (matrices(PULSE), QUENCH),
        pytest.param((Lattice.bethe(3), FROM_FREE), marks=pytest.mark.slow),
        pytest.param((Lattice.bethe_closed_form([0.4]), FROM_FREE), marks=pytest.mark.slow),
    ],
    ids=["matrices", "from free", "closed form"],
)
def test_all_files_hold_what_the_multistep_scheme_writes(tmp_path, model):
    panels, steps = tmp_path / "panels", tmp_path / "steps"
    found = on_panels(panels, *model, **outputs(1))
    assert_agree(found, by_steps(steps, *model, finer=FINER, **outputs(FINER)), 2e-6, "spectra/")
    for n in (0, 5, 10):
        coarse, fine = (
            datasets(panels / f"slices/t{n}.h5"),
            datasets(steps / f"slices/t{n * FINER}.h5"),
        )
        for name in ("G/ret", "G/les", "S/ret", "S/les", "Gk/ret", "Gk/les"):
            np.testing.assert_allclose(coarse[name], fine[name][..., ::FINER, :, :], 0, 2e-6)
    coarse, fine = datasets(panels / "two_time.h5"), datasets(steps / "two_time.h5")
    for group in "GS":
        for name in (f"{group}/ret", f"{group}/les"):
            np.testing.assert_allclose(
                square(coarse[name]), square(fine[name])[::FINER, ::FINER], 0, 2e-6
            )
        mixed, finer = (x[f"{group}/tv"].reshape(-1, *x["G/mat"].shape) for x in (coarse, fine))
        np.testing.assert_allclose(mixed, finer[::FINER, ::FINER], 0, 2e-6)
        np.testing.assert_allclose(coarse[f"{group}/mat"], fine[f"{group}/mat"][::FINER], 0, 1e-8)


def test_the_window_holds_the_probe_where_the_observables_need_none(tmp_path):
    """Free levels have no memory at all, and their lines are the probe's Gaussian."""
    levels, width, beta = np.array([-0.8, 0.3]), 2.0, 3.0
    spectra = negf.Spectra(every=60, omega=(-2, 2, 5), probe_width=width)
    lattice = Lattice.table(levels, [1, 2])
    found = on_panels(tmp_path, lattice, {"U": 0.0, "beta": beta}, 50.0, spectra=spectra)
    assert found["trust/memory_time"].max() < 45
    detuning = found["spectra/omega"] - levels[:, None]
    line = width / np.sqrt(np.pi) * np.exp(-((width * detuning) ** 2))
    expected = line / (np.exp(beta * levels) + 1)[:, None]
    assert len(found["spectra/time"]) == 3
    for row in found["spectra/photoemission"]:
        np.testing.assert_allclose(row, expected, rtol=0, atol=1e-4 * expected.max())
    np.testing.assert_allclose(*found["spectra/photoemission"][[0, -1]], rtol=0, atol=2e-6)


@pytest.mark.slow
def test_the_window_holds_the_local_function_until_it_has_decayed(tmp_path):
    spectra = negf.Spectra(every=200, omega=(-3, 3, 201))
    model = Lattice.bethe_closed_form(), FROM_FREE | {"U": 2.0}
    found = on_panels(tmp_path / "cut", *model, 40.0, 1e-4, spectra=spectra)
    options = model[1] | {"memory_time": math.inf}
    whole = on_panels(tmp_path / "whole", model[0], options, 40.0, 1e-5, spectra=spectra)
    assert found["trust/memory_time"].max() < 35
    assert_agree(found, whole, 2e-4, "spectra/")


@pytest.mark.parametrize(
    ("end", "interval", "times"),
    [(0.9, 0.3, [0, 0.3, 0.6, 0.9]), (12.0, 5.0, [0, 5, 10, 12]), (1e-4, 1.0, [0, 1e-4])],
)
def test_the_outputs_are_the_multiples_of_the_interval_and_the_end(tmp_path, end, interval, times):
    found = on_panels(tmp_path, Lattice.bethe(3), {"U": 0.0, "beta": 3.0}, end, interval=interval)
    np.testing.assert_allclose(found["observables/time"], times, rtol=1e-15)
    assert len(found["trust/error_estimate"]) == len(found["trust/memory_time"]) == len(times)
    assert found["trust/panel_edges"][[0, -1]].tolist() == [0, end]


def test_a_run_that_ended_between_outputs_goes_on_without_doubting_its_field(tmp_path):
    model = Lattice.chain(3, field=PULSE), QUENCH
    whole = on_panels(tmp_path / "whole", *model)
    on_panels(tmp_path / "parts", *model, end=6.5 * INTERVAL)
    parts = negf.Simulation(model[0], accuracy=1e-6, **QUENCH).resume(tmp_path / "parts", end=2.4)
    np.testing.assert_allclose(parts.occupation[8:], whole["observables/occupation"][8:], 0, 2e-6)
