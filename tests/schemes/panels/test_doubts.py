"""What a run says when it cannot do what was asked."""

import math

import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf import Lattice
from hpcnegf.errors import AccuracyWarning, ConvergenceError, InputError, RunError
from hpcnegf.models.spin import second_born
from hpcnegf.parallel.memory import Limit
from hpcnegf.schemes.panels import control
from tests.schemes.panels.models import FROM_FREE, on_panels

WEAK = FROM_FREE | {"U": 1.0}


@pytest.fixture
def cramped(monkeypatch):
    return lambda: monkeypatch.setattr(control, "node_limit", lambda ranks: Limit(1e6, "a limit"))


def test_a_window_that_outgrows_the_memory_goes_on_and_says_what_that_costs(tmp_path, cramped):
    model = Lattice.bethe_closed_form([0.3]), WEAK
    roomy = on_panels(tmp_path / "roomy", *model, 30.0, 1e-5)
    cramped()
    with pytest.warns(AccuracyWarning, match="memory was held to .* costs an error of about"):
        found = on_panels(tmp_path / "cramped", *model, 30.0, 1e-5)
    error = np.abs(found["observables/occupation"] - roomy["observables/occupation"]).max()
    assert 1e-5 < error < 3 * found["trust/error_estimate"].max() < 1e-2


@pytest.mark.slow
def test_the_estimate_covers_a_cold_correlated_metal(tmp_path):
    """There G^R decays at once, and so tells nothing of the harm of a cut-off or a last pass."""
    model = Lattice.bethe_closed_form([0.1, 0.3]), {"U_initial": 2.6, "U": 2.8, "beta": 25.0}
    exact = on_panels(
        tmp_path / "exact", model[0], model[1] | {"memory_time": math.inf}, 60.0, 1e-6
    )
    for memory_time in None, math.inf:
        options = model[1] | {"memory_time": memory_time}
        found = on_panels(tmp_path / str(memory_time), model[0], options, 60.0, 1e-4)
        errors = np.abs(found["observables/occupation"] - exact["observables/occupation"])
        assert errors.max() < 1e-4
        assert (errors.max(axis=1) < 3 * found["trust/error_estimate"]).all()


def test_the_whole_contour_is_not_written_from_a_part_of_it(tmp_path, cramped):
    cramped()
    with pytest.warns(AccuracyWarning) as doubts:
        on_panels(tmp_path, Lattice.bethe_closed_form(), WEAK, 16.0, 1e-5, two_time=True)
    assert "two_time.h5 is not written" in str(doubts[-1].message)
    assert not (tmp_path / "two_time.h5").exists()


def test_a_kernel_that_returns_is_blamed_on_the_grid(tmp_path):
    with pytest.warns(AccuracyWarning, match="grid of k is coarse.*more k-points"):
        found = on_panels(tmp_path, Lattice.bethe(12), FROM_FREE | {"U": 0.6}, 45.0, 1e-3)
    assert found["trust/memory_time"].max() > 30


@pytest.mark.parametrize(("self_energy", "memory_time"), [("ipt", 0.5), ("second-born", 2.0)])
def test_a_memory_time_of_less_than_a_panel_is_not_silent(tmp_path, self_energy, memory_time):
    options = FROM_FREE | {"self_energy": self_energy, "memory_time": memory_time}
    with pytest.warns(AccuracyWarning, match=f"memory_time = {memory_time:g} "):
        on_panels(tmp_path, Lattice.bethe_closed_form(), options, 12.0, 1e-4)


def test_a_noisy_drive_is_refused(tmp_path):
    options = {"U": lambda t: 1 + 0.01 * math.sin(1e9 * t), "beta": 3.0}
    with pytest.raises(RunError, match=r"accuracy cannot be met.*noisy"):
        on_panels(tmp_path, Lattice.bethe(3), options)


@pytest.mark.parametrize("lattice", [Lattice.bethe(4), Lattice.bethe_closed_form()], ids=str)
def test_a_self_energy_of_the_wrong_sign_ends_the_run(tmp_path, lattice):
    options = FROM_FREE | {"self_energy": lambda G, U: -30 * second_born(G, U)}
    with pytest.raises(ConvergenceError, match=r"diverged by t = 0\.\d+.*check its sign"):
        on_panels(tmp_path, lattice, options)


def test_the_finest_accuracy_is_met_and_a_finer_one_refused(tmp_path):
    found = on_panels(tmp_path, Lattice.bethe(4), FROM_FREE, accuracy=1e-10)
    assert np.ptp(found["observables/total_energy"]) < 2e-10
    with pytest.raises(InputError, match="accuracy = 1e-12 cannot be met"):
        on_panels(tmp_path, Lattice.bethe(4), FROM_FREE, accuracy=1e-12)


@pytest.mark.parametrize(
    ("model", "plan"),
    [
        ({"h": 0.1, "accuracy": 1e-5}, {"steps": 20}),
        ({"h": 0.1, "memory_time": 5.0}, {"steps": 20}),
        ({"h": 0.1}, {"end": 2.0}),
        ({"h": 0.1}, {"steps": 20, "interval": 0.1}),
        ({"memory": 20}, {"end": 2.0}),
        ({"ntau": 100}, {"end": 2.0}),
        ({"order": 3}, {"end": 2.0}),
        ({}, {"steps": 20}),
        ({}, {"steps": 20, "end": 2.0}),
        ({}, {}),
    ],
    ids=str,
)
def test_mixing_the_two_forms_explains_both(tmp_path, model, plan):
    with pytest.raises(InputError, match=r"either `end`.*or `h` and `steps`"):
        negf.Simulation(Lattice.bethe(3), **WEAK, **model).run(directory=tmp_path / "run", **plan)
    assert not (tmp_path / "run").exists()
