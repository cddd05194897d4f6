"""The NCA against results of other programs, and against exact limits."""

import numpy as np
import pytest

import hpcnegf as negf
from tests import mott
from tests.mott import AFM, BETHE, first_state, hermitian, hopping, jordan_wigner, run

PARAMAGNET = {"U_initial": 6.0, "U": 4.5, "beta": 4.0}
ANTIFERROMAGNET = {"U_initial": 4.0, "U": 7.0, "beta": 10.0, **AFM}


def table(data, name):
    return np.genfromtxt(data / f"reference/nca-{name}.csv", delimiter=",", names=True)


@pytest.mark.parametrize(
    ("name", "lattice", "model"),
    [
        ("paramagnet", BETHE, PARAMAGNET),
        ("paramagnet", negf.Lattice.bethe(12), PARAMAGNET),
        ("antiferromagnet", BETHE, ANTIFERROMAGNET),
        pytest.param(
            "antiferromagnet", negf.Lattice.bethe(24), ANTIFERROMAGNET, marks=pytest.mark.slow
        ),
    ],
)
def test_quenches(data, name, lattice, model):
    results, expected = run(lattice, 6.0, accuracy=1e-6, **model), table(data, name)
    for column in expected.dtype.names:
        found = results[{"t": "time", "magnetisation": "order_parameter"}.get(column, column)]
        np.testing.assert_allclose(found, expected[column], 0, 2e-7, err_msg=column)


def test_thermal_states(data):
    for row in table(data, "equilibrium"):
        state = first_state(U=row["U"], mu=row["mu"], beta=row["beta"])
        for name in ("double_occupancy", "kinetic_energy", "total_energy", "density"):
            assert getattr(state, name) == pytest.approx(row[name], abs=1e-9), row


def test_the_quench_that_nqist_has_published():
    d = run(end=6.0, U_initial=3.0, U=3.5, beta=5.0, accuracy=1e-6).double_occupancy
    assert d[[2, 5, 60]] == pytest.approx([0.0647926, 0.0564295, 0.0522536], abs=2e-7)


def test_the_neel_temperature():
    below = first_state(U=6.0, beta=1 / 0.147, **AFM).order_parameter
    above = first_state(U=6.0, beta=1 / 0.152, **AFM).order_parameter
    assert below > 0.1 and abs(above) < 1e-7


@pytest.mark.parametrize(
    "model",
    [
        {"U": 10.0},
        {"U": 6.0, **AFM},
        pytest.param({"U": 6.0, "mu": -1.8}, marks=pytest.mark.slow),
        pytest.param({"U": 3.0}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_cold_state_is_found_and_stays(model):
    with np.errstate(over="raise", invalid="raise"):
        results = run(end=0.5, beta=200.0, **model)
    probabilities = results.state_probabilities
    assert probabilities.min() > 0 and np.ptp(probabilities, axis=0).max() < 1e-6
    assert np.ptp(results.total_energy) < 1e-6
    if model["U"] == 10:  # second order in the hopping
        assert results.double_occupancy[0] == pytest.approx(1 / (2 * 10**2), rel=1e-3)


def test_an_atom_is_exact():
    U, mu, beta = 2.5, 0.3, 2.0
    simulation = negf.Simulation(negf.Lattice.chain(2, 0.0), "nca", U=U, mu=mu, beta=beta)
    *_, state = simulation.evolve(end=2.0, interval=0.1)
    weights = np.exp(-beta * np.array([U / 4, -U / 4 - mu, -U / 4 - mu, U / 4 - 2 * mu]))
    empty, single, _, double = probabilities = weights / weights.sum()
    assert state.state_probabilities == pytest.approx(probabilities, abs=1e-9)
    lower, upper = (np.exp(-1j * x * np.linspace(0, 2, 21)) for x in (-U / 2 - mu, U / 2 - mu))
    lesser, greater = 1j * (single * lower + double * upper), -1j * (empty * lower + single * upper)
    assert state.G.lesser.ravel() == pytest.approx(lesser, abs=1e-7)
    assert state.G.greater.ravel() == pytest.approx(greater, abs=1e-7)


@pytest.mark.parametrize(
    ("orbitals", "spin"), [(1, "both"), pytest.param(2, "equal", marks=pytest.mark.slow)]
)
def test_the_error_in_a_dimer_falls_as_the_fourth_power_of_the_hopping(orbitals, spin):
    """H_k = h ± T are the two k of a dimer. Its U is quenched, and a term of the user's too."""
    rng, mu, beta, (before, after) = np.random.default_rng(1), 0.2, 1.5, (2.0, 3.0)
    h, T, kick = (np.kron(np.eye(orbitals), hermitian(rng, 2)) for _ in range(3))
    sites = jordan_wigner(4 * orbitals).reshape(2, 2 * orbitals, *[16**orbitals] * 2)
    ours = negf.FockSpace(orbitals).c.reshape(2 * orbitals, *[4**orbitals] * 2)

    def step(t):
        return float(t > 0)

    def exact(V, times):
        between = hopping(V * T, *sites) + hopping(V * T, *sites[::-1])
        H = [
            between
            + sum(
                mott.kanamori(c.reshape(2, orbitals, *c.shape[1:]), U, 0.2 * U)
                + hopping(h + f * kick - mu * np.eye(len(h)), c, c)
                for c in sites
            )
            for U, f in ((before, 0), (after, 1))
        ]
        rho = mott.quenched(*H, beta, times)
        by_state = np.einsum("tii->ti", rho).real.reshape(len(rho), -1, 4**orbitals)
        energy = between / 2 + hopping(h, sites[0], sites[0])
        own = hopping(kick, sites[0], sites[0])
        return [by_state.sum(axis=1), mott.means(energy, rho), mott.means(own, rho)]

    def errors(V):
        lattice = negf.Lattice.from_hamiltonian(lambda k, t: (h + k * V * T)[:2, :2], [-1.0, 1.0])
        own = hopping(kick, ours, ours)
        nca = negf.NCA(drives=[(step, own)], operators={"kick": own})
        model = {"U_initial": before, "U": after, "mu": mu, "beta": beta, "spin": spin}
        model |= {"J": 0.2 * after} if orbitals > 1 else {}
        results = run(lattice, 1.0, nca, accuracy=1e-8, **model)
        found = results.state_probabilities, results.kinetic_energy, results.local_kick
        return np.array(
            [np.abs(x - y).max() for x, y in zip(found, exact(V, results.time), strict=True)]
        )

    large, small = errors(0.2), errors(0.1)
    assert np.log2(large / small) == pytest.approx(4, abs=0.15)
    assert small.max() < 1e-4
