"""Orders and phonons in a steady state, against the imaginary branch of a propagation."""

import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf import steady
from tests.ordered import AFM, SC, run

CLOSED, GRID = negf.Lattice.bethe_closed_form([0.3], 0.9), steady.SteadyGrid(8192, 0.08)
BATH = negf.PhononBath(0.6, 0.7)


def half_of_second_born(G, U):
    return 0.5 * negf.second_born(G, U)


@pytest.mark.parametrize(
    ("lattice", "model"),
    [
        (CLOSED, {"U": 0.7, "mu": 0.3, "phonon": negf.Phonon(0.8, 0.55), "phonon_bath": BATH}),
        (CLOSED, {"U": 1.1, "self_energy": ["ipt", half_of_second_born], "mu": 0.3}),
        (
            CLOSED,
            {"U": -3.2, "order": SC, "filling": 0.8, "self_energy": "ipt", "phonon_bath": BATH},
        ),
        (CLOSED, {"U": 3.3, "order": AFM, "mu": 0.4, "order_field": -0.05, "phonon_bath": BATH}),
        pytest.param(
            negf.Lattice.bethe(32, 0.9),
            {"U": -3.4, "order": SC, "mu": 0.2, "phonon": negf.Phonon(0.5, 0.3, dressed=False)},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            negf.Lattice.bethe(32, 0.9),
            {"U": 3.3, "order": AFM, "self_energy": "mean-field", "phonon_bath": BATH},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_thermal_steady_state_is_the_initial_state_of_a_propagation(lattice, model):
    state = steady.dmft(lattice, GRID, beta=4.0, tolerance=1e-9, **model)
    thermal = run(lattice, beta=4.0, **model)
    found = state.observables | {"density": state.density}
    for name, value in (found | {"interaction_energy": state.interaction_energy}).items():
        assert value == pytest.approx(thermal[name][0], abs=1e-5), name
    assert state.mu == pytest.approx(thermal.mu, abs=1e-4)
    assert abs(found.get("order_parameter", 1)) > 0.05


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The grid is too short")
def test_between_two_baths_the_closed_form_is_the_limit_of_a_sum_over_k():
    model = {"U": -3.6, "order": SC, "self_energy": "mean-field", "tolerance": 1e-7}
    model |= {"reservoir": negf.Reservoir(0.6, 14.0), "phonon_bath": negf.PhononBath(0.3, 0.7, 2.0)}
    lattices = CLOSED, negf.Lattice.bethe(48, 0.9)
    closed, summed = (
        steady.dmft(x, steady.SteadyGrid(1024, 0.1), beta=6.0, **model) for x in lattices
    )
    assert abs(closed.observables["order_parameter"]) > 0.05
    assert negf.distance(closed.G, summed.G) < 1e-4


@pytest.mark.parametrize(
    ("lattice", "model"),
    [
        (CLOSED, {"U": 2.7, "order": AFM}),
        (negf.Lattice.chain(8, 0.9), {"U": 2.1, "order": AFM, "self_energy": "mean-field"}),
        pytest.param(CLOSED, {"U": -2.3, "order": SC, "filling": 0.6}, marks=pytest.mark.slow),
        pytest.param(
            CLOSED,
            {"U": 0, "order": SC, "mu": 0.2, "phonon": negf.Phonon(2.3, 1.3)},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_gap_that_is_sharper_than_the_grid_is_smoothed_and_the_run_says_so(lattice, model):
    grid = steady.SteadyGrid(4096, 0.1)
    with pytest.warns(negf.AccuracyWarning, match="spectra are smoothed"):
        state = steady.dmft(lattice, grid, beta=13.0, tolerance=1e-7, **model)
    thermal = run(lattice, beta=13.0, **model)
    assert abs(state.observables["order_parameter"]) > 0.05
    for name, value in (state.observables | {"density": state.density}).items():
        assert value == pytest.approx(thermal[name][0], rel=1e-3 if "phonon" in model else 1e-4), (
            name
        )


def test_above_the_transition_it_says_so():
    with pytest.warns(negf.AccuracyWarning, match="order parameter is zero"):
        state = steady.dmft(CLOSED, steady.SteadyGrid(512, 0.15), U=-1.5, beta=1.5, order=SC)
    assert abs(state.observables["order_parameter"]) < 1e-10


@pytest.mark.parametrize("source", ["steady", "panels"])
def test_a_run_starts_from_an_ordered_state(tmp_path, source):
    model = {"U": -3.0, "order": SC, "mu": 0.2, "beta": 2.0, "order_field": 0.05}
    if source == "steady":
        expected = steady.dmft(CLOSED, GRID, directory=tmp_path, **model).observables
    else:
        model["phonon"] = negf.Phonon(1.3, 0.3)
        model["mu"] = 0.0
        expected = run(CLOSED, 1.0, output={"directory": tmp_path}, **model)
    later = negf.Simulation(CLOSED, start_from=tmp_path, accuracy=1e-4, **model).run(
        end=1.0, quiet=True
    )
    np.testing.assert_allclose(
        later.order_parameter, np.ravel(expected["order_parameter"])[0], 0, 1e-4
    )
    for change, message in (
        ({"hopping_factor": 0.9}, "its past"),
        ({"order_field": 0.1}, "not fit"),
    ):
        with pytest.raises(negf.InputError, match=message):
            negf.Simulation(CLOSED, start_from=tmp_path, **model | change).run(end=1.0)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"phonon": negf.Phonon(0.8, np.cos)}, "constant g"),
        ({"order": SC, "bath": steady.Bath("constant", 0.1, 2.0, mu=0.3)}, "phase of the pairs"),
        (
            {
                "order": SC,
                "mu": 0.2,
                "reservoir": negf.Reservoir(0.6, 9.0, 5.0),
                "phonon_bath": BATH,
            },
            "their phase turns",
        ),
        ({"order": AFM, "self_energy": "rpa"}, "paramagnet"),
    ],
)
def test_what_has_no_steady_state_is_refused(model, message):
    with pytest.raises(negf.InputError, match=message):
        steady.dmft(CLOSED, GRID, U=1.3, beta=2.0, **model)
