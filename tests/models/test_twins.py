"""Runs that use the symmetries of an order, against those that cannot."""

import h5py
import numpy as np
import pytest

import hpcnegf as negf
from tests.launching import datasets, hpcnegf
from tests.ordered import AFM, SC, assert_same, both_schemes, run

PULSE = negf.GaussianPulse(0.9, 3.3, 0.7, 0.25, [1, 1])
ORDERS = pytest.mark.parametrize(("order", "U"), [(AFM, 3.9), (SC, -3.7)])
ALL = "occupation order_parameter density total_energy double_occupancy"
IN_FULL = ["second-born", lambda G, U: 0.0 * G]


@pytest.mark.filterwarnings("ignore:.*ripples")
@both_schemes
@ORDERS
def test_half_of_the_points_give_the_results_of_all(scheme, order, U):
    lattice = negf.Lattice.square([2, 4], 0.7, PULSE)
    every = 5 if scheme == "panels" else 25
    output = {"spectra": negf.Spectra(omega=(-4.0, 4.0, 9), every=every, probe_width=0.2)}
    model = {"order": order, "U": U, "mu": -0.25, "beta": 7.0}
    half = run(lattice, 1.9, scheme, output, **model)
    whole = run(lattice, 1.9, scheme, output, self_energy=IN_FULL, **model)
    assert len(half.lattice.propagated) < lattice.count
    assert "lattice/propagated" not in whole
    assert half.to_xarray().occupation.shape == (20, 2, 4)
    assert abs(half.order_parameter[0]) > 0.1
    # Fixed steps treat G^R and G^< differently, so they keep Nambu's symmetry only to their error.
    within = 1e-5 if (scheme, order) == ("steps", SC) else 1e-7
    assert_same(half, whole, f"{ALL} current absorbed_energy spectra/photoemission", within)


@pytest.mark.parametrize(
    "lattice",
    [
        negf.Lattice.bethe_closed_form([0.4], 0.9),
        pytest.param(negf.Lattice.bethe(5, 0.9), marks=pytest.mark.slow),
    ],
)
def test_half_of_the_columns_give_a_superconductor_without_a_field(lattice):
    model = {"order": SC, "U_initial": -3.3, "U": -2.4, "mu": 0.25, "beta": 8.0, "end": 4.0}
    half, whole = run(lattice, **model), run(lattice, self_energy=IN_FULL, **model)
    assert len(half.trust.panel_edges) > 3
    assert_same(half, whole, ALL, 1e-7)


@pytest.mark.slow
@ORDERS
def test_a_pulse_starts_from_a_run_without_a_field(tmp_path, order, U):
    model = {"order": order, "U": U, "mu": -0.25, "beta": 7.0}
    late = negf.GaussianPulse(0.9, 3.3, 1.3, 0.2, [1, 1])
    run(negf.Lattice.square(4, 0.7), 0.5, output={"directory": tmp_path}, **model)
    started = run(negf.Lattice.square(4, 0.7, late), 1.8, start_from=tmp_path, **model)
    assert_same(started, run(negf.Lattice.square(4, 0.7, late), 1.8, **model), ALL, 3e-6)


@pytest.mark.slow
def test_three_ranks_record_the_twins_where_one_does(tmp_path):
    hpcnegf("init", "superconductor", cwd=tmp_path)
    keys = ["lattice.points=3", "time.end=0.6", "field.center=0.3", "field.width=0.1"]
    keys += ["model.filling=", "model.mu=-0.6", "model.beta=6"]
    keys += ["output.interval=0.1", "output.slices_every=5"]
    settings = [f"--set={key}" for key in keys]
    hpcnegf("run", "superconductor.toml", "-o", "three", *settings, ranks=3, cwd=tmp_path)
    pulse = negf.GaussianPulse(0.7, 2.0, 0.3, 0.1, [1, 1])
    one = run(negf.Lattice.square(3, field=pulse), 0.6, order=SC, U=-3.5, mu=-0.6, beta=6.0)
    three = datasets(tmp_path / "three/results.h5")
    np.testing.assert_allclose(three["observables/occupation"], one.occupation, 0, 1e-4)
    with h5py.File(tmp_path / "three/slices/t5.h5") as file:
        n = file["Gk/les"][:, 0, 0, 0].imag
    np.testing.assert_allclose(n, one.occupation[5, three["lattice/propagated"]], 0, 1e-4)
