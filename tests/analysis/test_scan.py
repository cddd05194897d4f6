"""Scans, from Python and from the command line."""

import numpy as np
import pytest
import xarray as xr

import hpcnegf as negf
from hpcnegf.analysis import scan_report
from hpcnegf.analysis.scan import Job, Scan
from hpcnegf.cli.main import main
from hpcnegf.errors import warn_of_doubt
from hpcnegf.parallel import world
from tests.launching import hpcnegf, shared


def quench(U, points=4):
    return negf.Simulation(negf.Lattice.bethe(points), U=U, U_initial=0.0, beta=2.0)


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr(scan_report, "_draw", lambda *arguments: None)


@pytest.fixture
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["init", "quench"])
    return ["scan", "quench.toml", "-o", "out", "--set=time.end=1", "--set=lattice.points=4"]


@pytest.mark.mpi
def test_ranks_share_the_runs_and_all_get_the_dataset(tmp_path, undrawn):
    sizes = []

    def model(U):
        sizes.append(world().size)
        return quench(U)

    found = negf.scan(model, {"U": np.array([0.5, 1.5])}, shared(tmp_path), end=1.0, quiet=True)
    assert set(sizes) <= {max(world().size // 2, 1), (world().size + 1) // 2}
    assert found.double_occupancy.dims == ("U", "time")
    alone = [state.double_occupancy for state in quench(1.5).evolve(end=1.0)]
    np.testing.assert_allclose(found.double_occupancy.sel(U=1.5), alone, 0, 1e-5)


def test_a_grid_of_runs_of_other_sizes(tmp_path):
    found = negf.scan(quench, {"U": [2, 1], "points": [3, 5]}, tmp_path, end=0.5, quiet=True)
    run = negf.Results(tmp_path / "U=1,points=3")
    np.testing.assert_array_equal(found.occupation.sel(U=1, points=3)[:, :3], run.occupation)
    assert found.occupation.sel(points=3, k=4).isnull().all()
    np.testing.assert_array_equal(found.U_of_run.sel(points=5, time=0.5), [2, 1])
    with xr.open_dataset(tmp_path / "scan.nc") as stored:
        xr.testing.assert_identical(stored, found)
    assert (tmp_path / "scan.png").stat().st_size > 10_000


def test_a_failed_run_ends_no_other(tmp_path, undrawn):
    def model(U):
        def self_energy(G, interaction):
            if U == 2 and G.time is not None and np.max(G.time) > 0.9:
                raise ZeroDivisionError
            return negf.second_born(G, interaction)

        return negf.Simulation(negf.Lattice.bethe(3), self_energy, U=U, beta=1.0)

    with pytest.raises(negf.RunError, match=r"(?s)The run with U=2 failed.*The others are in"):
        negf.scan(model, {"U": [2, 1]}, tmp_path, end=1.0, quiet=True)
    with xr.open_dataset(tmp_path / "scan.nc") as stored:
        assert stored.density.isnull().all("time").values.tolist() == [True, False]
        assert stored.status.sel(U=1) == "finished"


def test_doubts_name_their_run(tmp_path, undrawn):
    def model(memory):
        lattice = negf.Lattice.bethe_closed_form()
        return negf.Simulation(lattice, U=2.0, U_initial=0.0, beta=20.0, h=0.05, memory=memory)

    with pytest.warns(negf.AccuracyWarning, match="With memory=20: "):
        found = negf.scan(model, {"memory": [20, 100]}, tmp_path, steps=100, quiet=True)
    assert "memory=20" in found.warnings
    assert "memory=100" not in found.warnings


def test_a_doubt_keeps_its_kind(tmp_path):
    job = Job(lambda: None, lambda *_: warn_of_doubt("U is large.", negf.RegimeWarning))
    with pytest.warns(negf.RegimeWarning, match="With U=9: U is large."):
        Scan({"U": [9]}, lambda point: job, tmp_path).run(quiet=True)


def test_parts_stop_resume_and_gather(scan, tmp_path, undrawn, capsys):
    scan = [*scan, "--vary", "model.U=1:2:3", "--set=time.end=8"]
    assert main([*scan, "--part=0/2", "--walltime=0.001s"]) == 75
    assert "the same command and --resume" in capsys.readouterr().out
    assert main([*scan, "--part=1/2"]) == 0
    assert not (tmp_path / "out/scan.nc").exists()
    assert main([*scan, "--part=0/2"]) == 2
    assert main([*scan, "--part=0/2", "--resume"]) == 0
    with xr.open_dataset(tmp_path / "out/scan.nc") as stored:
        assert stored.U.values.tolist() == [1.0, 1.5, 2.0]
        assert stored.density.notnull().all()


def test_a_steady_task_keeps_its_complex_functions(tmp_path, data):
    words = [
        "scan",
        str(data / "inputs/anderson.toml"),
        "-o",
        str(tmp_path),
        "--set=grid.size=4096",
    ]
    assert main([*words, "--vary=model.U=2,4", "--set=model.beta=5", "--set=leads.bias=[1,2]"]) == 0
    with xr.open_dataset(tmp_path / "scan.nc") as stored:
        run = negf.Results(tmp_path / "U=4")
        np.testing.assert_array_equal(stored.green_lesser.sel(U=4), run.green.lesser)
        assert stored.current.dims == ("U", "bias")


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["--vary=model.U"], "must read section.key=values"),
        (["--vary=model.U=1:2"], "first:last:count"),
        (["--vary=model.U=1:2:999999999"], "above the limit"),
        (["--vary=model.U=1,1"], "each of them once"),
        (["--vary=model.U=1", "--vary=model.U=2"], "twice"),
        (["--vary=model.beta=1,-1"], "With beta=-1: "),
        (["--vary=model.self_energy=ipt,born"], "With self_energy=born: "),
        (["--vary=model.U=1,2", "--part=2/2"], "no part 2 of 2"),
        (["--vary=model.U=1,2", "--ranks-per-run=2"], "do not divide"),
    ],
)
def test_a_bad_scan_is_refused_before_any_run(scan, tmp_path, capsys, words, complaint):
    assert main([*scan, *words]) == 2
    assert complaint in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_failure_in_one_group_leaves_no_rank_waiting(scan, tmp_path):
    job = hpcnegf(*scan, "--vary=model.beta=1,-1", ranks=3, cwd=tmp_path, status=2)
    assert job.stderr.count("With beta=-1") == 1
    failing = ["--set=model.U_initial=1", "--vary=iteration.limit=1,200"]
    job = hpcnegf(*scan, *failing, ranks=3, cwd=tmp_path, status=1)
    assert job.stderr.count("The run with limit=1 failed") == 1
    assert negf.Results(tmp_path / "out/limit=200").status == "finished"
