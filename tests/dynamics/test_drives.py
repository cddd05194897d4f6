"""Drives that a step cannot follow, and observables that hold only for some models."""

import re
import warnings

import numpy as np
import pytest
from scipy.linalg import expm

import hpcnegf as negf

X, Z = np.array([[0, 1], [1, 0]]), np.diag([1.0, -1.0])
THERMAL = np.diag(1 / (np.exp([4, -4]) + 1))


def driven(drive, **time):
    lattice = negf.Lattice.from_hamiltonian(lambda k, t: 0.5 * Z + drive(t) * X, [0.0])
    return negf.Simulation(lattice, U=0.0, beta=8.0, **time)


def excited(strength, duration):
    u = expm(-1j * duration * (0.5 * Z + strength * X))
    return (u @ THERMAL @ u.conj().T)[0, 0].real


@pytest.mark.parametrize("start", [1.01, pytest.param(2.243, marks=pytest.mark.slow)])
def test_a_pulse_between_two_steps_is_warned_of_and_found_by_panels(start):
    def pulse(t):
        return 9.0 * (start <= t < start + 0.01)

    with pytest.warns(negf.AccuracyWarning):
        (doubt,) = driven(pulse, h=0.04).run(75, quiet=True).warnings
    assert re.match(r"H\(k, t\) jumps at .* Give `end`", doubt)
    found = driven(pulse).run(end=3.0, quiet=True).density_matrix[-1, 0, 0]
    assert found == pytest.approx(excited(9.0, 0.01), abs=1e-5)


def short(t):
    return 3.0 * np.exp(-(((t - 0.42) / 0.008) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        lambda **time: driven(short, **time),
        lambda **time: driven(lambda t: 0.01 * np.sin(2 * np.pi * t / 0.04), **time),
        lambda **time: negf.Simulation(
            negf.Lattice.bethe(3), U=lambda t: 0.8 + short(t), beta=2.0, **time
        ),
    ],
)
def test_the_step_that_is_advised_for_a_fast_drive_works(model):
    with pytest.warns(negf.AccuracyWarning):
        (doubt,) = model(h=0.04).run(15, quiet=True).warnings
    steps = int(0.6 / float(re.search(r"Take h = (\S+)", doubt)[1])) + 1
    fine, panels = model(h=0.6 / steps).run(steps, quiet=True), model().run(end=0.6, quiet=True)
    np.testing.assert_allclose(fine.occupation[-1], panels.occupation[-1], 0, 2e-5)


def test_a_band_that_outgrows_the_step_is_refused():
    with pytest.raises(negf.InputError, match=r"that H\(k, t\) reaches, 30"):
        driven(lambda t: 10 * t, h=0.04).run(75)


@pytest.mark.parametrize("size", [1.0, pytest.param(4.0, marks=pytest.mark.slow)])
def test_a_jump_of_the_hamiltonian_is_no_divergence(size):
    with pytest.warns(negf.AccuracyWarning, match=r"jumps at t = 0\.98,"):
        results = driven(lambda t: size * (t >= 0.98), h=0.04).run(50, quiet=True)
    assert results.density_matrix[-1, 0, 0] == pytest.approx(
        excited(size, 1.02), abs=2e-3 * size**2
    )


def test_a_jump_that_is_smoothed_over_twenty_steps_gives_no_warning():
    ramp = driven(lambda t: 2 * np.sin(np.pi / 2 * np.clip((t - 0.5) / 0.8, 0, 1)) ** 2, h=0.04)
    assert not ramp.run(50, quiet=True).warnings


@pytest.mark.parametrize("time", [{"h": 0.05}, pytest.param({}, marks=pytest.mark.slow)])
def test_the_current_is_absent_if_the_field_couples_in_other_ways(time):
    pulse = negf.GaussianPulse(amplitude=0.1, frequency=3.0, center=1.0, width=0.4)

    def run(dipole):
        def H(k, t):
            return (2 - np.cos(k)) * Z - dipole * pulse.electric_field(t)[0] * X + np.sin(k) * X

        lattice = negf.Lattice.from_hamiltonian(H, [0.4, 2.0, -1.3], field=pulse)
        plan = {"steps": 40} if time else {"end": 2.0, "interval": 0.05}
        return negf.Simulation(lattice, U=0.0, beta=5.0, **time).run(quiet=True, **plan)

    plain, coupled = run(0.0), run(0.7)
    work = np.trapezoid(plain.current[:, 0] * plain.electric_field[:, 0], plain.time)
    assert work == pytest.approx(plain.absorbed_energy[-1], 1e-2)
    assert "current" not in coupled
    assert coupled.peierls_current.shape == plain.current.shape


class Screened(negf.SelfEnergy):
    def setup(self, system):
        names = ("bare", "kernel", "chi")
        self.bare, self.kernel, self.chi = (system.window(n, statistics=negf.BOSON) for n in names)

    def __call__(self, G, U):
        self.bare[G.step] = bare = -negf.particle_hole(G, G)
        self.kernel[G.step] = -bare * U
        negf.vie2(self.chi, self.kernel, self.bare, G.step)
        return negf.particle_particle(G, U * self.chi[G.step] * U)


class Phonon(negf.SelfEnergy):
    is_conserving = True

    def setup(self, system):
        self.system = system
        self.D, self.Pi = (system.window(name, size=2, statistics=negf.BOSON) for name in "DP")

    def __call__(self, G, g):
        self.Pi[G.step] = -2 * g * negf.particle_hole(G, G) * g * [[1, 0], [0, 0]]
        negf.dyson(self.D, 0.8, self.Pi, G.step, metric=negf.PHONON_METRIC)
        return negf.particle_particle(G, g * self.D[G.step].element(0, 0) * g)

    def extra_energy(self, G, g):
        coupling = negf.convolution_density_matrix(self.system.sigma, self.system.G, G.step)
        return coupling.real.item() + 0.4 * self.D[G.step].density_matrix().trace().real


def hubbard(self_energy, **model):
    model = {"U": 0.6, "beta": 2.0, "mu": 0.2, "h": 0.04, **model}
    return negf.Simulation(negf.Lattice.bethe(3), self_energy, **model).run(30, quiet=True)


def test_the_double_occupancy_is_there_only_for_the_hubbard_model():
    np.testing.assert_allclose(hubbard(Screened).double_occupancy, hubbard("rpa").double_occupancy)
    for other in (Phonon, lambda G, U: U * G * U, lambda G, U: negf.second_born(G, U) + 0.01 * G):
        assert "double_occupancy" not in hubbard(other)


def test_the_work_of_a_ramp_is_not_guessed_for_a_self_energy_with_its_own_energy():
    with warnings.catch_warnings(action="error"):
        results = hubbard(Phonon, hartree=False, U_initial=0.3, ramp_time=1.0)
    assert np.isnan(results.trust.energy_drift).all()
