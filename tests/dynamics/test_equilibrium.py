"""The thermal state: μ in a gap, the reach of the imaginary axis, stability and stopping."""

import itertools
import signal

import numpy as np
import pytest
from scipy.special import logsumexp

import hpcnegf as negf
from hpcnegf import steady
from hpcnegf.runs import stopping

LEVELS, WEIGHTS = np.array([-1.7, -1.4, -1.1, 1.3, 1.4, 2.3]), np.array([1, 3, 2, 0.5, 4, 1.5])
FORMS = {"steps": ({"h": 0.03}, {"steps": 8}), "panels": ({}, {"end": 0.24, "interval": 0.03})}


def run(lattice, *self_energy, form="steps", **model):
    time, plan = FORMS[form]
    return negf.Simulation(lattice, *self_energy, **time | model).run(quiet=True, **plan)


@pytest.mark.parametrize(("beta", "form"), [(14, "steps"), (40, "panels"), (300, "steps")])
def test_mu_in_a_gap_balances_electrons_and_holes(beta, form):
    holes = logsumexp(beta * LEVELS[:3], b=WEIGHTS[:3])
    electrons = logsumexp(-beta * LEVELS[3:], b=WEIGHTS[3:])
    lattice = negf.Lattice.table(LEVELS + 3.0, WEIGHTS)
    found = run(lattice, U=0.0, beta=beta, filling=1.0, form=form).mu
    assert found == pytest.approx(3.0 + (holes - electrons) / (2 * beta), abs=1e-6)


def test_mu_in_the_gap_of_an_interacting_insulator():
    lattice = negf.Lattice.table([-1.3, -0.7, 1.5, 2.1], [1, 2, 2, 1])
    assert run(lattice, U=0.8, beta=50, filling=1.0).mu == pytest.approx(0.4, abs=1e-6)


def test_a_filling_beside_that_of_a_gap_is_met():
    results = run(negf.Lattice.table(LEVELS, WEIGHTS), U=0.0, beta=40, filling=1 + 1e-7)
    assert results.density[0] == pytest.approx(1 + 1e-7, abs=1e-10)


def steady_insulator(weights):
    lattice = negf.Lattice.table([-1.3, -0.7, 1.5, 2.1], weights)
    bath = steady.Bath("constant", eta=0.02, beta=40.0)
    grid = steady.SteadyGrid(32768, 0.05)
    return steady.dmft(lattice, grid, U=0.0, beta=40.0, filling=1.0, bath=bath)


def test_a_steady_mu_in_a_gap_is_the_center_or_is_warned_of():
    assert steady_insulator([1, 2, 2, 1]).mu == pytest.approx(0.4, abs=1e-9)
    with pytest.warns(negf.AccuracyWarning, match="Give mu itself"):
        steady_insulator([1, 2, 1, 2])


class Bath(negf.SelfEnergy):
    def __init__(self, first=negf.MATSUBARA):
        self.first = first

    def setup(self, system):
        self.D = system.window("D", size=1, statistics=negf.BOSON)
        if self.first == "setup":
            negf.set_equilibrium(self.D, negf.Ohmic(0.5), negf.MATSUBARA)

    def __call__(self, G, U):
        negf.set_equilibrium(self.D, negf.Ohmic(0.5), G.step)
        return negf.second_born(G, U) + 0.25 * negf.particle_particle(G, self.D[G.step])


@pytest.mark.parametrize(("form", "first"), [("steps", "call"), ("panels", "setup")])
def test_the_imaginary_axis_widens_for_a_bath_of_the_self_energy(form, first):
    lattice, model = negf.Lattice.bethe_closed_form(), {"U": 1.0, "U_initial": 0.0, "beta": 4.0}
    uniform = run(lattice, Bath(), ntau=400, **model)
    found = run(lattice, Bath(first), form=form, **model)
    np.testing.assert_allclose(found.total_energy, uniform.total_energy, 0, 1e-5)


def test_a_large_mean_field_widens_the_axis_and_is_judged_against_the_step():
    class Raised(negf.SelfEnergy):
        def time_local(self, G, U):
            return 14.0

    with pytest.warns(negf.AccuracyWarning, match="with the mean field"):
        results = run(negf.Lattice.table([-0.3, 0.3], [1, 1]), Raised(), U=0.0, beta=0.4)
    assert results.density[0] == pytest.approx(sum(1 / (np.exp([5.48, 5.72]) + 1)), 1e-8)


def test_the_closed_form_without_levels_on_a_uniform_axis():
    lattice = negf.Lattice.bethe_closed_form()
    compact, uniform = (run(lattice, U=1.0, beta=4.0, ntau=ntau) for ntau in (None, 100))
    np.testing.assert_allclose(uniform.total_energy, compact.total_energy, 0, 1e-6)


@pytest.mark.parametrize(("level", "mu"), [(0.3, 0.5), (0.0, 0.0), ([[1, 2j], [-2j, 1]], 0.0)])
def test_free_bosons_at_or_below_mu_are_refused(level, mu):
    size = len(np.atleast_2d(level))
    G = negf.ContourFunction(negf.Grid(0.03, 2.0), 10, size=size, statistics=negf.BOSON)
    with pytest.raises(negf.InputError, match="condense"):
        negf.dyson(G, level, G.copy(), mu=mu)


@pytest.mark.slow
def test_bosons_that_their_self_energy_pulls_below_mu_are_warned_of():
    G = negf.ContourFunction(negf.Grid(0.03, 2.0), 10, statistics=negf.BOSON)
    sigma = G.copy()
    negf.set_free(sigma, 2.0)
    negf.dyson(G, 0.51, sigma)
    with pytest.warns(negf.AccuracyWarning, match="condense"):
        negf.dyson(G, 0.49, sigma)


def test_steady_bosons_below_mu_are_warned_of():
    grid = steady.SteadyGrid(4096, 0.1)
    bath = {"beta": 2.0, "statistics": negf.BOSON, "check": False}
    sigma = 0.5 * steady.equilibrium(grid, negf.Ohmic(0.5), **bath)
    with pytest.warns(negf.AccuracyWarning) as caught:
        steady.dyson(-1.3, sigma)
    assert any("condense" in str(one.message) for one in caught)


def test_the_rpa_beyond_its_instability_is_warned_of():
    grid, model = steady.SteadyGrid(2048, 0.04), {"beta": 3.0, "bias": 0.5, "self_energy": "rpa"}
    with pytest.warns(negf.AccuracyWarning, match=r"instability .* below 6\.1"):
        steady.anderson(grid, U=-8.0, **model)
    steady.anderson(grid, U=-5.0, **model)


@pytest.mark.parametrize("form", FORMS)
def test_a_signal_ends_a_thermal_state_that_goes_on(tmp_path, monkeypatch, form):
    monkeypatch.setattr(stopping, "_GRACE_SECONDS", 0.0)
    calls = itertools.count()

    def signalling(G, U):
        if next(calls) == 6:
            signal.raise_signal(signal.SIGTERM)
        return negf.second_born(G, U)

    time, plan = FORMS[form]
    simulation = negf.Simulation(negf.Lattice.bethe(4), signalling, U=1.3, beta=3.0, **time)
    with pytest.raises(negf.Stopped, match=r"in the thermal state \(SIGTERM"):
        simulation.run(directory=tmp_path, quiet=True, **plan)
    assert next(calls) == 7
    assert len(simulation.run(directory=tmp_path, resume=True, quiet=True, **plan).time) == 9
