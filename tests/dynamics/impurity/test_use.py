"""The NCA in a job: checkpoints, ranks, the other commands, and wrong input."""

import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf.cli.main import main
from tests.launching import assert_same_run, hpcnegf
from tests.mott import AFM, BETHE, PULSE, run
from tests.ordered import assert_same

SPACE = negf.FockSpace()
(UP,), (DOWN,) = SPACE.c
FLIP = UP.T @ DOWN + DOWN.T @ UP
QUENCH = {"U_initial": 4.0, "U": 6.0, "beta": 7.0, "mu": 0.2}
SPINORS = negf.Lattice.from_hamiltonian(lambda k, t: k * np.eye(2), [-1.0, 0.0, 1.0])


@pytest.mark.parametrize(
    ("lattice", "model"),
    [
        (BETHE, AFM),
        (negf.Lattice.chain(4, field=PULSE), {"beta": 1.0}),
        (SPINORS, {"self_energy": negf.NCA(drives=[(np.sin, FLIP)]), "spin": "both", "beta": 1.0}),
    ],
    ids=["antiferromagnet", "sum over k", "blocks of two sizes"],
)
def test_a_resumed_run_goes_on_as_if_it_had_not_stopped(lattice, model, tmp_path):
    model = {"self_energy": "nca", "accuracy": 1e-5} | QUENCH | model
    whole = run(lattice, 1.6, **model)
    run(lattice, 0.8, output={"directory": tmp_path}, **model)
    resumed = negf.Simulation(lattice, **model).resume(tmp_path, end=1.6, quiet=True)
    names = "state_probabilities total_energy" + " occupation" * bool(lattice.count)
    assert_same(whole, resumed, names, 3e-6)


def test_a_run_with_other_terms_is_not_resumed(tmp_path):
    model = {"U": 6.0, "beta": 1.0, "spin": "both"}
    run(SPINORS, 0.1, negf.NCA(FLIP), {"directory": tmp_path}, **model)
    other = negf.Simulation(SPINORS, negf.NCA(0.9 * FLIP), accuracy=1e-5, **model)
    with pytest.raises(negf.InputError, match="self_energy"):
        other.resume(tmp_path, end=0.2)


@pytest.mark.parametrize("lattice", [BETHE, negf.Lattice.bethe(4)], ids=["closed", "summed"])
def test_a_run_starts_from_another(lattice, tmp_path):
    model = QUENCH | {"beta": 2.0}
    whole = run(lattice, 2.0, **model | {"U": lambda t: 6.0 + (t > 1)})
    run(lattice, 1.0, output={"directory": tmp_path}, **model)
    second = run(lattice, 1.0, start_from=tmp_path, **model | {"U_initial": None, "U": 7.0})
    assert second.state_probabilities == pytest.approx(whole.state_probabilities[10:], abs=3e-6)


@pytest.mark.slow
def test_two_ranks_that_stop_and_resume_give_the_run_of_one(data, tmp_path):
    settings = ['lattice.closure="k-sum"', "lattice.points=7", "time.end=12", "time.memory_time=9"]
    command = ["run", data / "inputs/nca-paramagnet.toml", *(f"--set={x}" for x in settings)]
    hpcnegf(*command, "-o", tmp_path / "one")
    hpcnegf(*command, "-o", tmp_path / "two", "--walltime=0.2s", ranks=2, status=None)
    hpcnegf("resume", tmp_path / "two", ranks=2)
    assert_same_run(tmp_path / "two", tmp_path / "one", 1e-9)


def test_the_states_are_labelled_and_drawn(tmp_path):
    results = run(end=0.3, output={"directory": tmp_path}, **QUENCH | {"beta": 1.0})
    probabilities = results.to_xarray().state_probabilities
    assert probabilities.dims == ("time", "state")
    assert probabilities.sel(state="2").values == pytest.approx(results.double_occupancy)
    holes, doublons = results.plot(panels="charges").axes[0].lines
    assert doublons.get_ydata() == pytest.approx(results.double_occupancy)
    assert holes.get_label() == "$N$ = 0"


def test_check_foresees_a_run(data, capsys):
    assert main(["check", str(data / "inputs/nca-paramagnet.toml"), "--set=time.end=3"]) == 0
    assert "nca" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"h": 0.05, "accuracy": None}, "only to a given accuracy"),
        ({"hartree": False}, "all orders in U"),
        ({"U": -6.0, "order": "superconductor"}, "no anomalous diagrams"),
        ({"phonon": negf.Phonon(1.0, 0.5)}, "dressed = false"),
        ({"subtract_static": True}, "does not set apart"),
        ({"self_energy": ["nca", "second-born"]}, "Give it alone"),
        ({"self_energy": negf.NCA(np.eye(16))}, r"16×16, but a site .* has 4 states"),
        ({"self_energy": negf.NCA(UP + UP.T)}, "changes the number of electrons"),
        ({"self_energy": negf.NCA(FLIP)}, "tells spin up from down"),
        ({"self_energy": negf.NCA(UP.T @ UP), **AFM}, "tells spin up from down"),
        ({"lattice": negf.Lattice.chain(4), "momentum_dependent": True}, "local problem"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(model, message):
    with pytest.raises(negf.InputError, match=message):
        negf.Simulation(**{"lattice": BETHE, "self_energy": "nca", "U": 6.0, "beta": 1.0} | model)
