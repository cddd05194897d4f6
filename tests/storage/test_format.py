"""The stored run directories must open and resume for ever. Never make them anew."""

import shutil

import numpy as np
import pytest

from hpcnegf.analysis.inventory import describe
from hpcnegf.api.results import Results
from hpcnegf.inputs.tasks import load_input, resume_task, run_task
from hpcnegf.nessi.files import description
from tests.launching import datasets

pytestmark = pytest.mark.filterwarnings("ignore::hpcnegf.errors.AccuracyWarning")


@pytest.fixture
def old(data, tmp_path):
    return shutil.copytree(data / "format-1", tmp_path / "old")


def test_its_results_open(old):
    assert Results(old)["observables/occupation"].shape == (15, 3)
    assert np.isfinite(Results(old)["spectra/photoemission"]).all()  # these rows are in a segment
    text = describe(old, description.describe)
    assert text.count("checksums sound") == 2
    assert "readable, but written without checksums" in text


@pytest.mark.parametrize("phase", ["window", "full contour"])
def test_it_goes_on_like_a_run_of_today(old, tmp_path, phase):
    if phase == "full contour":
        (old / "checkpoint.previous.h5").replace(old / "checkpoint.h5")
    resume_task(old, steps=24)
    run_task(load_input(old / "input.toml", ["time.steps=24"]), tmp_path / "new")
    resumed, new = datasets(old / "results.h5"), datasets(tmp_path / "new/results.h5")
    assert len(resumed["observables/time"]) == 25
    # Later versions may improve the scheme, whose error is about this large.
    for name in ("observables/occupation", "observables/total_energy", "spectra/photoemission"):
        np.testing.assert_allclose(resumed[name], new[name], rtol=0, atol=1e-6)


def test_a_run_on_panels_opens_and_goes_on_like_one_of_today(data, tmp_path):
    old = shutil.copytree(data / "format-2", tmp_path / "old")
    assert Results(old)["observables/occupation"].shape == (11, 2)
    assert "checksums sound" in describe(old, description.describe)
    resume_task(old, end=5.0)
    run_task(load_input(old / "input.toml", ["time.end=5.0"]), tmp_path / "new")
    resumed, new = datasets(old / "results.h5"), datasets(tmp_path / "new/results.h5")
    assert len(resumed["observables/time"]) == 21
    for name in ("observables/occupation", "observables/total_energy", "spectra/photoemission"):
        np.testing.assert_allclose(resumed[name], new[name], rtol=0, atol=2e-5)


@pytest.mark.parametrize("layout", ["momenta", "nca", "mean-field"])
def test_the_other_layouts_of_the_panels_go_on_too(data, tmp_path, layout):
    old = shutil.copytree(data / f"format-2-{layout}", tmp_path / "old")
    assert "checksums sound" in describe(old, description.describe)
    resume_task(old, end=3.0)
    run_task(load_input(old / "input.toml", ["time.end=3.0"]), tmp_path / "new")
    resumed, new = datasets(old / "results.h5"), datasets(tmp_path / "new/results.h5")
    assert len(resumed["observables/time"]) == 13
    for name in ("observables/kinetic_energy", "observables/interaction_energy"):
        np.testing.assert_allclose(resumed[name], new[name], rtol=0, atol=2e-5)
