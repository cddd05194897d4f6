"""Orders on lattices of hoppings, whose cell may have several sites."""

import numpy as np
import pytest

import hpcnegf as negf
from tests.ordered import AFM, PULSE, SC, assert_balanced, assert_same, gap, run

BOND = np.array([[0, 0], [-0.9, 0]])
DOUBLED = negf.TightBinding({(0,): BOND + BOND.T, (1,): BOND}, [[2.0]], [[0.0], [1.0]])
ORDERS = pytest.mark.parametrize(("order", "U"), [(AFM, 3.6), (SC, -3.4)])


@pytest.mark.parametrize(("order", "sign", "share"), [(AFM, 1, 2), (SC, -1, 1)])
def test_the_honeycomb_meets_the_gap_equation(order, sign, share):
    lattice, U, beta = negf.Lattice.honeycomb(4, 0.9), 3.3, 4.0
    found = run(lattice, self_energy="mean-field", order=order, U=sign * U, beta=beta)
    band = negf.Lattice.table(lattice.energies.ravel(), lattice.weights.repeat(2))
    np.testing.assert_allclose(found.order_parameter, share * gap(band, U, beta) / U, 0, 1e-6)
    np.testing.assert_allclose(found.occupation, 0.5, 0, 1e-6)
    assert found.to_xarray().occupation.shape == (3, 4, 4, 2)


@ORDERS
@pytest.mark.parametrize("scheme", ["panels", pytest.param("steps", marks=pytest.mark.slow)])
def test_a_chain_is_the_same_with_two_sites_in_its_cell(scheme, order, U):
    model = {"order": order, "U": U, "mu": -0.3, "beta": 5.0, "order_field": 0.05}
    single = run(negf.Lattice.chain(4, 0.9, PULSE), 0.8, scheme, **model)
    double = run(negf.Lattice.from_hoppings(DOUBLED, 2, PULSE), 0.8, scheme, **model)
    assert np.ptp(single.current) > 0.05
    assert_same(double, single, "order_parameter double_occupancy", 3e-6)
    per_cell = "density kinetic_energy total_energy order_field_energy current absorbed_energy"
    assert_same(double, {name: 2 * single[name] for name in per_cell.split()}, per_cell, 1e-5)


@pytest.mark.slow
@ORDERS
def test_a_pulse_on_a_doped_honeycomb_keeps_the_balance(order, U):
    lattice = negf.Lattice.honeycomb(2, 0.7, PULSE)
    found = run(lattice, 1.2, order=order, U=1.2 * U, mu=0.5, beta=6.0)
    assert abs(found.order_parameter[0]) > 0.1
    assert found.absorbed_energy.max() > 0.01
    assert_balanced(found, 1e-5)


@pytest.mark.filterwarnings("ignore:The order parameter is zero")
@pytest.mark.parametrize("order", [AFM, pytest.param(SC, marks=pytest.mark.slow)])
def test_above_the_transition_a_cell_with_unequal_sites_is_normal(order):
    hoppings = {(0,): BOND + BOND.T + np.diag([0.4, -0.1]), (1,): (0.7 + 2e-4j) * BOND}
    lattice = negf.Lattice.from_hoppings(
        negf.TightBinding(hoppings, [[2.0]], [[0], [0.8]]), 3, PULSE
    )
    model = {"U": 1.3, "mu": 0.3, "beta": 1.5, "phonon": negf.Phonon(1.3, 0.3), "end": 0.6}
    normal, ordered = (
        run(lattice, subtract_static=False, **model),
        run(lattice, order=order, **model),
    )
    assert_same(ordered, normal, "occupation current total_energy phonon_variance", 2e-6)


ONE_ATOM = {(0,): [[0, 0.3], [0.3, 0]], (1,): -np.eye(2)}


@pytest.mark.parametrize(
    ("hoppings", "model", "message"),
    [
        (ONE_ATOM, {"order": SC}, r"shells = \[\[1\], \[2\]\]"),
        (ONE_ATOM, {"order": AFM}, "orbitals 1 and 1 joins sites of the same"),
        (DOUBLED, {"order": SC, "self_energy": "ipt"}, "no diagrams"),
        (DOUBLED, {"order": AFM, "J": 0.2}, "each shell here has only one"),
        (DOUBLED, {"order": AFM, "shells": [[1]]}, "every single orbital"),
        ({(1,): [[1j]]}, {"order": SC}, "real hoppings"),
        (negf.TightBinding(ONE_ATOM, spinors=True), {"order": SC}, "not spinors"),
    ],
)
def test_what_is_not_defined_is_refused(hoppings, model, message):
    with pytest.raises(negf.InputError, match=message):
        negf.Simulation(negf.Lattice.from_hoppings(hoppings, 4), U=1.3, beta=2.0, **model)
