"""What a figure shows: own observables, calm constants, smooth bands and movies."""

import shutil

import numpy as np
import pytest
from PIL import Image, ImageSequence

import hpcnegf as negf
from hpcnegf.analysis import plot as plotting
from hpcnegf.analysis.smoothing import along_bands


class Watching(negf.SelfEnergy):
    def __call__(self, G, U):
        return negf.second_born(G, U)

    def observables(self, G, U):
        return {"level": 3 * G.density_matrix()[0, 0].real, "faint": 2 + 1e-3 * np.sin(G.time)}


def test_own_observables_come_first_and_a_constant_one_is_flat(monkeypatch):
    monkeypatch.setattr(plotting, "CURVES", {"energy": plotting.CURVES["energy"]})
    simulation = negf.Simulation(negf.Lattice.bethe(8), Watching(), U=1.0, beta=2.0, mu=0.3)
    figure = simulation.run(end=3.0, quiet=True).plot()
    panels = {axes.get_title("left"): axes for axes in figure.axes}
    assert list(panels) == ["Faint", "Level", "Energy"]

    def share_of_height(axes):
        return max(np.ptp(line.get_ydata()) for line in axes.lines) / np.ptp(axes.get_ylim())

    assert share_of_height(panels["Faint"]) > 0.8
    assert 0 < share_of_height(panels["Level"]) < 0.01
    assert 0 < share_of_height(panels["Energy"]) < 0.1


def test_a_peak_moves_between_two_points_and_does_not_double():
    omega, k = np.linspace(-4, 4, 161), np.linspace(0, 1, 4)

    def spectrum(k):
        return np.exp(-(((omega - (5 * k[:, None] - 2.5)) / 0.3) ** 2))

    finer, found = along_bands(k, spectrum(k), 5 * k / 0.05)
    assert len(finer) > 200
    np.testing.assert_allclose(found, spectrum(finer), 0, 0.05)
    np.testing.assert_allclose(found[np.isin(finer, k)], spectrum(k), 0, 1e-12)


@pytest.mark.parametrize(
    ("name", "titles"),
    [
        ("square", ["Pulse", "Occupation", "Spectrum and occupied part", "tr-ARPES"]),
        pytest.param(
            "bare", ["Kinetic energy", "Spectrum and occupied part"], marks=pytest.mark.slow
        ),
    ],
)
@pytest.mark.slow
def test_a_movie_has_a_frame_for_each_spectrum(runs, tmp_path, name, titles):
    figure = runs[name].plot(file=tmp_path / "movie.gif")
    assert [axes.get_title("left") for axes in figure.axes] == titles
    with Image.open(tmp_path / "movie.gif") as movie:
        frames = [frame.convert("RGB").tobytes() for frame in ImageSequence.Iterator(movie)]
    assert len(set(frames)) == len(runs[name].spectra.time)
    spectrum = figure.axes[titles.index("Spectrum and occupied part")].lines[0]
    np.testing.assert_array_equal(spectrum.get_ydata(), runs[name].spectra.spectral[-1])
    assert [path.name for path in tmp_path.iterdir()] == ["movie.gif"]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_a_movie_through_ffmpeg(runs, tmp_path):
    runs["orbitals"].plot(file=tmp_path / "movie.mp4")
    assert (tmp_path / "movie.mp4").read_bytes()[4:8] == b"ftyp"


def test_a_movie_that_cannot_be_made_says_why(runs, tmp_path, monkeypatch):
    with pytest.raises(negf.InputError, match="steady state"):
        runs["dmft"].plot(file=tmp_path / "a.gif")
    with pytest.raises(negf.InputError, match="of one run"):
        runs["square"].plot(runs["bethe"], file=tmp_path / "a.gif")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(negf.InputError, match="needs ffmpeg"):
        runs["square"].plot(file=tmp_path / "a.mp4")
