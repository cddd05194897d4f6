"""The tutorial's commands, the figures of a material, and the light that it emits."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import hpcnegf as negf
from hpcnegf.cli.main import main
from tests.launching import ROOT


@pytest.mark.slow
def test_the_tutorial_fills_one_valley(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(
        r"^```(\w+)\n(.*?)^```", (ROOT / "docs/tr-arpes.md").read_text(), re.M | re.S
    )
    for language, text in blocks:
        if language == "python":
            exec(text, {})
        elif language == "toml":
            Path("layer.toml").write_text(text)
        else:
            assert not any(main(shlex.split(line)[1:]) for line in text.splitlines())
    r = negf.Results("pumped")
    path = r.spectra.path
    excited = path.by_band[-1, ..., 1].sum(axis=1)
    one, other = (
        excited[np.abs(path.distance - x) < 0.2].max() for x in path.corner_distances[1::2]
    )
    assert max(one, other) > 10 * min(one, other) and not r.warnings
    assert Image.open("movie.gif").n_frames == len(r.spectra.time)
    labelled = r.to_xarray()
    assert labelled.band_population.dims == ("occupation_time", "band")
    assert all("units" in labelled[name].attrs for name in labelled if "names" not in name)


def test_the_panels_have_symmetry_points_and_units():
    pulse = negf.LaserPulse(2.0, 1.5, 10.0, center=5.0)
    lattice = negf.Lattice.honeycomb(2, 0.7, pulse, constant=2.46)
    keys = {"path": ["G", "K", "M"], "path_points": 5, "map_energies": [0.2], "map_points": 3}
    spectra = negf.Spectra(5, (-2, 2, 5), 1.0, **keys, momentum="canonical")
    simulation = negf.Simulation(lattice, U=0, temperature=300, units="eV-fs", accuracy=1e-3)
    r = simulation.run(end=10.0, interval=0.2, spectra=spectra, quiet=True)
    figure = r.plot(panels=["difference", "constant_energy"], times=[5.0])
    path, square = figure.axes[:2]
    assert [label.get_text() for label in path.get_xticklabels()] == ["Γ", "K", "M"]
    assert path.get_ylabel().endswith("(eV)") and path.get_title("left").endswith("5$ fs")
    assert {"Γ", "K"} <= {text.get_text() for text in square.texts}
    assert square.get_xlabel().endswith("(1/Å)")


def test_a_band_emits_odd_harmonics_with_bessel_weights():
    """j = j₀ sin(a sin ωt) = 2j₀ Σ J_n(a) sin nωt over the odd n."""
    from scipy.special import jv

    lattice = negf.Lattice.from_hoppings({1: -0.3}, 4, negf.Field(lambda t: 2.2 * np.sin(2 * t)))
    r = negf.Simulation(lattice, U=0, beta=3.0).run(end=12 * np.pi, interval=np.pi / 24, quiet=True)
    _, order, intensity = r.harmonics()
    n = np.arange(1, 6)
    found = np.sqrt([intensity[np.abs(order - each) < 0.1, 0].max() for each in n])
    expected = n * jv(n, 2.2) * (n % 2)
    assert found / found[0] == pytest.approx(expected / expected[0], abs=0.01)
