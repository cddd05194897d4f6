"""What a notebook and `help` show of the public names."""

import inspect
import re

import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf import steady
from tests import surface


def test_no_signature_spells_out_a_type():
    for name, value in surface.exported().items():
        members = surface.members(value) if inspect.isclass(value) else ()
        for one in value, *(getattr(value, member, None) for member in members):
            if callable(one) and not (inspect.isclass(one) and issubclass(one, BaseException)):
                assert not re.search(
                    r"numpy\._|ndarray|hpcnegf\.|abc\.", str(inspect.signature(one))
                ), name


def test_every_class_has_a_repr_of_its_own():
    classes = {name: x for name, x in surface.exported().items() if inspect.isclass(x)}
    assert [name for name, kind in classes.items() if kind.__repr__ is object.__repr__] == []


PULSE = negf.GaussianPulse(0.8, 2, center=3, width=0.7)
GRID = negf.Grid(h=0.1, beta=2.0)


@pytest.mark.parametrize(
    ("make", "shown"),
    [
        (lambda: PULSE, "GaussianPulse(amplitude=0.8, frequency=2, center=3, width=0.7)"),
        (lambda: negf.Field(np.sin, [1, 0]), "Field(potential=sin, direction=[1, 0])"),
        (
            lambda: negf.Tabulated(np.arange(9), np.ones(9)),
            "Tabulated(energies=<9 values>, values=<9 values>)",
        ),
        (
            lambda: negf.Lattice.square(4, field=PULSE),
            "<Lattice: square, 16 momenta as 12 G_k, driven>",
        ),
        (
            lambda: negf.Simulation(negf.Lattice.bethe(8), "gw", U=2.0, U_initial=0.0, beta=5),
            "<Simulation: gw on bethe, 8 G_k; U = 2.0, beta = 5.0, accuracy = 1e-05, "
            "U_initial = 0.0>",
        ),
        (lambda: negf.TimeFunction(GRID, np.eye(2)), "<2×2 TimeFunction>"),
        (
            lambda: steady.anderson(steady.SteadyGrid(2048, h=0.05), U=0, beta=2, bias=0),
            "<SteadyState: mu 0, density 1, interaction energy 0, current 0>",
        ),
    ],
)
def test_reprs(make, shown):
    assert repr(make()) == shown
