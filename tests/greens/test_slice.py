"""Slice arithmetic and the bubbles, against products on the whole contour."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcnegf as negf
from hpcnegf import BOSON, FERMION, MATSUBARA
from tests.two_time import random_complex, random_hermitian

GRID, STEP = negf.Grid(0.3, 1.4, ntau=4), 3
statistics = st.sampled_from([FERMION, BOSON])


class OnContour:
    """A(z, z′) = left · g(z, z′) · right for a free g, from its definition."""

    def __init__(self, rng, sign):
        self.sign, self.H = sign, random_hermitian(rng, 2) + 2.5 * np.eye(2)
        self.left, self.right = random_complex(rng, 2, 2, 2)

    def __call__(self, z, z_other, later):
        energies, vectors = np.linalg.eigh(self.H)
        n = 1 / (np.exp(GRID.beta * energies) - self.sign)
        levels = -1j * (later + self.sign * n) * np.exp(-1j * energies * (z - z_other))
        return self.left @ (vectors * levels) @ vectors.conj().T @ self.right

    def slice(self, step):
        g = negf.ContourFunction(GRID, STEP, size=2, statistics=self.sign)
        negf.set_free(g, self.H)
        return self.left * g[step] * self.right


def assert_is(made, function):
    """`made(step)` and its conjugate have the values of function(z, z′, z is later)."""
    t, earlier = STEP * GRID.h, GRID.h * np.arange(STEP, -1, -1)
    row, close = made(STEP), np.testing.assert_allclose
    close(row.lesser, [function(t, s, False) for s in earlier], atol=1e-11)
    close(row.greater, [function(t, s, True) for s in earlier], atol=1e-11)
    close(row.mixed, [function(t, -1j * tau, False) for tau in GRID.tau], atol=1e-11)
    close(row.conjugate.lesser, [-function(s, t, False).conj().T for s in earlier], atol=1e-11)
    expected = [-1j * function(-1j * tau, 0, True) for tau in GRID.tau]
    close(made(MATSUBARA).matsubara, expected, atol=1e-11)


@given(st.integers(0, 2**32), statistics, statistics)
def test_bubbles(seed, first, second):
    rng = np.random.default_rng(seed)
    A, B = OnContour(rng, first), OnContour(rng, second)
    assert_is(
        lambda n: negf.particle_hole(A.slice(n), B.slice(n)),
        lambda z, w, later: 1j * A(z, w, later) * B(w, z, not later).T,
    )
    assert_is(
        lambda n: negf.particle_particle(A.slice(n), B.slice(n)),
        lambda z, w, later: 1j * A(z, w, later) * B(z, w, later),
    )
    assert_is(
        lambda n: negf.particle_hole(A.slice(n).element(0, 1), B.slice(n).element(1, 0)),
        lambda z, w, later: 1j * A(z, w, later)[:1, 1:] * B(w, z, not later)[1:, :1],
    )
    assert negf.particle_hole(A.slice(0), B.slice(0)).statistics == first * second


@given(st.integers(0, 2**32), statistics)
def test_arithmetic_and_products_with_functions_of_time(seed, sign):
    rng = np.random.default_rng(seed)
    A, B, (a, b, c) = OnContour(rng, sign), OnContour(rng, sign), random_complex(rng, 3, 2, 2)
    f = negf.TimeFunction(GRID, lambda t: a + t * b, initial=c)

    def assert_products(step):
        return f * ((0.3 - 2j) * A.slice(step) - B.slice(step) / 4) * f.conjugate

    def on_real_branch(z, w, later):
        imaginary = np.iscomplexobj(z)
        left = c if imaginary else a + z * b
        right = c if imaginary or np.iscomplexobj(w) else a + w * b
        return left @ ((0.3 - 2j) * A(z, w, later) - B(z, w, later) / 4) @ right.conj().T

    assert_is(assert_products, on_real_branch)


def test_elements_reassemble_and_copy_between_sizes():
    A = OnContour(np.random.default_rng(0), FERMION).slice(STEP)
    swapped = negf.Slice.from_elements([[A.element(i, j) for j in (1, 0)] for i in (1, 0)])
    expected = A.element([1, 0], [1, 0])
    assert negf.distance(swapped, expected) == 0
    assert negf.distance(swapped.conjugate, expected.conjugate) == 0
    assert np.array_equal((A.element(0, 1) * np.eye(3)).lesser[:, 2, 2], A.lesser[:, 0, 1])


def test_one_element_is_replaced_and_a_slice_moves_to_another_step():
    A, B = (OnContour(np.random.default_rng(seed), BOSON).slice(STEP) for seed in (0, 1))
    changed = A.with_element(0, 1, B.element(1, 1)).at(9)
    rows = [[A.element(0, 0), B.element(1, 1)], [A.element(1, 0), A.element(1, 1)]]
    expected = negf.Slice.from_elements(rows)
    assert negf.distance(changed.at(STEP), expected) == 0
    assert negf.distance(changed.conjugate, expected.conjugate.at(9)) == 0


def test_distances():
    assert negf.distance(row(size=2), -1j * row(size=2)) == pytest.approx(np.sqrt(2))
    assert negf.distance(row(size=2), -row(size=2), norm="l2") == pytest.approx(2 * np.sqrt(24))


def test_density_matrix_is_the_same_on_both_branches():
    for sign in (FERMION, BOSON):
        g = negf.ContourFunction(GRID, 0, statistics=sign)
        negf.set_free(g, 0.7)
        for step in (MATSUBARA, 0):
            assert g[step].density_matrix().item() == pytest.approx(1 / (np.exp(0.98) - sign))


def row(grid=GRID, step=2, lags=3, size=1, **options):
    values = np.ones((lags, size, size))
    return negf.Slice(grid, step, retarded=values, lesser=values, **options)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: row() + row(step=3), "step: 2 against 3"),
        (lambda: row() - row(lags=2), r"\(3, 1, 1\).* against .*\(2, 1, 1\)"),
        (lambda: row() + row(statistics=BOSON), "statistics"),
        (lambda: negf.particle_hole(row(), row(negf.Grid(0.2))), r"h=0\.3.* against .*h=0\.2"),
        (lambda: row(size=2) * np.eye(3), "size: 2 against 3"),
        (lambda: row() * row(), "particle_hole"),
        (lambda: row().matsubara, "no matsubara component"),
        (lambda: row(size=2).element(0, 2), "2×2"),
        (lambda: row(mixed=np.ones(3)), r"\(3, 1, 1\), not \(5, 1, 1\)"),
        (lambda: negf.Slice(GRID, 1, lesser=[1, 2]), "needs"),
        (lambda: row(statistics=0), "neither FERMION"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(negf.InputError, match=message):
        mistake()


def test_slices_cannot_be_changed_in_place():
    with pytest.raises(ValueError, match="read-only"):
        row().lesser[0] = 2
