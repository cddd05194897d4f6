"""`start.from` with a run to a given accuracy at either end."""

import h5py
import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf import Lattice, Reservoir, Simulation, steady
from hpcnegf.analysis.forecast import forecast
from hpcnegf.arrays import largest
from hpcnegf.errors import AccuracyWarning, InputError
from hpcnegf.inputs.tasks import load_input, run_task
from tests.dynamics.test_start import BETHE, GRID, MODEL, two_orbitals
from tests.launching import assert_same_run, hpcnegf

ACCURACY = 1e-6
ORBITALS = Lattice.from_hamiltonian(two_orbitals, np.linspace(0, 2 * np.pi, 9)[1:])
SERIES = ("occupation", "kinetic_energy", "double_occupancy")

pytestmark = pytest.mark.filterwarnings("ignore:.*grid of k is coarse")


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def panels(lattice, end, directory=None, *, start=None, output=None, **model):
    simulation = Simulation(lattice, start_from=start, **{**MODEL, "accuracy": ACCURACY, **model})
    return simulation.run(end=end, interval=0.1, directory=directory, quiet=True, **output or {})


def steps(lattice, end, directory=None, *, start=None, h=0.025, **model):
    simulation = Simulation(lattice, start_from=start, h=h, **{**MODEL, **model})
    return simulation.run(round(end / h), directory, every=round(0.1 / h), quiet=True)


def gap(run, whole, series=SERIES):
    """To the last outputs of the whole run."""
    last = slice(-len(run.time), None)
    return max(largest(getattr(run, name) - getattr(whole, name)[last]) for name in series)


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    directory = tmp_path_factory.mktemp("state")
    steady.dmft(BETHE, GRID, **MODEL, directory=directory)
    return directory


@pytest.mark.parametrize(
    ("lattice", "options"),
    [
        (BETHE, {}),
        (BETHE, {"self_energy": "ipt"}),
        (BETHE, {"self_energy": "rpa", "U": 1.9}),
        (BETHE, {"reservoir": Reservoir(0.1, 20.0, beta=1.4)}),
        slow(Lattice.bethe(24, 0.8), {"self_energy": "ipt", "mu": 0, "filling": 0.8}),
        slow(ORBITALS, {"U": 2.9}),
    ],
    ids=["second-born", "ipt", "rpa", "reservoir", "ipt k-sum filling", "two orbitals"],
)
def test_a_steady_state_stays_steady(lattice, options, tmp_path):
    state = steady.dmft(lattice, GRID, **{**MODEL, **options}, directory=tmp_path / "state")
    run = panels(
        lattice,
        4,
        tmp_path / "run",
        start=tmp_path / "state",
        output={"slices_every": 40},
        **options,
    )
    assert largest(run.occupation - run.occupation[0]) < ACCURACY
    assert largest(run.density - state.density) < ACCURACY
    assert largest(run.interaction_energy - state.interaction_energy) < 2 * ACCURACY
    for n in (0, 40):
        with h5py.File(tmp_path / "run" / "slices" / f"t{n}.h5") as file:
            assert largest(file["G/les"][:60:3] - state.G.lesser[:100:5]) < 2 * ACCURACY


@pytest.mark.parametrize("change", [{}, {"ramp_time": 1.5}, {"memory_time": 12.0}])
def test_a_quench_of_a_steady_state_is_that_of_the_thermal_state(state, change):
    started = panels(BETHE, 4, start=state, U=3.1, **change)
    thermal = panels(BETHE, 4, U=3.1, U_initial=MODEL["U"], **change)
    assert largest(thermal.occupation - thermal.occupation[0]) > 1e-2
    assert gap(started, thermal) < 2 * ACCURACY


@pytest.mark.parametrize(
    ("lattice", "first_end", "options"),
    [
        slow(BETHE, 14.0, {"ramp_time": 13.8, "U": 2.9}),
        (BETHE, 0.7, {"reservoir": Reservoir(0.4, 6.0), "ramp_time": 0.5}),
        slow(Lattice.chain(6, 0.7), 1.3, {"self_energy": "ipt", "mu": 0, "filling": 0.8}),
        (Lattice.chain(6, 0.7), 1.3, {"U_initial": 0}),
        slow(ORBITALS, 0.9, {"ramp_time": 0.6}),
    ],
    ids=["cut off", "reservoir", "ipt k-sum filling", "free at first", "two orbitals"],
)
def test_a_continued_run_is_the_uninterrupted_one(lattice, first_end, options, tmp_path):
    """A short first part hands on its imaginary branch. The second hands on what it was given."""
    options = {"U_initial": 1.4, **options}
    whole = panels(lattice, first_end + 2.4, accuracy=ACCURACY / 30, **options)
    panels(lattice, first_end, tmp_path / "first", **options)
    later = options | {"U_initial": None, "ramp_time": 0}
    panels(lattice, 0.4, tmp_path / "second", start=tmp_path / "first", **later)
    third = panels(lattice, 2, start=tmp_path / "second", **later)
    assert largest(third.occupation - third.occupation[0]) > 10 * ACCURACY
    assert gap(third, whole) < 2 * ACCURACY


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Where memory")
@pytest.mark.parametrize(
    ("lattice", "options"),
    [(BETHE, {"self_energy": "rpa"}), (ORBITALS, {"U": 2.9})],
    ids=["rpa", "two orbitals"],
)
def test_the_schemes_continue_each_other(lattice, options, tmp_path):
    """The end of the ramp is still within the memory."""
    ramp = {"U_initial": 3.3, "ramp_time": 7.7, **options}
    whole = panels(lattice, 10, **ramp)
    steps(lattice, 8, tmp_path / "steps", **ramp)
    panels(lattice, 8, tmp_path / "panels", **ramp)
    on_panels = panels(lattice, 2, start=tmp_path / "steps", accuracy=1e-5, **options)
    in_steps = steps(lattice, 2, start=tmp_path / "panels", memory=280, **options)
    assert largest(on_panels.occupation - on_panels.occupation[0]) > 1e-4
    assert gap(on_panels, whole) < 1e-5
    assert gap(in_steps, whole) < 1e-5


def test_a_run_in_steps_from_free_electrons_is_a_whole_past_however_short(tmp_path):
    lattice = Lattice.chain(6, 0.7)
    steps(lattice, 1, tmp_path, h=0.0125, U_initial=0)
    whole = panels(lattice, 3, U_initial=0)
    assert gap(panels(lattice, 2, start=tmp_path), whole) < 2 * ACCURACY


def test_a_pump_after_the_start_tells_merged_points_apart(tmp_path):
    def pumped(center):
        return Lattice.square(
            4, 0.4, negf.GaussianPulse(0.5, 2.0, center, 0.25, direction=[1, 0.4])
        )

    relaxed = panels(Lattice.square(4, 0.4), 1, tmp_path, U_initial=3.0)
    started, whole = panels(pumped(1.5), 3, start=tmp_path), panels(pumped(2.5), 4, U_initial=3.0)
    assert started.occupation.shape[1] > relaxed.occupation.shape[1]
    assert largest(started.current) > 0.01
    assert largest(started.current - whole.current[10:]) < 2 * ACCURACY


def test_a_kick_at_the_start_is_exact_on_panels_and_warned_about_in_steps(tmp_path):
    steady.dmft(Lattice.chain(24, 0.7), GRID, **MODEL, directory=tmp_path)
    kicked = Lattice.chain(24, 0.7, negf.Kick(0.3))
    started, thermal = panels(kicked, 2, start=tmp_path), panels(kicked, 2)
    assert largest(started.current - thermal.current) < 2 * ACCURACY
    assert largest(started.absorbed_energy - thermal.absorbed_energy) < 2 * ACCURACY
    with pytest.warns(AccuracyWarning) as caught:
        steps(kicked, 0.2, start=tmp_path, memory=200)
    assert "A kick right after" in str(caught[0].message)


class WithState(negf.SelfEnergy):
    """Second Born, and a second level whose energy and coupling follow the density."""

    def setup(self, system):
        self.level, self.kernel = system.window("level"), system.window("kernel")
        self.coupling = system.function("coupling")

    def __call__(self, G, U):
        self.coupling[G.step] = 0.3 * G.density_matrix().real
        self.kernel[G.step] = 0.5 * G
        negf.dyson(self.level, self.coupling, self.kernel, G.step)
        return negf.second_born(G, U) + self.coupling * self.level[G.step] * self.coupling


def test_a_users_state_is_taken_over(tmp_path):
    whole = panels(BETHE, 2.5, U_initial=1.5, self_energy=WithState)
    panels(BETHE, 1, tmp_path, U_initial=1.5, self_energy=WithState)
    started = panels(BETHE, 1.5, start=tmp_path, self_energy=WithState)
    assert gap(started, whole, ["occupation", "total_energy"]) < 2 * ACCURACY


@pytest.mark.slow
def test_the_first_spectrum_already_has_the_whole_past(state):
    output = {"spectra": negf.Spectra(every=10, omega=(-5, 5, 41), probe_width=0.5)}
    started = panels(BETHE, 6, start=state, output=output, accuracy=1e-5)
    thermal = panels(BETHE, 30, output=output, accuracy=1e-5)
    for name in ("spectra/spectral", "spectra/occupied", "spectra/photoemission"):
        assert largest(started[name][0] - thermal[name][-1]) < 1e-5


@pytest.mark.slow
def test_check_counts_the_past(tmp_path):
    model = 'lattice = {kind = "bethe", points = 24}\nmodel = {U = 2.3, beta = 0.9}\n'
    first, second = tmp_path / "first.toml", tmp_path / "second.toml"
    first.write_text(f'task = "propagate"\n{model}time = {{end = 9, memory_time = inf}}\n')
    second.write_text(first.read_text().replace("end = 9", "end = 1") + 'start.from = "first"\n')
    for path in (first, second):
        run_task(load_input(path), path.with_suffix(""))
    expected = forecast(load_input(second), 1).need.checkpoint
    assert (tmp_path / "second/checkpoint.h5").stat().st_size == pytest.approx(expected, rel=0.4)


def test_a_short_or_unfinished_past_is_not_taken_silently(tmp_path):
    steps(BETHE, 1, tmp_path / "steps")
    with pytest.raises(InputError, match="past of only 1 in time"):
        panels(BETHE, 1, start=tmp_path / "steps")
    panels(BETHE, 1, tmp_path / "panels")
    with pytest.raises(InputError, match="past of only 40 of our steps"):
        steps(BETHE, 1, start=tmp_path / "panels", memory=200)
    with pytest.raises(negf.Stopped):
        panels(BETHE, 50, tmp_path / "stopped", output={"walltime": 0.01})
    with pytest.raises(InputError, match=r"only at t = [\d.]+ of 50"):
        panels(BETHE, 1, start=tmp_path / "stopped")


@pytest.mark.parametrize("source", ["steady", "panels"])
def test_a_started_run_resumes_with_the_same_bits(state, source, tmp_path):
    if source == "panels":
        state = panels(BETHE, 1.2, tmp_path / "first", U_initial=1.6, ramp_time=1.0).directory
    options = {"start": state, "U": 2.8, "ramp_time": 2.0}
    panels(BETHE, 5, tmp_path / "whole", **options)
    with pytest.raises(negf.Stopped):
        panels(BETHE, 5, tmp_path / "parts", output={"walltime": 0.01}, **options)
    panels(BETHE, 5, tmp_path / "parts", output={"resume": True}, **options)
    assert_same_run(tmp_path / "parts", tmp_path / "whole")


@pytest.mark.slow
def test_a_chain_of_starts_on_several_ranks(tmp_path):
    lattice = 'lattice = {kind = "bethe", points = 16}\n'
    model = "model = {U = %s, beta = 0.9, self_energy = 'second-born'}\n"
    (tmp_path / "0.toml").write_text(
        f'task = "steady-dmft"\n{lattice}{model % 2.3}grid = {{size = 2048, h = 0.06}}\n'
    )
    run_task(load_input(tmp_path / "0.toml"), tmp_path / "0-1")
    times = ["end = 2", "end = 1", "h = 0.04, steps = 10, memory = 150", "end = 1"]
    for n, time in enumerate(times, 1):
        (tmp_path / f"{n}.toml").write_text(
            f'task = "propagate"\n{lattice}{model % 2.6}start = {{from = "{n - 1}-1"}}\n'
            f"time = {{{time}}}\n"
        )
        run_task(load_input(tmp_path / f"{n}.toml"), tmp_path / f"{n}-1")
        hpcnegf("run", tmp_path / f"{n}.toml", "-o", tmp_path / f"{n}-3", ranks=3)
        assert_same_run(tmp_path / f"{n}-3", tmp_path / f"{n}-1", tolerance=1e-9)
