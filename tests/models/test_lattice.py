import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hpcnegf.errors import InputError
from hpcnegf.models.fields import DCField, Field, GaussianPulse
from hpcnegf.models.lattice import Lattice, traits_of

HYPERCUBIC = {1: Lattice.chain, 2: Lattice.square, 3: Lattice.cubic}


def pulse(direction=None):
    return GaussianPulse(0.8, 2.1, 1.5, 0.9, direction)


def warped(kx, ky):
    return -1.4 * (np.cos(kx) + np.cos(ky)) + 0.6 * np.cos(kx) * np.cos(ky)


def two_bands(k, t):
    mixing = (0.4 + 0.1 * t) * np.exp(1j * k)
    return [[np.cos(k), mixing], [np.conj(mixing), -0.3]]


def test_bethe_nodes_give_the_moments_of_the_semicircle():
    lattice = Lattice.bethe(7, hopping=0.7)
    moments = [lattice.weights @ lattice.energies**n for n in (0, 1, 2, 4, 6)]
    assert_allclose(moments, [1, 0, 0.7**2, 2 * 0.7**4, 5 * 0.7**6], atol=1e-14)
    assert (np.diff(lattice.energies) > 0).all()


def test_closed_form_has_no_weights_and_may_follow_nothing():
    assert set(traits_of(Lattice.bethe_closed_form([0.3, 0.3])).datasets()) == {"energies"}
    lattice = Lattice.bethe_closed_form(hopping=0.7)
    assert (lattice.count, traits_of(lattice).energy_scale) == (0, 1.4)
    assert lattice.hamiltonian(0.0).shape == (0, 1, 1)


@given(
    points=st.integers(1, 9),
    direction=st.lists(st.sampled_from([0, 1, -1, 0.5, 1.3]), min_size=1, max_size=3),
    t=st.floats(0, 3),
)
def test_merged_points_stand_for_the_full_grid(points, direction, t):
    lattice = HYPERCUBIC[len(direction)](points, 0.7, pulse(direction))
    k = lattice.momenta - lattice.field.vector_potential(t)
    energies = lattice.hamiltonian(t)[:, 0, 0]
    assert_allclose(energies[lattice.index], -1.4 * np.cos(k).sum(axis=1), atol=1e-14)
    occupation = 1 / (1 + np.exp(energies))
    current = (lattice.weights * occupation) @ lattice.velocity(t)[:, :, 0, 0]
    assert_allclose(current, occupation[lattice.index] @ (1.4 * np.sin(k)) / len(k), atol=1e-14)


@pytest.mark.parametrize(
    ("field", "count"),
    [
        (None, 33 * 34 // 2 - 16),
        (pulse(), 64 * 33),
        (pulse([1, 1]), 64 * 65 // 2 - 31),
        (pulse([1, -1]), 64 * 65 // 2 - 31),
        (pulse([1, 0.5]), 64 * 64),
        (Field(lambda t: [math.sin(t), math.cos(t)]), 64 * 64),
    ],
)
def test_every_symmetry_of_the_square_lattice_is_used(field, count):
    assert Lattice.square(64, field=field).count == count


def test_the_grid_is_in_c_order():
    assert_allclose(Lattice.square(3).momenta[:4] * 1.5 / np.pi, [[0, 0], [0, 1], [0, 2], [1, 0]])


def test_a_dispersion_gives_its_energies_and_mean_velocities():
    lattice = Lattice.from_dispersion(warped, 6, 2, pulse([1, 1]))
    kx, ky = (lattice.momenta - lattice.field.vector_potential(1.9)).T
    assert lattice.count <= 21
    assert_allclose(lattice.hamiltonian(1.9)[lattice.index, 0, 0], warped(kx, ky), atol=1e-14)
    exact = np.bincount(lattice.index, np.sin(kx) * (1.4 - 0.6 * np.cos(ky))) / 36
    velocity = lattice.velocity(1.9, range(4, 9))[:, 0, 0, 0]
    assert_allclose(lattice.weights[4:9] * velocity, exact[4:9], atol=1e-12)


def test_a_dispersion_may_take_only_numbers():
    lattice = Lattice.from_dispersion(lambda k: -2 * math.cos(k), 8, 1)
    assert_allclose(lattice.energies, Lattice.chain(8).energies, atol=1e-15)


@pytest.mark.parametrize(
    "lattice",
    [
        Lattice.square(4, field=pulse()),
        Lattice.from_dispersion(warped, 4, 2, pulse()),
        Lattice.from_hamiltonian(two_bands, [0.1, 0.9], field=pulse()),
    ],
)
def test_a_rank_may_have_no_points(lattice):
    nothing, d = range(lattice.count, lattice.count), lattice.size
    assert lattice.hamiltonian(0.3, nothing).shape == (0, d, d)
    assert lattice.velocity(0.3, nothing).shape == (0, lattice.momenta.shape[1], d, d)


def test_a_table_is_normalised_and_merged_in_its_own_order():
    lattice = Lattice.table([0.5, -1.2, 0.5, 0.1], [1, 2, 3, 2])
    assert_allclose(lattice.energies, [0.5, -1.2, 0.1])
    assert_allclose(lattice.weights, [0.5, 0.25, 0.25])
    assert lattice.index.tolist() == [0, 1, 0, 2]


def test_a_matrix_hamiltonian_follows_time_and_field():
    lattice = Lattice.from_hamiltonian(two_bands, [0.1, 0.9], [3, 1], DCField(0.3))
    assert_allclose(lattice.weights, [0.75, 0.25])
    assert_allclose(lattice.hamiltonian(2.0, range(1, 2))[0], two_bands(1.5, 2.0))
    assert_allclose(lattice.velocity(2.0)[1, 0, 0], [-np.sin(1.5), 0.6j * np.exp(1.5j)])


def test_a_non_hermitian_hamiltonian_is_refused_with_both_sides():
    with pytest.raises(InputError, match=r"(?s)k = 0.7, t = 0\) is not Hermitian.*H =.*H† ="):
        Lattice.from_hamiltonian(lambda k, t: [[0, k], [0, 0]], [0.0, 0.7])
    lattice = Lattice.from_hamiltonian(lambda k, t: [[0, t], [0, 0]], [0.7])
    with pytest.raises(ValueError, match=r"t = 0.5\) is not Hermitian"):
        lattice.hamiltonian(0.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Lattice.chain(0), "points = 0"),
        (lambda: Lattice.bethe(4.5), "points = 4.5"),
        (lambda: Lattice.bethe(4, hopping=math.nan), "hopping = nan"),
        (lambda: Lattice.chain(4, field=math.sin), r"Field\(A\)"),
        (lambda: Lattice.square(4, field=pulse([1, 1, 1])), "3 components.*2 dimensions"),
        (lambda: Lattice.table([1, 2], [1]), "1 weights for 2 energies"),
        (lambda: Lattice.table([1, 2], [2, -1]), "-1 is negative"),
        (lambda: Lattice.table([1, 2], [0, 0]), "All weights are 0"),
        (lambda: Lattice.from_dispersion(lambda k: 1j * k, 4, 1), "real numbers"),
        (lambda: Lattice.from_hamiltonian(lambda k, t: [1, 2], [0.3]), r"shape \(1, 2\)"),
        (lambda: Lattice.from_hamiltonian(lambda k, t: math.nan, [0.3]), "not finite"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_descriptions_tell_lattices_apart():
    lattices = [
        Lattice.bethe(4),
        Lattice.bethe(4, 0.7),
        Lattice.bethe_closed_form([0.1]),
        Lattice.chain(4),
        Lattice.square(4, field=pulse()),
        Lattice.square(4, field=pulse([0, 1])),
        Lattice.chain(4, field=Field(math.sin)),
        Lattice.chain(4, field=Field(math.tanh)),
        Lattice.table([1, 2], [1, 2]),
        Lattice.table([1, 2], [2, 1]),
        Lattice.from_dispersion(np.cos, 4, 1),
        Lattice.from_dispersion(np.sin, 4, 1),
        Lattice.from_hamiltonian(two_bands, [0.1, 0.9]),
        Lattice.from_hamiltonian(two_bands, [0.1, 0.9], [1, 2]),
    ]
    assert len({json.dumps(traits_of(lattice).describe()) for lattice in lattices}) == len(lattices)


@pytest.mark.parametrize("points", [range(0, 6, 2), range(3, 7), range(-2, 2), [0, 1]])
def test_points_that_are_no_run_of_the_lattice_are_refused(points):
    with pytest.raises(InputError, match=r"within range\(6\)"):
        Lattice.bethe(6).hamiltonian(0.0, points)
