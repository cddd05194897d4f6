"""The NCA under everything that can drive or damp a model."""

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson

import hpcnegf as negf
from tests.mott import AFM, BETHE, PULSE, first_state, run
from tests.ordered import assert_balanced, assert_same

LOCAL = "density double_occupancy kinetic_energy total_energy state_probabilities"
DOPING = negf.Reservoir(0.4, 4.0, center=[-3, 3], fermi_level=[-2, 2.5])
MODELS = {
    "doped quench": {"U_initial": 7.0, "filling": 0.9},
    "U(t)": {"U": lambda t: 6 + np.sin(3 * t), "mu": 0.5},
    "hopping(t)": {"hopping_factor": lambda t: 1 + 0.3 * np.sin(6 * t)},
    "reservoir": {"U_initial": 4.0, "mu": 1.0, "reservoir": negf.Reservoir(0.5, 8.0)},
    "two reservoirs": {"reservoir": DOPING},
    "phonon bath": {"U_initial": 4.0, "phonon_bath": negf.PhononBath(0.5, 1.0)},
    "phonon": {"U_initial": 4.0, "phonon": negf.Phonon(1.0, 0.5, dressed=False)},
    "staggered field": {"order_field": lambda t: np.sin(2 * t), "U": 4.0, "beta": 7.0, **AFM},
}
SLOW = "phonon", "staggered field", "two reservoirs"


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x in SLOW)) for x in MODELS]
)
def test_the_books_balance_and_a_sum_over_k_gives_the_closed_form(name):
    model = {"U": 6.0, "beta": 3.0} | MODELS[name]
    closed, summed = (run(lattice, 1.2, **model) for lattice in (BETHE, negf.Lattice.bethe(16)))
    assert np.ptp(closed.double_occupancy) > 1e-4
    assert_balanced(closed)
    assert_same(closed, summed, LOCAL, 3e-6)
    probabilities = closed.state_probabilities
    assert probabilities.sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert probabilities @ [0, 1, 1, 2] == pytest.approx(closed.density, abs=1e-6)
    assert closed.density[0] == pytest.approx(model.get("filling", closed.density[0]), abs=1e-6)


@pytest.mark.parametrize("model", [{"beta": 3.0, "mu": 1.5}, {"beta": 8.0, **AFM}], ids=str)
def test_a_pulse_does_the_work_of_its_current(model):
    lattice = negf.Lattice.chain(8, field=PULSE)
    results = run(lattice, 2.0, U=7.0, output={"interval": 0.01}, **model)
    work = cumulative_simpson((results.current * results.electric_field)[:, 0], dx=0.01, initial=0)
    assert work[-1] > 0.1
    assert results.total_energy - results.total_energy[0] == pytest.approx(work, abs=2e-5)
    assert results.density == pytest.approx(results.density[0], abs=1e-6)
    # The G_k add up to the G of the site.
    n_k = results.occupation[:, results.lattice.index]
    assert 2 * n_k.mean(axis=1) == pytest.approx(results.density, abs=1e-6)
    band = -2 * np.cos(results.lattice.momenta[:, 0] - results.vector_potential)
    assert 2 * (band * n_k).mean(axis=1) == pytest.approx(results.kinetic_energy, abs=1e-6)


def test_the_levels_that_follow_a_closed_form_are_those_of_a_sum():
    model, summed = {"U_initial": 4.0, "U": 6.0, "beta": 3.0, "mu": 0.7}, negf.Lattice.bethe(12)
    following = negf.Lattice.bethe_closed_form(energies=summed.energies)
    assert_same(run(following, **model), run(summed, **model), "occupation", 2e-6)


def test_the_zero_of_energy_does_not_matter():
    def shifted(zero):
        lattice = negf.Lattice.from_dispersion(lambda k: zero - 2 * np.cos(k), 6, 1, field=PULSE)
        return run(lattice, 1.0, U=7.0, beta=2.0, mu=zero + 1.0)

    assert_same(shifted(0.0), shifted(3.0), "occupation current state_probabilities", 2e-6)


@pytest.mark.filterwarnings("ignore:A.ω, t. has ripples", "ignore:The pump overlaps")
def test_photoemission_sees_the_lower_hubbard_band_on_the_lattice_and_on_a_path():
    lattice = negf.Lattice.from_hoppings({(1,): -1.0, (-1,): -1.0, (0,): 0.5}, 8, field=PULSE)
    probe = {"every": 4, "omega": (-16, 16, 65), "probe_width": 0.25}
    on_path = {"path": [[0.0], [0.5]], "path_points": 5, "momentum": "canonical"}
    whole, path = (
        run(lattice, 2.5, U=8.0, beta=2.0, mu=0.5, output={"spectra": negf.Spectra(**x)}).spectra
        for x in (probe, probe | on_path)
    )
    assert path.path.intensity == pytest.approx(whole.photoemission[:, :5], abs=2e-6)
    assert whole.omega[whole.photoemission[0].mean(axis=0).argmax()] == pytest.approx(-4, abs=1)


def test_a_doped_antiferromagnet_holds_its_filling():
    state = first_state(U=6.0, beta=12.0, filling=0.98, **AFM)
    _, up, down, _ = state.state_probabilities
    assert state.density == pytest.approx(0.98, abs=1e-7)
    assert up - down == pytest.approx(state.order_parameter, abs=1e-7) and 0.7 < up - down < 0.9


def test_an_orbital_without_any_coupling_leaves_the_other_alone():
    lattice = negf.Lattice.from_hamiltonian(lambda k, t: np.diag([k, 0.3]), [-1.0, 1.0])
    model = {"U_initial": 4.0, "U": 5.0, "beta": 2.0, "end": 0.6}
    both = run(lattice, **model).state_probabilities.reshape(-1, 2, 2, 2, 2)
    one = run(negf.Lattice.from_hamiltonian(lambda k, t: [[k]], [-1.0, 1.0]), **model)
    assert both.sum(axis=(1, 3)).reshape(-1, 4) == pytest.approx(one.state_probabilities, abs=2e-6)


def test_hunds_coupling_makes_a_triplet_and_conserves_energy():
    space, lattice = negf.FockSpace(2), negf.Lattice.from_hamiltonian(_two_bands, [-1.0, 0.0, 1.0])
    raising, S_z = (
        (space.c[0].swapaxes(1, 2) @ space.c[1]).sum(0),
        (space.n[0] - space.n[1]).sum(0) / 2,
    )
    nca = negf.NCA(operators={"spin": raising.T @ raising + S_z @ S_z + S_z})
    results = run(lattice, 0.6, nca, U_initial=8.0, U=6.0, J=1.5, beta=3.0)
    assert results.local_spin[0] == pytest.approx(2, abs=0.03)
    assert np.ptp(results.local_spin) > 1e-3 and np.ptp(results.total_energy) < 3e-6
    assert results.density == pytest.approx(2, abs=1e-6)


def test_all_bonds_of_a_honeycomb_lattice_count_alike():
    """It has the Bethe lattice's energy, up to fourth order in the hopping."""
    model, bethe = {"U": 30.0, "beta": 1.0}, negf.Lattice.bethe_closed_form(hopping=3**0.5)
    cell, site = first_state(negf.Lattice.honeycomb(3), **model), first_state(bethe, **model)
    assert cell.kinetic_energy == pytest.approx(2 * site.kinetic_energy, rel=0.01)
    assert cell.double_occupancy == pytest.approx(site.double_occupancy, rel=0.015)


def test_laboratory_units():
    lattice, model = negf.Lattice.chain(4, 0.3), {"U_initial": 2.5, "U": 2.0, "beta": 10.0}
    nca, hbar = negf.NCA(0.2 * negf.FockSpace().n.sum(axis=(0, 1))), 0.6582119569509066
    in_fs = run(lattice, 2 * hbar, nca, {"interval": hbar}, units="eV-fs", **model)
    assert_same(in_fs, run(lattice, 2.0, nca, {"interval": 1.0}, **model), LOCAL, 2e-6)


@pytest.mark.slow
def test_the_error_estimate_shows_what_a_short_memory_does_to_the_order():
    model = {"end": 50.0, "U_initial": 4.0, "U": 7.0, "beta": 10.0, "accuracy": 1e-3, **AFM}
    exact, chosen = run(**model | {"accuracy": 1e-4}, memory_time=np.inf), run(**model)
    with pytest.warns(negf.AccuracyWarning, match="memory_time = 20 cuts it off"):
        short = run(**model, memory_time=20.0)
    errors = [np.abs(x.order_parameter - exact.order_parameter).max() for x in (short, chosen)]
    assert np.abs(short.trust.density_drift).max() < 1e-4 < 1e-3 < errors[0]
    assert errors[0] < short.trust.error_estimate.max()
    assert errors[1] < chosen.trust.error_estimate.max() < 1e-3
    assert 30 < chosen.trust.memory_time.max() < 49


@pytest.mark.slow
def test_a_paramagnet_meets_its_accuracy_with_a_short_memory():
    model = {"end": 60.0, "U_initial": 6.0, "U": 4.5, "beta": 4.0}
    exact, chosen = run(**model, memory_time=np.inf), run(**model, accuracy=1e-3)
    assert chosen.trust.memory_time.max() < 35
    assert_same(exact, chosen, LOCAL, min(chosen.trust.error_estimate.max(), 1e-3))


def _two_bands(k, t):
    return np.diag([k, 0.5 * k])
