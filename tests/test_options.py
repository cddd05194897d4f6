import inspect
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf.options import POSITIVE, Choice, Whole, check_options, option, takes


@dataclass(frozen=True)
class Walk:
    steps: int = option("walk.steps", Whole(at_most=9))
    _: KW_ONLY
    length: float | None = option("walk.length", POSITIVE, default=None, fallback=0.7)
    gait: str = option("walk.gait", Choice("amble", "trot"), default="amble")

    def __post_init__(self):
        check_options(self)


@takes(Walk)
def walk(place="here", *, quiet=False, **options):
    return Walk(**options), place, quiet


def test_the_options_are_spelt_out_ahead_of_a_functions_own_arguments():
    assert list(inspect.signature(walk).parameters) == ["steps", "place", "length", "gait", "quiet"]
    assert walk(3, "there", gait="trot") == (Walk(3, length=0.7, gait="trot"), "there", False)


def test_values_become_plain_numbers():
    found = Walk(np.int32(3), length=np.float32(0.5))
    assert (type(found.steps), type(found.length)) == (int, float)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"steps": 10}, negf.InputError, "steps = 10 must be less than or equal to 9"),
        ({"steps": 2, "gait": None}, negf.InputError, "gait = None must be one of"),
        ({"steps": 2, "gait": "trott"}, negf.InputError, "Did you mean 'trot'"),
        ({"step": 2}, TypeError, r"walk\(\).* unexpected keyword argument 'step'"),
        ({}, TypeError, r"walk\(\).* missing .*'steps'"),
    ],
)
def test_a_bad_argument_is_named(options, error, message):
    with pytest.raises(error, match=message):
        walk(**options)


def test_a_doubt_points_at_the_line_of_the_call():
    with pytest.warns(negf.AccuracyWarning) as caught:
        negf.steady.anderson(negf.steady.SteadyGrid(64, 0.5), U=1.3, beta=2.1, bias=0.4)
    assert [warning.filename for warning in caught] == [__file__]
