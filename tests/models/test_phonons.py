import numpy as np
import pytest
from scipy.integrate import simpson

import hpcnegf as negf
from tests.ordered import AFM, PULSE, SC, assert_balanced, assert_same, both_schemes, run

COLUMNS = {
    "density": "density",
    "phonon_variance": "xx",
    "kinetic_energy": "e_kin",
    "interaction_energy": "e_corr",
    "phonon_energy": "e_ph",
}
NORMAL = {"mu": 0.3, "beta": 6.0}
REFERENCES = {
    "migdal": (0.9, negf.Phonon(0.8, 0.5, coupling_initial=0.35), NORMAL),
    "umigdal": (0.9, negf.Phonon(0.8, 0.5, coupling_initial=0.35, dressed=False), NORMAL),
    "nambu-gquench": (
        0.8,
        negf.Phonon(1.7, 0.88, coupling_initial=0.98),
        {"mu": 0.2, "beta": 20.0, "order": SC},
    ),
}
CLOSED = negf.Lattice.bethe_closed_form([0.3], 0.9)


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.parametrize("h", [None, pytest.param(0.04, marks=pytest.mark.slow)])
def test_nessis_holstein_quenches(data, name, h):
    expected = np.genfromtxt(data / f"reference/holstein-{name}.csv", delimiter=",", names=True)
    (hopping, phonon, model), end = REFERENCES[name], expected["t"][-1]
    lattice = negf.Lattice.bethe_closed_form(hopping=hopping)
    scheme = {"h": h} if h else {"accuracy": 1e-6}
    course = {"steps": round(end / h), "every": 5} if h else {"end": end, "interval": 0.2}
    found = negf.Simulation(lattice, U=0, phonon=phonon, **model, **scheme).run(
        **course, quiet=True
    )
    reference = {name: expected[column] for name, column in COLUMNS.items()}
    if "order" in model:
        reference["total_energy"] = expected["e_total"]
        reference["order_parameter"] = -expected["pair_re"] - 1j * expected["pair_im"]
    assert_same(found, reference, " ".join(reference), 2e-6)
    assert_balanced(found, 2e-6)


@both_schemes
@pytest.mark.parametrize(
    ("model", "dressed"),
    [
        ({"U": 1.1, "self_energy": "rpa"}, True),
        ({"U": -3.0, "order": SC}, False),
        pytest.param({"U": -3.0, "order": SC}, True, marks=pytest.mark.slow),
        pytest.param({"U": 3.6, "order": AFM}, True, marks=pytest.mark.slow),
    ],
)
def test_all_terms_together_keep_the_balance_and_the_density(scheme, model, dressed):
    found = run(
        negf.Lattice.chain(4, 0.9, PULSE),
        1.2,
        scheme,
        phonon=negf.Phonon(1.3, lambda t: 0.3 + 0.1 * np.sin(3 * t), dressed=dressed),
        phonon_bath=negf.PhononBath(0.3, 0.6, beta=9.0),
        U_initial=1.1 * model["U"],
        ramp_time=1.2,
        mu=-0.3,
        beta=6.5,
        **model,
    )
    assert_balanced(found, 1e-5)
    assert np.ptp(found.density) < 2e-6
    shares = found.kinetic_energy + found.interaction_energy + found.phonon_energy
    np.testing.assert_allclose(found.total_energy, shares, 0, 1e-12)


def test_the_double_occupancy_has_no_share_of_the_phonons():
    """By Hellmann and Feynman, dE = (d − n/2 + ¼) dU."""
    model = {"phonon": negf.Phonon(1.3, 0.5), "mu": 0.2, "beta": 3.0}
    found = run(CLOSED, 0.8, U=lambda t: 1.2 + 0.5 * t, **model)
    work = simpson(found.double_occupancy - found.density / 2 + 0.25, x=found.U)
    assert found.total_energy[-1] - found.total_energy[0] == pytest.approx(work, abs=3e-6)


@pytest.mark.slow
def test_a_bath_cools_to_its_own_temperature_at_a_fixed_density():
    model = {"U": 0.9, "filling": 0.8, "phonon_bath": negf.PhononBath(0.8, 0.7, beta=2.5)}
    found = negf.Simulation(CLOSED, beta=0.6, accuracy=1e-4, **model).run(end=40.0, quiet=True)
    cold = run(CLOSED, beta=2.5, **model)
    assert np.ptp(found.density) < 1e-4
    assert found.kinetic_energy[0] > cold.kinetic_energy[0] + 0.2
    for name in ("kinetic_energy", "double_occupancy", "phonon_bath_energy", "phonon_bath_power"):
        assert found[name][-1] == pytest.approx(cold[name][0], abs=3e-4)


def test_a_coupling_that_makes_the_first_guess_unstable_finds_the_stable_state():
    found = run(CLOSED, U=0, beta=10.0, phonon=negf.Phonon(0.6, 0.7))
    assert found.phonon_variance[0] > 2
    assert np.ptp(found.phonon_variance) < 1e-5


@pytest.mark.parametrize("scheme", ["panels", pytest.param("steps", marks=pytest.mark.slow)])
def test_a_resumed_run_is_the_uninterrupted_one(tmp_path, scheme):
    def model(rate=0.2):
        return {
            "order": SC,
            "U": -2.8,
            "beta": 6.0,
            "mu": 0.2,
            "hopping_factor": lambda t: 1 + 0.1 * t,
            "phonon": negf.Phonon(1.3, lambda t: 0.3 + rate * t),
        }

    settings, longer = (
        ({"h": 0.02}, {"steps": 30}) if scheme == "steps" else ({"accuracy": 1e-6}, {"end": 0.6})
    )
    whole = run(CLOSED, 0.6, scheme, **model())
    run(CLOSED, 0.3, scheme, {"directory": tmp_path}, **model())
    with pytest.raises(negf.InputError, match=r"g\(t\)"):
        negf.Simulation(CLOSED, **settings, **model(0.3)).resume(tmp_path, **longer, quiet=True)
    resumed = negf.Simulation(CLOSED, **settings, **model()).resume(tmp_path, **longer, quiet=True)
    names = "order_parameter phonon_energy total_energy absorbed_energy trust/energy_drift"
    assert_same(resumed, whole, names, 1e-13 if scheme == "steps" else 2e-6)


def test_a_phonon_that_would_be_displaced_is_refused():
    model = {"reservoir": negf.Reservoir(0.3, 4.0), "mu": 0.2}
    with pytest.raises(negf.InputError, match="a reservoir the density changes"):
        negf.Simulation(CLOSED, U=0, beta=2.0, phonon=negf.Phonon(1.3, 0.4), **model)


def test_a_pair_field_probes_doped_pairs_and_warns_once_it_displaces_their_phonon():
    def response(h):
        model = {"U": 0, "mu": 0.3, "beta": 12.0, "phonon": negf.Phonon(2.3, 1.3)}
        found = run(CLOSED, 0.6, order=SC, order_field=h, order_field_initial=0, **model)
        assert_balanced(found)
        return (found.order_parameter[-1] - found.order_parameter[0]) / h

    assert abs(weak := response(1e-3)) > 0.05
    with pytest.warns(negf.AccuracyWarning, match="displaces the phonon"):
        assert response(0.05) == pytest.approx(weak, rel=0.1)
