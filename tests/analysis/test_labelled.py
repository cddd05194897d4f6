"""Results as an xarray Dataset."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcnegf as negf
from hpcnegf.analysis.labels import LABELS
from hpcnegf.runs.results import StoredResults


def test_every_dataset_of_every_task_is_labelled(runs):
    for run in runs.values():
        assert set(run) - {"lattice/momenta", "lattice/index"} <= set(LABELS)
        dataset = run.to_xarray()
        assert not [axis for axis in dataset.dims if "_axis_" in axis]
        assert all("units" in values.attrs for values in dataset.variables.values())
        for name in set(run.observables) - {"occupation", "occupation_time"}:
            np.testing.assert_allclose(dataset[name], run[name], 1e-13)


def test_the_axes_of_each_task(runs):
    square, bethe, orbitals, anderson, dmft = (
        runs[name].to_xarray() for name in ("square", "bethe", "orbitals", "anderson", "dmft")
    )
    assert square.current.dims == ("time", "direction")
    assert square.photoemission.dims == ("spectra_time", "kx", "ky", "omega")
    assert bethe.occupation.dims == ("time", "k")
    assert orbitals.density_matrix.dims == ("time", "orbital", "orbital_2")
    assert anderson.spectral.dims == ("bias", "omega")
    assert dmft.green_lesser.dims == ("lag",)
    assert square.total_energy.units == "E"
    assert square.density.sel(time=0.15) == runs["square"].density[3]


def test_the_whole_grid_of_k_is_unfolded():
    results = negf.Simulation(negf.Lattice.square(6), U=0, beta=2.0).run(end=0.2, quiet=True)
    dataset = results.to_xarray()
    band = -2 * (np.cos(dataset.kx) + np.cos(dataset.ky))
    assert results.occupation.shape[1] < 36
    assert abs(dataset.band_energy - band).max() < 1e-12
    assert abs(dataset.occupation - 1 / (1 + np.exp(2 * band))).max() < 1e-6
    assert abs(2 * (dataset.weight * dataset.occupation).sum(["kx", "ky"]) - 1).max() < 1e-6


PARTS = st.one_of(
    st.integers(-3, 2),
    st.builds(slice, st.integers(0, 1), st.integers(2, 9), st.integers(1, 2)),
    st.just(slice(None, None, -1)),
    st.lists(st.integers(0, 2), min_size=1, max_size=3),
)


@given(st.tuples(PARTS, PARTS, PARTS, PARTS))
def test_any_part_is_that_of_the_whole(runs, parts):
    run = runs["square"]
    lazy = run.to_xarray().photoemission
    whole = run.spectra.photoemission[:, run.lattice.index].reshape(lazy.shape)
    np.testing.assert_array_equal(lazy[parts], lazy.copy(data=whole)[parts])


def test_only_what_is_used_is_read(runs, monkeypatch):
    read, sizes = StoredResults.__getitem__, {}

    def noting(self, key):
        values = read(self, key)
        sizes[key[0] if isinstance(key, tuple) else key] = np.size(values)
        return values

    monkeypatch.setattr(StoredResults, "__getitem__", noting)
    dataset = runs["square"].to_xarray()
    assert "spectra/photoemission" not in sizes
    dataset.photoemission[0, 1, 2].load()
    assert sizes["spectra/photoemission"] == dataset.sizes["omega"]


def test_a_run_may_grow_but_not_be_replaced(tmp_path):
    def simulation(U):
        return negf.Simulation(negf.Lattice.bethe(4), U=U, U_initial=0.0, beta=2.0)

    results = simulation(1.0).run(end=1.0, directory=tmp_path, every=1, occupation_every=5)
    dataset, energy = results.to_xarray(), results.kinetic_energy
    assert dataset.occupation.dims == ("occupation_time", "k")
    simulation(1.0).resume(tmp_path, end=2.0)
    np.testing.assert_array_equal(dataset.kinetic_energy, energy)
    simulation(2.0).run(end=1.0, directory=tmp_path, force=True)
    with pytest.raises(negf.InputError, match="another run"):
        dataset.density.load()
