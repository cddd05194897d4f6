"""Stepping in memory."""

import signal
from itertools import islice

import h5py
import numpy as np
import pytest

import hpcnegf as negf
from tests.launching import shared

PULSE = negf.GaussianPulse(amplitude=0.6, frequency=2.0, center=1.2, width=0.4)
MODEL = {"U": 1.7, "beta": 1.5, "mu": 0.2}
FORMS = {
    "panels": ({"accuracy": 1e-4}, {"end": 3.0, "interval": 0.25}),
    "steps": ({"h": 0.05, "memory": 60}, {"steps": 20}),
}


def chain(self_energy="second-born", time=FORMS["panels"][0]):
    return negf.Simulation(negf.Lattice.chain(6, field=PULSE), self_energy, **MODEL, **time)


def energies(states):
    return [state.total_energy for state in states]


@pytest.fixture(scope="module")
def undisturbed():
    return energies(chain(Tripping()).evolve(end=3.0, interval=0.25))


class Tripping(negf.SelfEnergy):
    """Second Born with state, which calls `trip` once at a time after 1."""

    def __init__(self, trip=None):
        self.trip, self.set_ups = trip, 0

    def setup(self, system):
        self.chi, self.set_ups = system.window("chi", statistics=negf.BOSON), self.set_ups + 1

    def __call__(self, G, U):
        if self.trip and G.time is not None and np.max(G.time) > 1 and self.is_armed:
            trip, self.trip = self.trip, None
            trip()
        self.chi[G.step] = negf.particle_hole(G, G)
        return -negf.particle_particle(G, U * self.chi[G.step] * U)

    is_armed = False


@pytest.mark.parametrize("form", [pytest.param("panels", marks=pytest.mark.mpi), "steps"])
def test_the_states_are_the_rows_and_slices_of_a_run(form, tmp_path):
    time, plan = FORMS[form]
    simulation, directory = chain(time=time), shared(tmp_path)
    states = list(simulation.evolve(**plan))
    results = simulation.run(**plan, directory=directory, slices_every=1, quiet=True)
    for name in set(results.observables) - {"occupation_time"}:
        np.testing.assert_array_equal([getattr(state, name) for state in states], results[name])
    np.testing.assert_array_equal([s.energy_drift for s in states], results.trust.energy_drift)
    for n in 0, 3, len(states) - 1:
        with h5py.File(directory / f"slices/t{n}.h5", locking=False) as file:
            np.testing.assert_array_equal(states[n].G.lesser, file["G/les"])
            np.testing.assert_array_equal(states[n].sigma.retarded, file["S/ret"])
        assert negf.distance(2 * states[n].G, states[n].G + states[n].G) == 0
        assert states[n].G.time == pytest.approx(states[n].time)
        assert 2 * states[n].G.density_matrix().real == pytest.approx(states[n].density, abs=1e-4)


def test_occupations_that_only_follow_are_up_to_date():
    simulation = negf.Simulation(
        negf.Lattice.bethe_closed_form([-0.5, 0.3]), U=1.0, U_initial=0.0, beta=2.0, h=0.05
    )
    found = [state.occupation for state in simulation.evolve(21, every=3)]
    np.testing.assert_allclose(found, simulation.run(21, every=3, quiet=True).occupation, 0, 1e-13)


def test_it_writes_nothing_and_goes_on_after_a_break(undisturbed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulation = chain(Tripping())
    first = list(islice(simulation.evolve(end=3.0, interval=0.25), 5))
    assert repr(simulation.evolution) == "<Evolution: 5 of 13 states taken>"
    assert energies([*first, *simulation.evolution]) == undisturbed
    assert not list(simulation.evolution)
    assert not list(tmp_path.iterdir())


def interrupt():
    signal.raise_signal(signal.SIGINT)


def interrupt_at_once():
    raise KeyboardInterrupt


@pytest.mark.parametrize("trip", [interrupt, interrupt_at_once])
def test_an_interrupt_loses_no_state(trip, undisturbed):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    self_energy, states = Tripping(trip), []
    evolution = chain(self_energy).evolve(end=3.0, interval=0.25)
    states.append(next(evolution))
    self_energy.is_armed, set_ups = True, self_energy.set_ups
    with pytest.raises(KeyboardInterrupt):
        for state in evolution:
            states.append(state)
    assert len(states) < len(undisturbed)
    assert energies([*states, *evolution]) == undisturbed
    assert (self_energy.set_ups == set_ups) == (trip is interrupt), "only a hard one redoes work"
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_another_run_may_borrow_the_self_energy(undisturbed):
    self_energy = Tripping()
    evolution = chain(self_energy).evolve(end=3.0, interval=0.25)
    first = list(islice(evolution, 4))
    next(chain([self_energy, "mean-field"]).evolve(end=0.2))
    assert energies([*first, *evolution]) == undisturbed


def test_the_thermal_state_of_free_electrons():
    lattice = negf.Lattice.table([-0.7, 0.4], [0.25, 0.75])
    thermal = negf.Simulation(lattice, U=0, beta=3.0, mu=0.1).evolve(end=1).thermal
    x, tau = lattice.energies - 0.1, thermal.G.grid.tau[:, None]
    exact = -(np.exp(-x * tau) / (1 + np.exp(-3 * x))) @ lattice.weights
    np.testing.assert_allclose(thermal.G.matsubara[:, 0, 0], exact, 0, 1e-11)
    assert (thermal.time, thermal.mu) == (None, 0.1)


def test_doubts_come_with_the_end_and_can_be_asked_for_before():
    lattice = negf.Lattice.bethe_closed_form()
    simulation = negf.Simulation(lattice, U=2.0, U_initial=0.0, beta=20.0, h=0.05, memory=20)
    evolution = simulation.evolve(120)
    assert evolution.warnings == []
    list(islice(evolution, 100))
    assert "memory = 20" in evolution.warnings[0]
    with pytest.warns(negf.AccuracyWarning, match="memory = 20"):
        list(evolution)


def test_bad_times_are_refused_before_the_loop_and_bad_names_explained():
    with pytest.raises(negf.InputError, match="needs a step size"):
        chain().evolve(10)
    with pytest.raises(AttributeError, match="Did you mean 'total_energy'"):
        _ = next(chain().evolve(end=0.2)).total_energie


def test_an_interrupted_run_names_its_temporary_directory():
    self_energy = Tripping(interrupt)
    self_energy.is_armed = True
    with pytest.raises(negf.Stopped) as stop:
        chain(self_energy).run(end=3.0, quiet=True)
    (note,) = stop.value.__notes__
    assert negf.Results(note.split("'")[1]).status == "unfinished"
