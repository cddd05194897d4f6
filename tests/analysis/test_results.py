import copy
import pickle
import shutil

import h5py
import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf.storage import series
from tests.launching import datasets


@pytest.mark.parametrize(
    ("name", "task"), [("square", "propagate"), ("anderson", "anderson"), ("dmft", "steady-dmft")]
)
def test_every_dataset_reads_as_with_h5py(runs, name, task):
    results = runs[name]
    assert (results.task, results.status) == (task, "finished")
    stored = datasets(results.directory / "results.h5")
    assert set(stored) <= set(results.keys())
    for path, values in stored.items():
        np.testing.assert_array_equal(results[path], values)


def test_the_ways_to_name_a_dataset(runs):
    results = runs["square"]
    np.testing.assert_array_equal(results.current, results["observables/current"])
    np.testing.assert_array_equal(results["occupation", -1, 2:], results.occupation[-1, 2:])
    np.testing.assert_array_equal(results.spectra.omega, np.linspace(-5, 5, 41))
    np.testing.assert_array_equal(results.spectra["spectral", -1], results.spectra.spectral[-1])
    assert "current" in results and "current" not in runs["bethe"]
    assert {"total_energy", "spectra", "plot"} <= set(dir(results))
    assert "photoemission" in dir(results.spectra)
    assert results.input["U"] == 1.3 and runs["anderson"].input["model"]["U"] == 6.0


def test_a_misspelt_name_gets_a_suggestion(runs):
    with pytest.raises(AttributeError, match="Did you mean 'total_energy'"):
        _ = runs["square"].totl_energy
    with pytest.raises(KeyError, match="Did you mean 'spectra/omega'"):
        runs["square"].spectra["omgea"]


def test_it_can_be_copied_and_sent_to_another_process(runs):
    for twin in (copy.deepcopy(runs["bethe"]), pickle.loads(pickle.dumps(runs["bethe"]))):
        assert twin.density[0] == runs["bethe"].density[0]


def test_it_follows_a_run_that_goes_on_and_reads_segments(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "BUFFER_BYTES", 256)
    monkeypatch.chdir(tmp_path)
    simulation = negf.Simulation(negf.Lattice.bethe(3), U=0.7, beta=2.0, h=0.05)
    results = simulation.run(15, "run", quiet=True)
    early = results.occupation
    simulation.resume("run", steps=25, quiet=True)
    monkeypatch.chdir("/")
    assert list((results.directory / "segments").iterdir())
    assert results.occupation.shape == (26, 3) and np.isfinite(results.occupation).all()
    np.testing.assert_array_equal(results["occupation", :16], early)


def test_what_is_not_a_run_is_refused_with_the_cause(runs, tmp_path):
    def refusal(path):
        with pytest.raises(negf.InputError) as caught:
            _ = negf.Results(path).task
        return str(caught.value)

    assert "does not exist" in refusal(tmp_path / "absent")
    assert "has no results.h5" in refusal(tmp_path)
    assert "is not the results.h5" in refusal(runs["bethe"].directory / "checkpoint.h5")
    file = tmp_path / "results.h5"
    shutil.copy(runs["bethe"].directory / "results.h5", file)
    with h5py.File(file, "r+") as results:
        results.attrs["format_version"] = 99
    assert "newer format" in refusal(tmp_path)
    file.write_bytes(file.read_bytes()[:2000])
    assert "cannot be read" in refusal(tmp_path)
