"""Peierls phases and dipoles: against a plain integration, and by their invariances."""

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson

import hpcnegf as negf
from tests.crystals import Plain, changed, graphene, grid, in_laboratory, random_crystal, silicon

PULSE = negf.LaserPulse(2.5, 0.7, 0.8, 1.5, polarisation="circular", units="natural")
SHAPE = (2, 3)
SCHEMES = {
    "chosen": ({"accuracy": 1e-7}, {"end": 3.0, "interval": 0.02}),
    "history": ({"accuracy": 1e-7, "memory_time": np.inf}, {"end": 3.0, "interval": 0.02}),
    "steps": ({"h": 0.02}, {"steps": 150}),
}


def run(model, scheme="chosen", self_energy="second-born", shape=SHAPE, **options):
    settings, plan = SCHEMES[scheme]
    lattice = negf.Lattice.from_hoppings(model, shape, PULSE)
    options = {"U": 0.0, "beta": 3.0, "mu": 0.15} | settings | options
    return negf.Simulation(lattice, self_energy, **options).run(**plan, quiet=True)


def work_of_the_field(r):
    return cumulative_simpson((r.current * r.electric_field).sum(axis=1), x=r.time, initial=0)


@pytest.mark.parametrize("scheme", ["chosen", pytest.param("history", marks=pytest.mark.slow)])
def test_free_electrons_follow_a_plain_integration(scheme):
    model = random_crystal(1, dipoles=0.1)
    r = run(model, scheme)
    plain = Plain(model, grid(*SHAPE), PULSE.vector_potential, PULSE.electric_field)
    rho = plain.density_matrices(r.time, 3.0, 0.15)
    assert r.occupation[:, r.lattice.index] == pytest.approx(
        np.einsum("tkaa->tka", rho).real, abs=1e-7
    )
    bands = np.array([plain.hamiltonian(t, with_dipoles=False) for t in r.time])
    energy = 2 * np.einsum("tkab,tkba->t", bands, rho).real / len(rho[0])
    assert r.total_energy == pytest.approx(energy, abs=1e-7)
    assert work_of_the_field(r) == pytest.approx(energy - energy[0], abs=2e-6)


@pytest.mark.parametrize(
    ("scheme", "self_energy"),
    [
        ("chosen", "second-born"),
        ("chosen", "mean-field"),
        pytest.param("steps", "second-born", marks=pytest.mark.slow),
    ],
)
def test_the_full_current_accounts_for_the_energy(scheme, self_energy):
    model = random_crystal(2, dipoles=0.15, spread=0)
    r = run(model, scheme, self_energy, (2, 1), U=0.9, J=0.1)
    gained = r.total_energy - r.total_energy[0]
    assert gained[-1] > 0.02 and np.abs(r.dipole_energy).max() > 0.01
    assert work_of_the_field(r) == pytest.approx(gained, abs=3e-6)
    assert r.absorbed_energy == pytest.approx(gained, abs=3e-6)
    assert np.abs(r.trust.energy_drift).max() < 3e-6


def test_neither_the_origin_nor_the_choice_of_the_cell_matters():
    model = random_crystal(3, dipoles=0.1)
    one = run(model)
    # The second orbital is counted to the next cell, and then all are moved.
    step, positions = np.array([[0, 0], [1, 0]]), model.positions + np.array([7.3, -2.1])

    def recounted(terms):
        found = {}
        for R, values in terms.items():
            for a, b in np.ndindex(2, 2):
                cell = tuple((R + step[a] - step[b]).tolist())
                found.setdefault(cell, 0 * values)[..., a, b] = values[..., a, b]
        return found

    terms = {name: recounted(getattr(model, name)) for name in ("hoppings", "dipoles")}
    other = run(changed(model, positions=positions + step @ model.cell, **terms))
    for name in ("current", "total_energy", "occupation", "polarisation"):
        assert other[name] == pytest.approx(one[name], abs=2e-7)


def test_a_position_is_the_same_as_a_dipole_on_the_diagonal():
    """They are two gauges, but for the initial A."""
    model = random_crystal(4)
    late = negf.LaserPulse(2.5, 0.4, 0.8, 1.6, direction=[1, 2], units="natural")
    diagonal = {(0, 0): model.positions.T[:, None] * np.eye(2)}
    one, other = (
        negf.Simulation(
            negf.Lattice.from_hoppings(each, SHAPE, late), U=0, beta=3.0, accuracy=1e-7
        ).run(end=3.0, interval=0.1, quiet=True)
        for each in (model, changed(model, positions=None, dipoles=diagonal))
    )
    for name in ("current", "total_energy"):
        assert other[name] == pytest.approx(one[name], abs=2e-7)


def test_a_kick_is_refused_with_dipoles():
    with pytest.raises(negf.InputError, match="dipoles cannot follow"):
        negf.Lattice.from_hoppings(random_crystal(1, dipoles=0.1), 2, negf.Kick(0.1))


@pytest.mark.parametrize(
    ("model", "shape", "mu", "photon"),
    [(graphene(), (6, 6), 0.1, 1.5), (silicon(), (2, 2, 2), 0.6, 3.5)],
    ids=["graphene", "silicon"],
)
def test_a_pumped_material_meets_the_plain_integration(model, shape, mu, photon):
    pulse = negf.LaserPulse(photon, 1.5, 30.0, polarisation="circular")
    lattice = negf.Lattice.from_hoppings(model, shape, pulse)
    simulation = negf.Simulation(lattice, U=0, beta=30.0, mu=mu, units="eV-fs", accuracy=1e-6)
    r = simulation.run(end=7.0, interval=0.25, quiet=True)
    rho = in_laboratory(model, grid(*shape), pulse).density_matrices(r.time, 30.0, mu)
    expected = np.einsum("tkaa->tka", rho).real
    assert r.occupation[:, r.lattice.index] == pytest.approx(expected, abs=1e-6)
    assert r.absorbed_energy[-1] > 0.01
