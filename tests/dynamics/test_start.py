"""A run that starts from a steady state stays there, and one from another run continues it."""

import re

import h5py
import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf import Lattice, Reservoir, Simulation, steady
from hpcnegf.arrays import largest
from hpcnegf.errors import AccuracyWarning, ConvergenceError, InputError
from hpcnegf.inputs.tasks import load_input, run_task
from tests.launching import assert_same_run, hpcnegf

GRID = steady.SteadyGrid(2048, 0.06)
MODEL = {"U": 2.3, "beta": 0.9, "mu": 0.4}
TIME = {"h": 0.03, "memory": 240}
BETHE = Lattice.bethe_closed_form([-0.6, 0.9], hopping=0.8)


def two_orbitals(k, t):
    mixing = 0.4 + 0.3j * np.sin(k)
    return [[0.3 - np.cos(k), mixing], [np.conj(mixing), -0.5 + 0.7 * np.cos(k)]]


def run(lattice, steps, directory, *, start=None, slices=None, **model):
    simulation = Simulation(lattice, start_from=start, **{**MODEL, **TIME, **model})
    return simulation.run(steps, directory, slices_every=slices, quiet=True)


def last_slices(results, step):
    with h5py.File(results.directory / "slices" / f"t{step}.h5") as file:
        return {name: file[name][()] for name in ("G/ret", "G/les", "S/les", "Gk/ret", "Gk/les")}


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    directory = tmp_path_factory.mktemp("state")
    steady.dmft(Lattice.bethe_closed_form(hopping=0.8), GRID, **MODEL, directory=directory)
    return directory


@pytest.mark.parametrize(
    ("lattice", "options"),
    [
        (BETHE, {}),
        (BETHE, {"self_energy": "ipt"}),
        (BETHE, {"self_energy": "rpa", "U": 1.9}),
        (BETHE, {"self_energy": "gw", "U": 1.9}),
        (BETHE, {"self_energy": "t-matrix"}),
        (BETHE, {"reservoir": Reservoir(0.1, 20.0, beta=1.4)}),
        (Lattice.chain(24, 0.7), {}),
        (Lattice.bethe(24, 0.8), {"self_energy": "ipt", "mu": 0, "filling": 0.8}),
        (Lattice.from_hamiltonian(two_orbitals, np.linspace(0, 2 * np.pi, 9)[1:]), {"U": 2.9}),
    ],
    ids=[
        "second-born",
        "ipt",
        "rpa",
        "gw",
        "t-matrix",
        "reservoir",
        "k-sum",
        "ipt k-sum filling",
        "two orbitals",
    ],
)
@pytest.mark.slow
def test_a_steady_state_stays_stationary(lattice, options, tmp_path):
    state = steady.dmft(lattice, GRID, **{**MODEL, **options}, directory=tmp_path / "state")
    memory = 600 if "self_energy" in options else 240  # 𝒢 and χ decay more slowly than G
    start = {"start": tmp_path / "state", "slices": 40, "memory": memory}
    results = run(lattice, 40, tmp_path / "run", **start, **options)
    first, last = last_slices(results, 0), last_slices(results, 40)
    drifts = {name: largest((last[name] - first[name])[..., :100, :, :]) for name in first}
    assert largest(first["G/les"][:200:2] - state.G.lesser[:100]) < 1e-13
    assert max(drifts.values()) < 1e-5
    assert results.mu == state.mu
    assert results.density == pytest.approx(state.density, abs=1e-5)
    assert results.interaction_energy == pytest.approx(state.interaction_energy, abs=1e-5)


@pytest.mark.parametrize("self_energy", ["second-born", "ipt"])
def test_off_half_filling_it_is_the_thermal_state_of_the_two_time_solver(self_energy, tmp_path):
    model = {"U": 2.3, "beta": 3.0, "mu": 0.7, "self_energy": self_energy}
    state = steady.dmft(BETHE, steady.SteadyGrid(8192, 0.02), **model)
    results = run(BETHE, 150, tmp_path, slices=150, h=0.02, memory=None, **model)
    two_time = last_slices(results, 150)
    assert largest(two_time["G/ret"] - state.G.retarded[:151]) < 1e-7
    assert largest(two_time["G/les"] - state.G.lesser[:151]) < 1e-7
    assert results.interaction_energy[-1] == pytest.approx(state.interaction_energy, abs=1e-7)


def test_a_ramp_from_a_steady_state_is_that_from_the_thermal_state(state, tmp_path):
    ramp = {"U": 1.7, "ramp_time": 1.5}
    started = run(BETHE, 80, tmp_path / "started", start=state, **ramp)
    thermal = run(BETHE, 80, tmp_path / "thermal", U_initial=MODEL["U"], **ramp)
    assert largest(thermal.occupation - thermal.occupation[0]) > 1e-3
    assert largest(started.occupation - thermal.occupation) < 1e-5


def test_free_levels_need_no_damping(tmp_path):
    model = {"U": 0, "beta": 0.9, "mu": 0.4}
    with pytest.warns(AccuracyWarning, match="too short"):
        steady.dmft(BETHE, GRID, **model, directory=tmp_path / "state")
    with pytest.warns(AccuracyWarning) as caught:
        results = run(BETHE, 20, tmp_path / "run", start=tmp_path / "state", **model)
    assert any("start from is inaccurate" in str(warning.message) for warning in caught)
    fermi = 1 / (np.exp(0.9 * (BETHE.energies - 0.4)) + 1)
    assert largest(results.occupation - fermi) < 1e-8


def test_a_sudden_change_of_U_is_warned_about_and_converges(state):
    errors = []
    for h in (0.04, 0.02):
        quench = {"U": 3.3, "h": h, "memory": round(5 / h)}
        with pytest.warns(AccuracyWarning) as caught:
            started = run(BETHE, round(1 / h), None, start=state, **quench)
        assert re.search(r"from 2\.3 to 3\.3 at t = 0.*first order", str(caught[0].message))
        thermal = run(BETHE, round(1 / h), None, U_initial=MODEL["U"], **quench)
        errors.append(largest(started.occupation - thermal.occupation))
    assert errors[1] < 0.6 * errors[0] < 0.01


@pytest.mark.parametrize(
    ("lattice", "change", "message"),
    [
        (BETHE, {"beta": 1.1}, r"beta is 0\.9 there and 1\.1 here"),
        (BETHE, {"mu": 0.3}, r"mu is 0\.4 there"),
        (BETHE, {"mu": 0, "filling": 0.7}, r"filling is 1\.\d+ there and 0\.7"),
        (BETHE, {"U_initial": 2.0}, r"U_initial is 2\.3 there"),
        (BETHE, {"self_energy": "ipt"}, "'second-born' there and 'ipt' here"),
        (BETHE, {"hartree": False}, "hartree"),
        (BETHE, {"reservoir": Reservoir(0.2, 5.0)}, r"reservoir\.coupling is absent there"),
        (BETHE, {"memory": None}, "needs a `memory`"),
        (Lattice.bethe_closed_form(), {}, r"lattice\.hopping is 0\.8 there"),
        (Lattice.bethe(8, 0.8), {}, r"lattice\.closure"),
        (Lattice.chain(8), {}, "'bethe' there and 'chain' here"),
    ],
)
def test_a_state_that_does_not_fit_is_refused(state, tmp_path, lattice, change, message):
    with pytest.raises(InputError, match=message):
        run(lattice, 10, tmp_path / "run", start=state, **change)
    assert not (tmp_path / "run").exists()


def test_what_is_no_state_to_start_from_is_refused(tmp_path):
    with pytest.raises(ConvergenceError):
        steady.dmft(BETHE, GRID, **MODEL, limit=2, directory=tmp_path / "unfinished")
    bath = steady.Bath("constant", 0.01, 0.9)
    steady.dmft(BETHE, GRID, **MODEL, bath=bath, directory=tmp_path / "bath")
    for name, message in {
        "unfinished": "not converged",
        "bath": r"bath\.eta",
        "typo": "no checkpoint",
    }.items():
        with pytest.raises(InputError, match=message):
            run(BETHE, 10, tmp_path / "run", start=tmp_path / name)


SHORT = {"h": 0.05, "memory": 100, "passes": 4}
RAMP = {"U_initial": 3.0, "ramp_time": 4.0}


@pytest.mark.filterwarnings("ignore:Where memory")
@pytest.mark.parametrize(
    ("lattice", "self_energy"), [(BETHE, "rpa"), (Lattice.bethe(24, 0.8), "ipt")]
)
def test_a_start_from_a_propagation_continues_it(lattice, self_energy, tmp_path):
    """The ramp is still within the window, and the second part is itself resumed."""
    options = {**SHORT, "self_energy": self_energy}
    whole = run(lattice, 140, tmp_path / "whole", **options, **RAMP)
    run(lattice, 110, tmp_path / "first", **options, **RAMP)
    second = Simulation(lattice, start_from=tmp_path / "first", **MODEL, **options)
    second.run(10, tmp_path / "second", quiet=True)
    results = second.resume(tmp_path / "second", steps=30, quiet=True)
    assert largest(results.occupation - whole.occupation[110:]) < 1e-13
    assert largest(results.total_energy - whole.total_energy[110:]) < 1e-13


@pytest.mark.slow
def test_another_step_memory_or_order_gives_the_same_physics(tmp_path):
    lattice, time = Lattice.chain(8, 0.6), {"h": 0.02, "memory": 300}
    run(lattice, 320, tmp_path / "first", U_initial=3.2, ramp_time=6.0, **time)

    def continued(**changes):
        options = {**time, **changes, "start": tmp_path / "first"}
        return run(lattice, round(0.6 / options["h"]), None, **options).occupation

    same = continued()
    assert largest(same[-1] - same[0]) > 1e-4
    for other in [
        continued(h=0.015, memory=400),
        continued(h=0.03, memory=200),
        continued(memory=400),
        continued(memory=250, order=4),
    ]:
        assert largest(other[0] - same[0]) < 1e-14
        assert largest(other[-1] - same[-1]) < 1e-6


def test_a_short_or_unfinished_past_is_not_taken_silently(tmp_path):
    for steps in (30, 75):
        run(BETHE, steps, tmp_path / str(steps))
    with pytest.raises(InputError, match="past of only 30 of our steps"):
        run(BETHE, 5, None, start=tmp_path / "30")
    with pytest.warns(AccuracyWarning, match="past of only 75 of our steps"):
        occupation = run(BETHE, 40, None, start=tmp_path / "75").occupation
    assert largest(occupation - occupation[0]) < 1e-3
    with pytest.raises(negf.Stopped):
        Simulation(BETHE, **MODEL, **TIME).run(500, tmp_path / "stopped", walltime=0.01, quiet=True)
    with pytest.raises(InputError, match=r"only at step \d+ of 500"):
        run(BETHE, 5, None, start=tmp_path / "stopped")


@pytest.mark.slow
def test_pumps_share_one_start_though_they_merge_fewer_points(tmp_path):
    def pumped(center):
        return Lattice.square(
            6, 0.4, negf.GaussianPulse(0.5, 2.0, center, 0.25, direction=[1, 0.4])
        )

    ramp = {"U": 3.0, "U_initial": 3.6, "ramp_time": 1.0}
    relaxed = run(Lattice.square(6, 0.4), 260, tmp_path / "relaxed", **ramp)
    started = run(pumped(1.5), 80, tmp_path / "started", U=3.0, start=relaxed.directory)
    whole = run(pumped(1.5 + 7.8), 340, tmp_path / "whole", **ramp)
    assert started.occupation.shape[1] > relaxed.occupation.shape[1]
    assert largest(started.current) > 0.01
    assert largest(started.current - whole.current[260:]) < 1e-7
    with pytest.raises(InputError, match="told k-points apart"):
        run(Lattice.square(6, 0.4), 10, tmp_path / "plain", U=3.0, start=whole.directory)
    with pytest.raises(InputError, match="vector potential"):
        run(pumped(0.2), 10, tmp_path / "kicked", U=3.0, start=relaxed.directory)


@pytest.mark.slow
def test_from_the_command_line_on_any_number_of_ranks(data, tmp_path):
    model = ["model.U=2.3", "model.beta=0.9", "model.self_energy=second-born"]
    lattice = ["lattice.closure=k-sum", "lattice.points=16"]
    grid = ["grid.size=2048", "grid.h=0.06"]
    settings = [word for key in model + lattice + grid for word in ("--set", key)]
    hpcnegf("run", data / "inputs/steady-ipt.toml", "-o", tmp_path / "state", *settings, ranks=3)
    (tmp_path / "ramp.toml").write_text(
        'task = "propagate"\nlattice = {kind = "bethe", points = 16}\nstart = {from = "state"}\n'
        "model = {U = 2.0, beta = 0.9, ramp_time = 1.0}\n"
        "time = {h = 0.04, steps = 20, memory = 150}\n"
    )
    hpcnegf("run", tmp_path / "ramp.toml", "-o", tmp_path / "three", ranks=3)
    run_task(load_input(tmp_path / "ramp.toml"), tmp_path / "one")
    assert_same_run(tmp_path / "three", tmp_path / "one")
