"""A material on several ranks, which share its G_k and those of tr-ARPES."""

import pytest

import hpcnegf as negf
from hpcnegf.cli.main import main
from tests.crystals import t2g, write_wannier90
from tests.launching import hpcnegf

INPUT = """task = "propagate"
units = "eV-fs"
lattice = {kind = "wannier90", file = "x_hr.dat", points = 3}
model = {U = 0.0, temperature = 6000, filling = 1.5}
field = {shape = "laser", photon_energy = 2.0, duration = 0.3, peak_field = 200, center = 1.5}
time = {end = 2.4, accuracy = 1e-4}
output = {interval = 0.1}
spectra = {every = 7, omega = [-2, 2, 3], probe_width = 0.15, path = ["G", "M"], path_points = 2}
"""


@pytest.mark.slow
@pytest.mark.parametrize("U", [0.0, 0.8])
def test_three_ranks_go_on_from_one(tmp_path, monkeypatch, U):
    monkeypatch.chdir(tmp_path)
    write_wannier90(tmp_path, t2g(mixing=0.15))
    (tmp_path / "in.toml").write_text(INPUT)
    run = ["run", "in.toml", f"--set=model.U={U}", "--set=spectra.momentum='canonical'"]
    assert main([*run, "-o", "one"]) == main([*run, "-o", "three", "--set=time.end=1.6"]) == 0
    hpcnegf("resume", "three", "--end", 2.4, ranks=3)
    one, three = negf.Results("one"), negf.Results("three")
    assert ("lattice/propagated" in one) == (U > 0)
    for name in "occupation", "band_occupation", "current", "spectra/path/by_band":
        assert three[name] == pytest.approx(one[name], abs=1e-4)
    assert abs(three.spectra.path.difference).max() > 1e-3
