"""A run that uses the symmetry of an atom, against one that solves for every k."""

import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf.dynamics.problem import Problem
from tests.crystals import changed, t2g

MODEL = t2g(mixing=0.15)
OPTIONS = {"U": 0.6, "J": 0.1, "beta": 2.0, "mu": -0.2, "accuracy": 1e-4}


def lattice(model=MODEL, points=3, direction=(1, 0, 0)):
    pulse = direction and negf.GaussianPulse(0.3, 1.0, 1.6, 0.5, direction=direction)
    return negf.Lattice.from_hoppings(model, points, pulse)


@pytest.mark.filterwarnings("ignore:A.ω, t. has ripples")
@pytest.mark.parametrize("direction", [(1, 1, 1), pytest.param((1, 0, 0), marks=pytest.mark.slow)])
def test_the_results_are_those_of_all_points(direction):
    spectra = negf.Spectra(3, (-2, 2, 3), 0.2)
    few, every = (
        negf.Simulation(lattice(direction=direction), point_group=flag, **OPTIONS).run(
            end=2.4, interval=0.4, spectra=spectra, quiet=True
        )
        for flag in (True, False)
    )
    assert len(few.lattice.propagated) < 12 and np.abs(few.current).max() > 0.01
    for path in every:
        if not path.startswith(("trust/", "lattice/")):
            assert few[path] == pytest.approx(every[path], abs=1e-9), path


def nudged(by):
    return changed(MODEL, hoppings=MODEL.hoppings | {(0, 0, 0): np.diag([0, 0, by])})


@pytest.mark.parametrize(
    ("given", "options", "count"),
    [
        (lambda: lattice(points=8), {}, 8 * 15),
        (lambda: lattice(points=8, direction=None), {}, 35),
        (lambda: lattice(points=(8, 8, 4)), {}, 8 * 5 * 3),
        (lambda: lattice(nudged(1e-6), 8), {}, 8 * 15),
        (lambda: lattice(nudged(1e-4), 8), {}, 8 * 5 * 5),
        (lambda: lattice(points=8), {"shells": [[1, 2]]}, 8 * 5 * 5),
        (lambda: lattice(direction=(1, 2, 3)), {}, 27),
        (lambda: lattice(changed(MODEL, positions=0.01 * np.eye(3))), {}, 27),
        (lattice, {"self_energy": "mean-field"}, 27),
    ],
)
def test_only_what_model_field_and_interaction_share_is_used(given, options, count):
    assert Problem(given(), **OPTIONS | options).lattice.count == count


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hpcnegf.errors.AccuracyWarning")
def test_a_run_starts_only_from_one_that_holds_its_points(tmp_path):
    def pumped(source, **more):
        pulse = negf.GaussianPulse(0.3, 1.0, 1.5, 0.3, direction=[1, 0, 0])
        options = OPTIONS | {"U": 2.0, "beta": 0.5, "memory_time": 4.0} | more
        given = negf.Lattice.from_hoppings(t2g(0.15, 4), 3, pulse if source else None)
        return negf.Simulation(given, **options, start_from=source and tmp_path / source)

    for name, flag in ("few", True), ("every", False):
        pumped(None, point_group=flag).run(end=4.0, directory=tmp_path / name, quiet=True)
    with pytest.raises(negf.InputError, match="point_group = false"):
        pumped("few").run(end=2.0)
    few, every = (pumped("every", point_group=x).run(end=2.0, quiet=True) for x in (True, False))
    assert few.occupation == pytest.approx(every.occupation, abs=1e-6)


def test_no_current_flows_before_a_kick():
    kicked = negf.Lattice.from_hoppings(MODEL, 3, negf.Kick(0.05))
    found = negf.Simulation(kicked, **OPTIONS).run(end=0.1, interval=0.1, quiet=True)
    assert len(found.lattice.propagated) < 27
    assert np.abs(found.current[0]).max() < 1e-12 < 0.01 < abs(found.current[1, 0])
