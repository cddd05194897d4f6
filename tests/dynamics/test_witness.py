"""A run goes on only with functions and objects that compute what they did before."""

import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf import steady

BETHE = negf.Lattice.bethe(3)


def bump(t, center=0.2, width=0.15):
    return np.sin(np.pi * np.clip((t - center) / (4 * width) + 0.25, 0, 1)) ** 4


def pumped(x, where=lambda k: 1.0):
    def H(k, t):
        return [[-np.cos(k), 0.2 * x * where(k) * bump(t)], [0.2 * x * where(k) * bump(t), 0.9]]

    return {"lattice": negf.Lattice.from_hamiltonian(H, np.arange(7.0))}


def between_the_points(x):
    def band(k):
        return -np.cos(k) + 0.1 * x * np.sin(3 * k) ** 2

    return {"lattice": negf.Lattice.from_dispersion(band, 3, 1, negf.DCField(0.3))}


class Pulsed(negf.SelfEnergy):
    def __init__(self, height):
        self.height = height

    def time_local(self, G, U):
        return 0.2 * self.height * bump(G.time or 0.0)


class Seeded(negf.SelfEnergy):
    def __init__(self, seed):
        self.seed = seed


class Bath(negf.SelfEnergy):
    def __init__(self, frequency=0.8, later=1.0):
        self.frequency, self.later = frequency, later

    def setup(self, system):
        self.D = system.window("D", statistics=negf.BOSON)
        self.g = negf.TimeFunction(system.grid, lambda t: 0.3 + 0.1 * self.later * t)

    def __call__(self, G, U):
        negf.set_phonon(self.D, self.frequency, G.step)
        return self.g * negf.particle_particle(G, self.D[G.step]) * self.g


MODELS = {
    "H(t)": pumped,
    "H(t) at one k": lambda x: pumped(x, lambda k: k == 2),
    "dispersion": between_the_points,
    "U(t)": lambda x: {"U": lambda t: 0.8 + 0.2 * x * bump(t)},
    "function": lambda x: {"self_energy": lambda G, U: x * negf.second_born(G, U), "U_initial": 0},
    "time-local": lambda x: {"self_energy": Pulsed(x)},
    "seed": lambda x: {"self_energy": Seeded(0.1 * x)},
    "state": lambda x: {"self_energy": Bath(frequency=0.8 * x)},
    "state, later": lambda x: {"self_energy": Bath(later=1 + 1000 * (x - 1))},
}
QUICK = ("dispersion", "U(t)", "time-local", "state")


@pytest.mark.parametrize(
    ("model", "on_panels"),
    [
        *((m, False) for m in QUICK),
        *(pytest.param(m, False, marks=pytest.mark.slow) for m in MODELS if m not in QUICK),
        *(pytest.param(m, True, marks=pytest.mark.slow) for m in ("H(t)", "U(t)", "state, later")),
    ],
)
def test_another_model_is_refused_and_the_same_one_goes_on(tmp_path, model, on_panels):
    def run(x, steps, directory):
        settings = {"lattice": BETHE, "U": 0.8, "beta": 2.0, **MODELS[model](x)}
        time = {"accuracy": 1e-6} if on_panels else {"h": 0.04}
        plan = {"end": 0.04 * steps, "interval": 0.04} if on_panels else {"steps": steps}
        simulation = negf.Simulation(**settings, **time)
        return simulation.run(directory=tmp_path / directory, resume=True, quiet=True, **plan)

    run(1.0, 20, "parts")
    with pytest.raises(negf.InputError, match="gives other values"):
        run(1.001, 24, "parts")
    parts, whole = run(1.0, 24, "parts"), run(1.0, 24, "whole")
    np.testing.assert_allclose(parts.total_energy, whole.total_energy, 0, 2e-6 * on_panels)


def test_a_steady_state_refuses_another_self_energy(tmp_path):
    def solve(x):
        lattice, grid = negf.Lattice.bethe_closed_form(), steady.SteadyGrid(512, 0.1)
        model = {"U": 2.0, "beta": 1.0, "self_energy": lambda G, U: x * negf.second_born(G, U)}
        return steady.dmft(lattice, grid, directory=tmp_path, resume=True, **model)

    assert solve(1.0).interaction_energy == solve(1.0).interaction_energy
    with pytest.raises(negf.InputError, match="gives other values"):
        solve(1.001)
