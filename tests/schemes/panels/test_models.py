"""Whole runs: every observable against the multistep scheme, and against NESSi."""

import math

import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf import Lattice
from hpcnegf.dynamics.loop import SelfEnergyError
from hpcnegf.inputs.tasks import load_input, run_task
from tests.schemes.panels.models import (
    FROM_FREE,
    PULSE,
    QUENCH,
    assert_agree,
    by_steps,
    from_driver,
    matrices,
    on_panels,
    slow,
)

TOLERANCE = 1e-6
IPT, RPA = {"self_energy": "ipt"}, {"self_energy": "rpa"}
BATH = {"reservoir": negf.Reservoir(coupling=0.5, bandwidth=6.0)}
COLD_BATH = {"reservoir": negf.Reservoir(coupling=0.5, bandwidth=6.0, beta=7.0)}
TIMES = np.linspace(0, 3, 61)
TABLE = negf.TabulatedField(TIMES, 0.4 * np.sin(TIMES) ** 2)
second_born = from_driver("own_self_energy", "second_born")


class PhononBath(negf.SelfEnergy):
    def setup(self, system):
        self.D = system.window("D", statistics=negf.BOSON)

    def __call__(self, G, g):
        self.fill(G.step)
        return negf.particle_particle(G, g * self.D[G.step] * g)

    def fill(self, step):
        negf.set_phonon(self.D, 0.9, step)


class DrivenBoson(PhononBath):
    def fill(self, step):
        negf.set_free(self.D, lambda t: 1.2 + 0.3 * np.sin(t), step)


class Convolution(negf.SelfEnergy):
    """Its conjugate is made late, from state that every call overwrites."""

    def setup(self, system):
        self.A, self.B = system.window("A"), system.window("B")

    def __call__(self, G, U):
        self.A[G.step], self.B[G.step] = G, 0.1 * G
        return U * negf.convolve(self.A, self.B, G.step, between=math.cos) * U


class SingleTimes(negf.SelfEnergy):
    """It fails for several times at once."""

    def setup(self, system):
        self.factor = system.function("factor")

    def __call__(self, G, U):
        self.factor[G.step] = G.density_matrix().real.item() + 0.2 * math.sin(G.time or 0)
        return second_born(G, U * self.factor)


class WrongForManyTimes(negf.SelfEnergy):
    """For several times at once it gives a wrong result, and no error."""

    def __call__(self, G, U):
        return (1 + 1e-3 * np.ndim(G.time)) * second_born(G, U)


def own(self_energy, **options):
    return {"self_energy": self_energy, "U_initial": 0.4, "U": 0.7, "beta": 4.0} | options


def migdal(**options):
    return own(from_driver("holstein", "Migdal")(0.8), hartree=False, **options)


def neel():
    band = Lattice.bethe(6)
    lattice = Lattice.from_hamiltonian(
        lambda e, t: [[0, e], [e, 0]], band.energies[:3], band.weights[:3]
    )
    Neel = from_driver("antiferromagnet", "Neel")
    return lattice, own(Neel(), U_initial=3.0, U=1.5, hartree=False, beta=10.0)


def dispersion(k):
    return 0.3 * np.cos(2 * k) - 1.6 * np.cos(k)


QUICK = {
    "closed form": (Lattice.bethe_closed_form([-0.7, 0.4], 0.8), QUENCH | IPT | COLD_BATH),
    "matrices": (matrices(PULSE), {"U_initial": 0.7, "U": 1.4, "beta": 3.0, "filling": 1.7}),
    "ipt": (Lattice.chain(4, field=negf.Kick(0.4)), QUENCH | IPT),
    "rpa": (Lattice.bethe(4), FROM_FREE | RPA | BATH),
    "ramp": (Lattice.cubic(2, 0.6, negf.DCField(0.5, [1, 0.3, 0])), FROM_FREE | {"ramp_time": 1.0}),
    "holstein": (Lattice.bethe(4), migdal(U_initial=0.0)),
    "antiferromagnet": neel(),
    "convolution": (Lattice.bethe(3), own(Convolution())),
    "single times": (Lattice.bethe(3), own(SingleTimes(), mu=0.2)),
}
MORE = {
    "bethe": (Lattice.bethe(5), QUENCH | {"self_energy": second_born}),
    "no G_k": (Lattice.bethe_closed_form(), QUENCH),
    "closed form from free": (Lattice.bethe_closed_form([0.3]), FROM_FREE | RPA),
    "square": (Lattice.square(3, 0.7, PULSE), QUENCH | RPA),
    "free": (Lattice.from_dispersion(dispersion, 4, 1, PULSE), {"U": 0.0, "beta": 3.0}),
    "tabulated field": (Lattice.from_dispersion(dispersion, 4, 1, TABLE), QUENCH),
    "table": (Lattice.table([-1, 0.2, 0.9], [1, 2, 1.5]), QUENCH | BATH),
    "attached bath": (Lattice.bethe(3), FROM_FREE | COLD_BATH),
    "matrices, rpa": (matrices(), QUENCH | RPA),
    "matrices, ipt": (matrices(), QUENCH | IPT),
    "matrices from free, ipt": (matrices(), FROM_FREE | IPT),
    "phonon bath": (Lattice.bethe_closed_form([0.3]), own(PhononBath())),
    "driven boson": (Lattice.bethe(3), own(DrivenBoson())),
    "wrong for many times": (Lattice.bethe(3), own(WrongForManyTimes())),
}


@pytest.mark.parametrize("name", [*QUICK, *slow(*MORE)])
def test_every_observable_is_that_of_the_multistep_scheme(tmp_path, name):
    model = (QUICK | MORE)[name]
    found = on_panels(tmp_path / "panels", *model, accuracy=TOLERANCE / 10)
    assert_agree(found, by_steps(tmp_path / "steps", *model, finer=10), TOLERANCE)
    assert len(found["trust/panel_edges"]) <= 8


def test_particles_and_energy_are_conserved_while_the_window_moves(tmp_path):
    found = on_panels(tmp_path, Lattice.bethe_closed_form([0.3]), QUENCH | {"U": 2.0}, 40.0, 1e-5)
    assert found["trust/memory_time"].max() < 25
    assert np.ptp(found["observables/kinetic_energy"]) > 0.1
    assert np.ptp(found["observables/total_energy"]) < 2e-5
    assert np.ptp(found["observables/density"]) < 2e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        (Lattice.bethe_closed_form([0.3]), migdal()),
        (Lattice.bethe_closed_form([0.3]), FROM_FREE | RPA),
        (Lattice.bethe(20), QUENCH | IPT),
        (Lattice.table([-1, 0.2, 0.9], [1, 2, 1.5]), QUENCH | BATH),
    ],
    ids=["holstein", "rpa", "ipt", "reservoir"],
)
def test_the_window_is_long_enough_for_every_kernel(tmp_path, model):
    lattice, options = model
    found = on_panels(tmp_path / "cut", lattice, options, 40.0, 1e-3)
    whole = on_panels(tmp_path / "whole", lattice, options | {"memory_time": math.inf}, 40.0, 1e-4)
    assert found["trust/memory_time"].max() < 35
    assert_agree(found, whole, 2e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*grid of k is coarse")
def test_a_pulse_on_the_square_lattice_is_as_in_nessi(data, tmp_path):
    run_task(load_input(data / "inputs/square-pulse.toml", []), tmp_path)
    reference = np.loadtxt(data / "reference/square-pulse.csv", delimiter=",", skiprows=1)
    results = negf.Results(tmp_path)
    occupation = results.occupation[1:, results["lattice/index"]]
    np.testing.assert_allclose(occupation, reference[:, 1:], rtol=0, atol=2e-6)


def test_state_that_was_filled_only_once_is_not_taken_for_zero(tmp_path):
    class FilledOnce(PhononBath):
        def setup(self, system):
            super().setup(system)
            negf.set_phonon(self.D, 0.9)

        def fill(self, step):
            pass

    with pytest.raises(SelfEnergyError, match=r"Fill it at `G\.step`"):
        on_panels(tmp_path, Lattice.bethe(3), own(FilledOnce()))


@pytest.mark.parametrize(
    ("self_energy", "message"),
    [
        (lambda G, U: U * second_born(G, negf.TimeFunction(G.grid, 0.5)) * 1j, "not Hermitian"),
        (lambda G, U: G * (0.0 if G.time is None else 1e-3 * G.step), "Take the time from"),
        (lambda G, U: G * (0.0 if G.time is None else G.grid.h), "has no `h`"),
    ],
)
def test_a_self_energy_that_cannot_run_on_panels_is_told_why(tmp_path, self_energy, message):
    with pytest.raises(SelfEnergyError, match=message):
        on_panels(tmp_path, Lattice.bethe(3), own(self_energy, U_initial=0.0), end=0.4)
