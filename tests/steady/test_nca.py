"""Steady states in the non-crossing approximation."""

import numpy as np
import pytest
from scipy.special import expit

import hpcnegf as negf
from hpcnegf import steady
from hpcnegf.cli.main import main
from hpcnegf.schemes.steady.narrow_lines import NarrowLines
from hpcnegf.steady import SteadyGrid
from tests.mott import AFM, BETHE, first_state, run

GRID = SteadyGrid(1024, 0.07)
DOPING = negf.Reservoir(0.6, 4.0, center=[-3, 3], fermi_level=[-2, 2])
# The edges of a cold band, or of a reservoir's, leave G with a tail that falls only as a power.
with_tails = pytest.mark.filterwarnings("ignore:The grid is too short")
slow = pytest.mark.slow


def dmft(lattice=BETHE, grid=GRID, self_energy="nca", **model):
    return steady.dmft(lattice, grid, self_energy=self_energy, **model)


def assert_thermal(state, thermal, within):
    found = state.observables | {"mu": state.mu, "density": state.density}
    for name in found:
        assert found[name] == pytest.approx(getattr(thermal, name), abs=within), name


@pytest.mark.parametrize(
    ("lattice", "model"),
    [
        (BETHE, {"U": 4.0, "beta": 1.0}),
        (BETHE, {"U": 6.0, "beta": 2.0, "filling": 0.9}),
        (negf.Lattice.bethe(24), {"U": 5.0, "beta": 1.0, "mu": 1.0}),
        pytest.param(
            BETHE, {"U": 5.0, "beta": 1.0, "phonon_bath": negf.PhononBath(0.3, 0.5)}, marks=slow
        ),
    ],
    ids=["half filled", "doped", "sum over k", "phonons"],
)
def test_a_thermal_state_is_that_of_the_imaginary_axis(lattice, model):
    assert_thermal(dmft(lattice, **model), first_state(lattice, **model), 1e-7)


@with_tails
@pytest.mark.parametrize(
    "model",
    [
        {"U": 6.0, "beta": 4.0},
        pytest.param({"U": 8.0, "beta": 20.0}, marks=slow),
        pytest.param({"U": 6.0, "beta": 8.0, **AFM}, marks=slow),
    ],
    ids=str,
)
def test_lines_far_narrower_than_the_grid_resolves(model):
    state = dmft(grid=SteadyGrid(2048, 0.08), **model)
    assert 1j * state.G.retarded[0].diagonal() == pytest.approx(1, abs=1e-6)
    assert_thermal(state, first_state(**model), 5e-6)


def test_a_line_in_closed_form_is_that_of_a_long_grid():
    """A second level, which nothing couples to, keeps the solver from taking out the pole."""
    grid, level = SteadyGrid(256, 0.2), -2.6
    waves = -0.5j * np.exp(-(grid.times**2) / 2)
    sigma = np.array([waves, 0.3 * waves * np.exp(0.5j * grid.times)])[..., None, None]
    scalar, padded = NarrowLines(grid), NarrowLines(grid)
    found = scalar.solve(np.array([[level]]), sigma, may_grow=True)
    expected = padded.solve(level * np.eye(2), sigma * np.eye(2), may_grow=True)
    assert padded.size >= 16 * scalar.size and len(scalar.poles) == 1
    assert found == pytest.approx(expected[..., :1, :1], abs=1e-8)


@with_tails
def test_the_fixed_bath_of_qinchworm():
    atoms, bath = negf.Lattice.chain(2, 0.0), negf.Reservoir(0.5, 2.0, center=0.25)
    model = {"U": 0.0, "beta": 10.0, "reservoir": bath}
    expected = [0.1961713996, 0.2474226002, 0.2474226002, 0.3089834001]
    assert first_state(atoms, **model).state_probabilities == pytest.approx(expected, abs=1e-8)
    found = dmft(atoms, SteadyGrid(8192, 0.2), **model).observables["state_probabilities"]
    assert found == pytest.approx(expected, abs=1e-5)  # the edges of the band: as size^−1.5


@with_tails
def test_two_reservoirs_hold_the_photo_doped_state_that_a_propagation_reaches():
    model = {"U": 6.0, "beta": 3.0, "reservoir": DOPING}
    state, results = dmft(grid=SteadyGrid(4096, 0.07), **model), run(end=20.0, **model)
    found = state.observables
    assert found["double_occupancy"] > 5 * results.double_occupancy[0]
    for name in ("double_occupancy", "kinetic_energy", "state_probabilities"):
        assert found[name] == pytest.approx(results[name][-1], abs=3e-5)
    # Each Hubbard band has a Fermi edge of its own.
    F = np.interp([-3.5, -1.5, 1.5, 3.5], state.G.grid.omega, state.G.distribution)
    assert F[0] > 0.9 and F[1] < 0.5 < F[2] and F[3] < 0.1


def test_a_grid_that_breaks_the_sum_rule_is_refused_with_a_better_one():
    with pytest.raises(negf.ConvergenceError, match=r"sum rule.* Take size = 512 and h = 0\.2"):
        dmft(grid=SteadyGrid(256, 0.4), U=6.0, beta=1.0)


def test_lines_that_rounding_hides_are_refused():
    with pytest.raises(negf.ConvergenceError, match="too narrow"):
        dmft(grid=SteadyGrid(4096, 0.04), U=16.0, beta=50.0)


def test_a_run_is_resumed_drawn_and_no_past_for_a_propagation(tmp_path):
    model = {"U": 4.0, "beta": 1.0}
    with pytest.raises(negf.ConvergenceError):
        dmft(directory=tmp_path, limit=8, **model)
    resumed, whole = dmft(directory=tmp_path, resume=True, **model), dmft(**model)
    assert np.array_equal(resumed.errors, whole.errors)
    results = negf.Results(tmp_path)
    assert results.to_xarray().state_probabilities.dims == ("state",)
    assert "Delta" in results.plot(panels="decay").axes[0].lines[-1].get_label()
    with pytest.raises(negf.InputError, match="no past"):
        run(start_from=tmp_path, **model)


def test_a_hot_dot_follows_the_master_equation_up_to_first_order_in_its_width():
    U, level, bias = 2.0, 0.4, 2.4  # in units of the temperature
    f = expit(np.array([[bias], [-bias]]) / 2 - level - np.array([-U, U]) / 2)  # [lead, electron]
    p = np.cumprod([1, *(f.sum(axis=0) / (1 - f).sum(axis=0))])
    p /= p @ [1, 2, 1]
    current = 4 * (f[0] * p[:2] - (1 - f[0]) * p[1:]).sum()  # two spins, at the rate 2

    def errors(T):
        model = {"U": U * T, "level": level * T, "bias": bias * T, "beta": 1 / T}
        leads, grid = {"cutoff": 10 * T, "sharpness": 2.5 / T}, SteadyGrid(512 * T // 2, 0.08 / T)
        dot = steady.anderson(grid, self_energy="nca", **model, **leads)
        assert dot.current == pytest.approx(dot.current_right, abs=1e-8)
        found = dot.observables["state_probabilities"]
        return np.array([dot.current - current, np.abs(found - p[[0, 1, 1, 2]]).max()])

    assert errors(32) / errors(64) == pytest.approx(2, abs=0.1)


def test_a_dot_without_bias_is_thermal():
    dot = steady.anderson(
        SteadyGrid(4096, 0.02), self_energy="nca", U=8.0, level=1.0, beta=2.0, bias=0.0
    )
    omega = dot.G.grid.omega
    inside = np.abs(omega) < 8
    assert dot.G.distribution[inside] == pytest.approx(expit(-2 * omega[inside]), abs=1e-7)
    assert abs(dot.current) < 1e-9


def test_the_anderson_task_records_the_states_at_each_bias(data, tmp_path):
    settings = ['model.self_energy="nca"', "model.beta=2", "grid.h=0.02", "leads.bias=[0.5, 6]"]
    command = ["run", str(data / "inputs/anderson.toml"), "-o", str(tmp_path)]
    assert main([*command, *(f"--set={x}" for x in settings)]) == 0
    probabilities = negf.Results(tmp_path).to_xarray().state_probabilities
    assert probabilities.dims == ("bias", "state")
    low, high = probabilities.sel(state="2").values
    assert 0 < low < high < 0.25


@with_tails
@pytest.mark.parametrize(
    ("self_energy", "U", "message"),
    [("second-born", 6.0, "Mott regime"), ("nca", 1.0, "weakly correlated")],
)
def test_an_approximation_outside_of_its_regime_warns(self_energy, U, message):
    with pytest.warns(negf.RegimeWarning, match=message):
        dmft(grid=SteadyGrid(512, 0.05), self_energy=self_energy, U=U, beta=1.0)
    with pytest.warns(negf.RegimeWarning, match=message):
        steady.anderson(SteadyGrid(2048, 0.02), self_energy=self_energy, U=2 * U, beta=1.0, bias=1)
