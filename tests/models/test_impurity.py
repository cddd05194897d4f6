"""The states of a site, their blocks, and the diagrams on them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcnegf as negf
from hpcnegf.models.impurity.blocks import Blocks
from hpcnegf.models.impurity.diagrams import Diagrams
from hpcnegf.models.impurity.fock import annihilators
from tests.mott import jordan_wigner, kanamori


@pytest.mark.parametrize("orbitals", [1, 2, 3])
def test_the_operators_are_those_of_fermions(orbitals):
    c = annihilators(negf.FockSpace(orbitals))
    assert np.array_equal(c, jordan_wigner(2 * orbitals))
    for a, b in np.ndindex(len(c), len(c)):
        assert np.array_equal(c[a] @ c[b].T + c[b].T @ c[a], (a == b) * np.eye(4**orbitals))


def test_the_labels_tell_what_each_orbital_holds():
    space = negf.FockSpace(2)
    state = space.labels.index("↓ 2")
    assert space.n[..., state, state].tolist() == [[0, 1], [1, 1]]


def test_kanamoris_quantum_numbers_leave_only_two_blocks_of_two():
    space = negf.FockSpace(2)
    blocks = Blocks(annihilators(space), kanamori(space.c, 4.0, 1.0) != 0, np.eye(4) > 0)
    singles, pairs = blocks.groups
    assert len(singles) == 12
    labels = [{space.labels[state] for state in pair} for pair in pairs]
    assert labels == [{"2 0", "0 2"}, {"↓ ↑", "↑ ↓"}]


@given(st.integers(0, 10**6))
def test_the_diagrams_in_blocks_are_those_of_whole_matrices(seed):
    rng, c = np.random.default_rng(seed), annihilators(negf.FockSpace(2))
    electrons = np.bitwise_count(np.arange(16))
    terms = np.equal.outer(electrons, electrons) & (rng.random((16, 16)) < 0.03)
    blocks = Blocks(c, terms, rng.random((4, 4)) < 0.08)

    def random(mask):
        return mask * (rng.normal(size=mask.shape) + 1j * rng.normal(size=mask.shape))

    inside = np.zeros((16, 16), bool)
    inside[blocks.rows, blocks.columns] = True
    P_greater, P_lesser = random(inside), random(inside)
    greater, lesser = random(blocks.joined_levels), random(blocks.joined_levels)
    sign, dagger = np.diag((-1.0) ** electrons), c.swapaxes(1, 2)

    def V(A, B, P):
        pairs = np.ndindex(4, 4)
        return sum(
            A[a, b] * dagger[a] @ P @ c[b] + B[a, b] * c[a] @ P @ dagger[b] for a, b in pairs
        )

    def T(X, Y):
        return np.einsum("aij,bji->ab", sign @ X.conj().T @ c @ Y, dagger)

    diagrams = Diagrams(blocks, 4)
    P = {"retarded": P_greater[None], "lesser": (sign @ P_lesser)[None]}
    P = {name: blocks.entries_of(x) for name, x in P.items()}
    sigma = diagrams.self_energy({"retarded": (greater - lesser)[None], "lesser": lesser[None]}, P)
    for name, expected in (
        ("retarded", 1j * V(greater, lesser.conj(), P_greater)),
        ("lesser", 1j * sign @ V(lesser, greater.conj(), P_lesser)),
    ):
        assert not expected[~inside].any()
        assert sigma[name][:, 0] == pytest.approx(blocks.entries_of(expected))
    G = diagrams.green(P)
    assert G["lesser"][0] == pytest.approx(-1j * T(P_greater, P_lesser))
    assert (G["retarded"] + G["lesser"])[0] == pytest.approx(-1j * T(P_lesser, P_greater))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: negf.FockSpace(0), "orbitals"),
        (lambda: negf.FockSpace(5), "4"),
        (lambda: negf.NCA("U"), "not a matrix"),
        (lambda: negf.NCA(np.ones(4)), "no square matrix"),
        (lambda: negf.NCA(np.full((4, 4), np.nan)), "finite"),
        (lambda: negf.NCA(np.tri(4)), "not Hermitian"),
        (lambda: negf.NCA(drives=(np.sin, np.eye(4))), "list of pairs"),
        (lambda: negf.NCA(operators={"a/b": np.eye(4)}), "needs a name"),
        (lambda: negf.Reservoir(0.1, 2.0, center=[1, 2], fermi_level=[1, 2, 3]), "one for each"),
        (lambda: negf.Reservoir(0.1, 2.0, center=[]), "center"),
    ],
)
def test_wrong_arguments(make, message):
    with pytest.raises(negf.InputError, match=message):
        make()
