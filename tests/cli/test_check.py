import pytest

from hpcnegf.cli.main import main
from tests.launching import hpcnegf

SMALL = ["--set=time.memory=40", "--set=lattice.points=6"]


@pytest.mark.parametrize(
    ("name", "options", "job"),
    [
        ("anderson", [], "4 biases"),
        ("steady-ipt", [], "closed form"),
        ("steady-ipt", ["--set=lattice.closure=k-sum", "--set=lattice.points=300"], "300 k-points"),
        ("square-pulse", ["--set=time.end=2"], "24 G_k (merged from 36 points) to t = 2, accuracy"),
        ("paper-quench-accuracy", ["--set=time.end=5", "--set=lattice.energies=[]"], "whole run"),
        ("bethe-small", SMALL[:1], "7 G_k to t = 40"),
        ("driven-chain", [*SMALL, "--set=lattice.kind=square"], "24 G_k (merged from 36 points)"),
    ],
)
def test_every_task_gets_an_estimate(data, capsys, name, options, job):
    assert main(["check", str(data / f"inputs/{name}.toml"), *options]) == 0
    output = capsys.readouterr().out
    for expected in job, "memory per rank", "checkpoint", "run time         about":
        assert expected in output


def test_a_job_for_a_cluster_is_modelled_and_one_for_this_node_is_refused(data, capsys):
    command = ["check", str(data / "inputs/bethe-ksum.toml"), "--set=lattice.points=1e6"]
    command.append("--set=time.memory=600")
    assert main([*command, "--ranks=4096"]) == 0
    output = capsys.readouterr().out
    assert "is a model" in output
    assert output.splitlines()[-1].split()[0] == "4096"
    assert main(command) == 2
    assert "does not fit in memory" in capsys.readouterr().err


def test_a_memory_that_would_not_fit_is_announced_and_no_reason_to_refuse(
    data, monkeypatch, capsys
):
    monkeypatch.setattr("hpcnegf.runs.estimates.panel_timing._BUDGET", 0.0)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1500")
    changes = ["--set=lattice.points=10000", "--set=time.accuracy=1e-8"]
    assert main(["check", str(data / "inputs/bethe-ksum-long.toml"), *changes]) == 0
    output = " ".join(capsys.readouterr().out.split())
    assert "memory time perhaps" in output
    assert "chooses its panels and its memory time as it goes" in output
    assert "does not fit into SLURM's --mem. The run would go on" in output


@pytest.mark.parametrize("command", [["check"], ["run", "-o", "out"]])
@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("bethe-ksum", ["time.memory=10"], "memory = 10 is too small for order 5"),
        ("bethe-ksum", ["time.tolerance=1e-8"], "keep one"),
        ("bethe-ksum", ["model.self_energy=born"], "'second-born'"),
        ("bethe-ksum", ["output.two_time=true"], "whole history"),
        ("bethe-ksum", ["start.from=nowhere"], "nowhere"),
        ("bethe-ksum", ["time.memory=", "time.steps=1e7"], "no `memory` does not fit in memory"),
        ("bethe-ksum", ["lattice.points=1e12"], "does not fit in memory"),
        ("bethe-ksum", ["lattice.kind=cubic", "lattice.points=400"], "does not fit in memory"),
        ("bethe-ksum-long", ["lattice.points=1e12"], "does not fit in memory"),
        ("bethe-ksum-long", ["lattice.kind=cubic", "lattice.points=4000"], "does not fit"),
        ("bethe-ksum-long", ["time.end=1e6", "time.memory_time=inf"], "leave out memory_time"),
        ("bethe-ksum-long", ["time.end=1e6", "output.two_time=true"], "write slices instead"),
        (
            "bethe-ksum-long",
            [
                "time.end=1e6",
                "spectra.every=5",
                "spectra.omega=[-1, 1, 3]",
                "spectra.probe_width=1e5",
            ],
            "shorter spectra.probe_width",
        ),
        ("driven-chain", ["time.h=0.5"], "h = 0.5 is too large"),
        ("driven-chain", ["field.frequency=40"], "field's frequency"),
        ("driven-chain", ["field.direction=[1, 1]"], "2 components"),
        (
            "driven-chain",
            ["spectra.every=5", "spectra.omega=[-1, 1, 3]", "spectra.probe_width=9"],
            "longer than the memory",
        ),
        ("driven-chain", ["field=", "field.shape=table", "field.file=A.txt"], "ends at t = 20"),
        ("anderson", [f"grid.size={2**40}"], "does not fit in memory"),
        ("steady-ipt", [f"grid.size={2**40}"], "does not fit in memory"),
    ],
)
def test_check_and_run_refuse_alike_before_any_work(
    data, tmp_path, monkeypatch, capsys, command, name, overrides, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "A.txt").write_text("0 0\n20 1\n")
    options = [f"--set={override}" for override in overrides]
    assert main([*command, str(data / f"inputs/{name}.toml"), *options]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_ranks_print_one_report_or_one_error(data):
    path = data / "inputs/driven-chain.toml"
    assert hpcnegf("check", path, *SMALL, ranks=2).stdout.count("is valid") == 1
    on_panels = data / "inputs/bethe-ksum-long.toml", "--set=time.end=20", "--set=lattice.points=3"
    assert hpcnegf("check", *on_panels, ranks=2).stdout.count("as it goes") == 1
    refused = hpcnegf("check", path, "--set=time.stesp=3", ranks=2, status=2)
    assert refused.stderr.count("Did you mean time.steps") == 1


def test_a_compile_is_announced(data, capsys, monkeypatch):
    monkeypatch.setattr("hpcnegf.schemes.multistep.compiling.is_warm", lambda: False)
    assert main(["check", str(data / "inputs/bethe-small.toml"), SMALL[0]]) == 0
    assert capsys.readouterr().out.startswith("Compiling the kernels")
