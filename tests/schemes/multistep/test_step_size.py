import math

import pytest

from hpcnegf.errors import AccuracyWarning, InputError
from hpcnegf.models.fields import DCField, Field, GaussianPulse, TabulatedField
from hpcnegf.models.lattice import Lattice, traits_of
from hpcnegf.schemes.multistep.step_size import check_step


@pytest.mark.parametrize(
    ("lattice", "message"),
    [
        (Lattice.cubic(2, hopping=3), "band"),
        (Lattice.chain(4, field=GaussianPulse(0.1, 30, 5, 1)), "field"),
        (Lattice.chain(4, field=DCField(20)), "field"),
        (Lattice.chain(4, field=Field(lambda t: 0.01 * math.sin(2 * math.pi * t / 0.05))), "field"),
        (Lattice.chain(4, field=TabulatedField([0, 9.9], [0, 1])), "ends at t = 9.9.* t = 10"),
        (Lattice.chain(4, field=Field(lambda t: math.nan if t > 7 else 0)), "finite at t = 7"),
    ],
)
def test_an_unresolved_band_or_field_is_refused(lattice, message):
    with pytest.raises(InputError, match=message):
        check_step(0.05, traits_of(lattice).rates(0.05, 10.0))


def test_a_marginal_step_is_warned_of_and_a_good_one_is_not():
    lattice = Lattice.square(4, field=TabulatedField([0, 10], [0, 1]))
    check_step(0.05, traits_of(lattice).rates(0.05, 10.0))
    with pytest.warns(AccuracyWarning, match=r"Take h = 0.062"):
        check_step(0.125, traits_of(lattice).rates(0.125, 10.0))
