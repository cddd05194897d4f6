import pytest

from hpcnegf import Lattice
from hpcnegf.dynamics.problem import Problem
from hpcnegf.models.strength import band_width


@pytest.mark.parametrize(("lattice", "width"), [(Lattice.bethe(20), 1), (Lattice.square(8), 2)])
def test_an_order_that_propagates_half_of_the_band_is_judged_by_all_of_it(lattice, width):
    ordered = Problem(lattice, U=3.0, beta=5.0, order="antiferromagnet").lattice
    assert ordered.count < lattice.count
    assert band_width(ordered) == pytest.approx(width)
