import re
import shutil
import signal

import matplotlib as mpl
import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf.analysis.curves import CURVES, telling_rows
from hpcnegf.analysis.plot import MAPS
from hpcnegf.analysis.zone_path import zone_path
from hpcnegf.cli.main import main, make_parser
from tests.launching import finished, hpcnegf, started, wait_until


def panels(figure):
    return {axes.get_title("left"): axes for axes in figure.axes}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("square", "Occupation Energy Current Decay Errors Spectrum Occupied tr-ARPES,"),
        pytest.param(
            "panels",
            "Current Decay Errors Panels Memory Estimated Occupied tr-ARPES,",
            marks=pytest.mark.slow,
        ),
        ("anderson", "Current Spectrum Distribution Decay"),
        ("dmft", "Spectrum Distribution Decay Convergence"),
        pytest.param("bare", "Energy Decay Errors", marks=pytest.mark.slow),
        pytest.param("orbitals", "Occupation Energy tr-ARPES,", marks=pytest.mark.slow),
    ],
)
def test_each_task_has_its_panels(runs, name, expected):
    settings = dict(mpl.rcParams)
    figure = runs[name].plot()
    assert set(expected.split()) <= {title.split()[0] for title in panels(figure)}
    assert all(axes.get_xlabel() and axes.lines for axes in figure.axes)
    assert (runs[name].directory / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert dict(mpl.rcParams) == settings


def test_runs_share_the_axes_and_the_curves_are_their_data(runs, tmp_path):
    first, second = runs["square"], runs["bethe"]
    figure = first.plot(second.directory, file=tmp_path / "a.svg", panels=["density", "current"])
    density, current = figure.axes
    for line, run in zip(density.lines, (first, second), strict=True):
        np.testing.assert_array_equal(line.get_xydata().T, [run.time, run.density])
    assert density.lines[0].get_color() != density.lines[1].get_color()
    np.testing.assert_array_equal([line.get_ydata() for line in current.lines], first.current.T)
    assert [text.get_text() for text in figure.legends[0].texts] == ["square", "bethe"]
    assert b"<svg" in (tmp_path / "a.svg").read_bytes()


def test_a_run_on_panels_shows_what_it_chose_beside_one_in_steps(runs, tmp_path):
    run, names = runs["panels"], ["panels", "memory", "error"]
    figure = run.plot(runs["square"], file=tmp_path / "a.png", panels=names)
    (lengths,), (memory,), (estimate, accuracy) = (axes.lines for axes in figure.axes)
    np.testing.assert_array_equal(lengths.get_xdata(), run.trust.panel_edges)
    np.testing.assert_array_equal(lengths.get_ydata()[:-1], np.diff(run.trust.panel_edges))
    np.testing.assert_allclose(memory.get_ydata(), np.minimum(memory.get_xdata(), 3), atol=1e-12)
    np.testing.assert_array_equal(estimate.get_ydata(), run.trust.error_estimate)
    assert set(accuracy.get_ydata()) == {1e-3}


def test_an_own_observable_may_have_the_name_of_a_panel(tmp_path):
    class Own(negf.SelfEnergy):
        def observables(self, G, U):
            return {"error": 0.7}

    simulation = negf.Simulation(negf.Lattice.bethe(2), Own(), U=0.4, beta=1.5, h=0.05)
    figure = simulation.run(6, tmp_path, quiet=True).plot(panels="error")
    assert set(figure.axes[0].lines[0].get_ydata()) == {0.7}


def test_info_gives_the_time_and_the_choices_of_a_run_on_panels(runs, capsys):
    run = runs["panels"]
    assert main(["info", str(run.directory)]) == 0
    output = " ".join(capsys.readouterr().out.split())
    assert "checkpoint.h5 t = 6," in output
    assert f"panels {len(run.trust.panel_edges) - 1} up to t = 6," in output
    assert f"memory time up to 3 error estimate {run.trust.error_estimate.max():.1e}" in output
    assert "order" not in output


def test_only_like_axes_are_shared_between_tasks(runs, tmp_path):
    names = ["current", "spectrum"]
    figure = runs["square"].plot(runs["anderson"], file=tmp_path / "a.pdf", panels=names)
    assert [axes.get_xlabel() for axes in figure.axes] == ["$t$", "bias", r"$\omega$"]
    np.testing.assert_array_equal(figure.axes[1].lines[0].get_xdata(), [0.5, 2, 6])
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


def test_a_frame_is_the_photoemission_nearest_to_the_time_asked_for(runs, tmp_path):
    run = runs["bethe"]
    figure = run.plot(file=tmp_path / "a.png", panels="photoemission", times=[1.6])
    frame = run.spectra.photoemission[list(run.spectra.time).index(1.5)]
    drawn = panels(figure)["tr-ARPES, $t=1.5$"].collections[0].get_array()
    computed = drawn.T[:: (drawn.shape[1] - 1) // (len(frame) - 1)]
    np.testing.assert_array_equal(computed, np.maximum(frame, 0))


@pytest.mark.parametrize(
    ("kind", "corners"),
    [("chain", [2, -2, 2]), ("square", [-4, 0, 4, -4]), ("cubic", [-6, -2, 2, -6, 6])],
)
def test_the_path_through_the_zone_meets_the_band_at_its_corners(kind, corners):
    simulation = negf.Simulation(getattr(negf.Lattice, kind)(6), U=0, beta=1.0, h=0.05)
    results = simulation.run(1, quiet=True)
    path = zone_path(results)
    np.testing.assert_allclose(results.lattice.energies[path.points[::3]], corners, atol=1e-12)
    assert [place for place, _ in path.corners] == list(path.positions[::3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "figure.jpg"], "ends in .png, .pdf, .svg"),
        (["--panels", "current"], "Choose from occupation, energy, spectrum"),
        (["--labels", "a", "b"], "2 labels for 1 run"),
        (["--labels", "$U_a_b$"], "Group with braces"),
        (["--times", "50"], "Give a time from 1 to 2.5"),
        (["nowhere"], "nowhere does not exist"),
    ],
)
def test_bad_arguments_are_refused(runs, arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["plot", str(runs["bethe"].directory), *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_command_needs_no_display_and_repeats_the_warnings(runs, tmp_path):
    run = shutil.copytree(runs["bethe"].directory, tmp_path / "moved")
    job = hpcnegf("plot", run, "--panels", "decay", env={"DISPLAY": "", "MPLBACKEND": "TkAgg"})
    assert job.stdout == f"Wrote {run / 'plot.png'}\n"
    assert runs["bethe"].warnings[0] in job.stderr


def test_a_directory_of_runs_stands_for_all_of_them(runs, tmp_path, capsys):
    for name in ("bethe", "bare"):
        shutil.copytree(runs[name].directory, tmp_path / name)
    assert main(["plot", str(tmp_path), "--panels", "density", "--labels", "one", "two"]) == 0
    assert capsys.readouterr().out == f"Wrote {tmp_path / 'comparison.png'}\n"


@pytest.mark.slow
def test_a_run_that_diverged_is_drawn_up_to_there(tmp_path):
    model = {"U": 2.0, "U_initial": 0.0, "beta": 5.0, "h": 0.05, "memory": 50}
    with pytest.raises(negf.ConvergenceError):
        negf.Simulation(negf.Lattice.bethe(16), "ipt", **model).run(2000, tmp_path, quiet=True)
    figure = negf.Results(tmp_path).plot()
    assert figure.get_suptitle().endswith("(failed)")
    assert {"Decay", "Errors"} <= set(panels(figure))


@pytest.mark.slow
def test_a_run_in_progress_is_drawn_and_goes_on(data, tmp_path):
    file = data / "inputs" / "paper-quench.toml"
    with started("-m", "hpcnegf", "run", file, "-o", tmp_path) as job:
        wait_until((tmp_path / "results.h5").exists)
        assert "is unfinished" in hpcnegf("plot", tmp_path, ranks=2).stdout
        job.send_signal(signal.SIGTERM)
        finished(job, 75)
    assert negf.Results(tmp_path).plot(panels="energy").get_suptitle().endswith("(unfinished)")


@pytest.mark.parametrize("form", [{"h": 0.1}, {"accuracy": 1e-3}])
def test_the_spectra_that_are_drawn_as_lines_are_resolved(form):
    lattice, bath = negf.Lattice.bethe_closed_form(), negf.Reservoir(1.0, 8.0)
    simulation = negf.Simulation(lattice, U=0, beta=1.0, reservoir=bath, **form)
    length = {"steps": 80} if "h" in form else {"end": 8.0, "interval": 0.1}
    run = simulation.run(**length, spectra=negf.Spectra(5, (-3, 3, 13)), quiet=True)
    rows, spectral = telling_rows(run), run.spectra.spectral
    assert len(rows) == 3
    assert (
        np.abs(spectral[rows] - spectral[-1]).max() < 0.03 < np.abs(spectral - spectral[-1]).max()
    )
    assert telling_rows(run, is_probed=True)[0] == 0


def test_the_help_names_every_panel(capsys):
    with pytest.raises(SystemExit):
        make_parser("plot").parse_args(["plot", "--help"])
    assert {*CURVES, *MAPS} <= set(re.findall(r"(\w+),", capsys.readouterr().out))


@pytest.mark.slow
def test_the_times_of_a_comparison_may_be_an_array(runs, tmp_path):
    run = runs["square"]
    figure = run.plot(run, file=tmp_path / "a.png", labels="ab", times=np.array([1.0, 2.0]))
    assert sum(axes.get_title("left").startswith("tr-ARPES") for axes in figure.axes) == 4
