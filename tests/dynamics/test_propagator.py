"""The physics of a propagation, and what it does when things go wrong."""

import gc
import sys
import tracemalloc

import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf import Lattice
from hpcnegf.dynamics.course import Course
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.parallel import threads

K_SUM, CLOSED = Lattice.bethe(12, 0.9), Lattice.bethe_closed_form([-0.4, 1.2], 0.9)
closures = pytest.mark.parametrize("lattice", [K_SUM, CLOSED], ids=["k-sum", "closed-form"])
self_energies = pytest.mark.parametrize("self_energy", ["second-born", "ipt", "rpa"])


def propagate(steps, lattice=K_SUM, self_energy="second-born", **options):
    problem = Problem(lattice, self_energy, **{"U": 1.6, "beta": 3.0, "h": 0.04, **options})
    propagator, rows = Propagator(problem, Course(steps)), []
    propagator.begin()
    for step in range(steps + 1):
        if step > propagator.reached:
            propagator.advance()
        propagator.catch_up()
        occupation = propagator.loop.closure.occupations(step)[:, 0]
        rows.append({**propagator.measure(step), "occupation": occupation})
    return propagator, {name: np.array([row[name] for row in rows]) for name in rows[0]}


def drift(values):
    return np.abs(values - values[0]).max()


@pytest.mark.parametrize("U_initial", [0.0, 1.0])
def test_threads_change_no_bit_of_a_k_sum(monkeypatch, U_initial):
    options = {"U_initial": U_initial, "memory": 20}
    monkeypatch.setattr(threads, "budget", lambda: 1)
    _, alone = propagate(30, **options)
    monkeypatch.setattr(threads, "budget", lambda: 5)
    monkeypatch.setattr(threads, "_WORTH_THREADS", 0)
    np.testing.assert_equal(propagate(30, **options)[1], alone)


@closures
@self_energies
def test_an_interacting_thermal_state_stays_put(lattice, self_energy):
    _, series = propagate(60, lattice, self_energy, mu=0.35, h=0.025)
    assert abs(series["density"][0] - 1) > 0.05
    for name in ("density", "occupation", "kinetic_energy", "interaction_energy"):
        assert drift(series[name]) < 1e-6, name


@closures
@pytest.mark.parametrize(
    "self_energy",
    ["second-born", *(pytest.param(s, marks=pytest.mark.slow) for s in ("ipt", "rpa"))],
)
def test_and_stays_put_in_the_window(lattice, self_energy):
    lattice = lattice if lattice.is_closed_form else Lattice.bethe(16, 0.9)
    _, series = propagate(440, lattice, self_energy, mu=0.35, U=2.5, beta=0.7, h=0.03, memory=400)
    assert drift(series["occupation"]) < 1e-5
    assert drift(series["total_energy"]) < 1e-5


@closures
@pytest.mark.parametrize("self_energy", ["second-born", "rpa"])
def test_energy_and_density_are_conserved_to_sixth_order(lattice, self_energy):
    options = {"U_initial": 0.6, "mu": 0.35}
    coarse, fine = (propagate(n, lattice, self_energy, h=2 / n, **options)[1] for n in (40, 80))
    assert drift(fine["kinetic_energy"]) > 0.01
    for name in ("total_energy", "density"):
        assert drift(fine[name]) < min(drift(coarse[name]) / 2**5.3, 1e-6), name


@pytest.mark.parametrize("order", range(1, 5))
@pytest.mark.slow
def test_lower_orders_converge_too(order):
    def error(steps):
        options = {"U_initial": 0.6, "mu": 0.35, "h": 0.8 / steps, "tolerance": 1e-11}
        ours, best = (propagate(steps, order=k, **options)[1] for k in (order, 5))
        return np.abs(ours["occupation"] - best["occupation"]).max()

    assert np.log2(error(48) / error(96)) > order + 0.5


def test_a_ramp_does_the_work_that_the_double_occupancy_predicts():
    from scipy.integrate import simpson

    _, series = propagate(60, U_initial=0.5, ramp_time=1.5, h=0.025, mu=0.3)
    t = series["time"]
    np.testing.assert_allclose(series["U"], 0.5 + 1.1 * np.sin(np.pi * t / 3) ** 2)
    pairs = series["double_occupancy"] - series["density"] / 2 + 0.25
    work = simpson(1.1 * np.pi / 3 * np.sin(2 * np.pi * t / 3) * pairs, x=t)
    assert series["total_energy"][-1] - series["total_energy"][0] == pytest.approx(work, abs=1e-6)
    _, same = propagate(60, U=lambda t: 0.5 + 1.1 * np.sin(np.pi * t / 3) ** 2, h=0.025, mu=0.3)
    np.testing.assert_allclose(same["occupation"], series["occupation"], atol=1e-13)


def test_rpa_meets_second_born_as_u_vanishes():
    def difference(U):
        a, b = (
            propagate(30, K_SUM, name, U=U, U_initial=U / 2)[1] for name in ("rpa", "second-born")
        )
        return np.abs(a["interaction_energy"] / b["interaction_energy"] - 1).max()

    assert difference(0.02) < 0.01
    assert difference(0.04) / difference(0.02) == pytest.approx(2, abs=0.05)


def test_ipt_agrees_with_nessis_two_time_run(data):
    table = np.loadtxt(data / "reference/steady-ipt.csv", delimiter=",", skiprows=1)[:31]
    G = propagate(300, Lattice.bethe_closed_form(), "ipt", U=4.0, beta=10.0, h=0.02)[0].scheme.G[
        300
    ]
    ours = np.hstack([G.retarded[::10, 0], G.lesser[::10, 0]])
    assert np.abs(ours - table[:, 1::2] - 1j * table[:, 2::2]).max() < 1e-6


@self_energies
@pytest.mark.parametrize("U_initial", [0.0, 0.8])
def test_the_two_closures_agree(self_energy, U_initial):
    options = {"U_initial": U_initial, "mu": 0.35, "h": 0.025}
    a, b = (propagate(40, x, self_energy, **options)[1] for x in (Lattice.bethe(20, 0.9), CLOSED))
    for name in ("density", "kinetic_energy", "interaction_energy"):
        assert np.abs(a[name] - b[name]).max() < 1e-6, name


@closures
def test_a_uniform_axis_gives_the_same(lattice):
    a, b = (propagate(20, lattice, U_initial=0.8, mu=0.3, ntau=ntau)[1] for ntau in (None, 200))
    assert np.abs(a["occupation"] - b["occupation"]).max() < 1e-9


def test_leaving_out_the_mixed_component_is_exact():
    problem = Problem(K_SUM, U=1.6, U_initial=0.0, beta=3.0, h=0.04)
    without, kept = (
        Propagator(problem, Course(20)),
        Propagator(problem, Course(20, writes_two_time=True)),
    )
    for propagator in (without, kept):
        propagator.begin()
        while propagator.reached < 20:
            propagator.advance()
    short, full = (one.loop.closure.points.function[20] for one in (without, kept))
    assert short.mixed is None
    np.testing.assert_allclose(short.lesser, full.lesser, atol=1e-12)


@pytest.mark.parametrize(
    ("U", "beta", "filling"), [(0.0, 0.5, 0.02), (0.0, 0.2, 1.7), (0.9, 0.05, 0.1)]
)
def test_a_hot_or_dilute_state_has_its_mu_far_outside_of_the_band(U, beta, filling):
    propagator, series = propagate(0, U=U, beta=beta, filling=filling, h=0.004)
    assert abs(propagator.mu) > 4 * K_SUM.energies.max()
    assert series["density"][0] == pytest.approx(filling, abs=1e-9)


@closures
@pytest.mark.parametrize("filling", [0.35, 1.0, 1.7])
def test_mu_is_found_from_a_filling(lattice, filling):
    propagator, series = propagate(5, lattice, filling=filling)
    assert series["density"][0] == pytest.approx(filling, abs=1e-9)
    assert propagate(5, lattice, mu=propagator.mu)[1]["density"][0] == pytest.approx(
        filling, abs=1e-9
    )


def test_a_cold_interacting_state_does_not_depend_on_the_cutoff(monkeypatch):
    def energy():
        propagator, series = propagate(5, CLOSED, U=2.0, beta=1000.0, mu=0.3)
        return propagator.scheme.G.grid.cutoff, series["total_energy"][0]

    usual = energy()
    monkeypatch.setattr(Problem, "cutoff", lambda _: 4.0)
    corrected = energy()
    assert corrected[0] >= 16
    assert corrected[1] == pytest.approx(usual[1], abs=1e-10)


@pytest.mark.parametrize("beta", [None, 1.0])
@closures
def test_what_flows_through_a_reservoir_adds_up(lattice, beta):
    from scipy.integrate import simpson

    bath = negf.Reservoir(0.5, 5.0, beta)
    _, series = propagate(60, lattice, U_initial=0.6, mu=0.35, h=0.025, reservoir=bath)
    energy = series["total_energy"] + series["reservoir_energy"]
    for amount, rate in ((energy, "reservoir_power"), (series["density"], "reservoir_inflow")):
        assert abs(amount[-1] - amount[0]) > 1e-3
        assert amount[-1] - amount[0] == pytest.approx(simpson(series[rate], dx=0.025), abs=1e-6)


def test_memory_does_not_grow_with_the_steps():
    problem = Problem(
        K_SUM, "rpa", U=1.5, U_initial=1.0, ramp_time=99.0, beta=1.0, h=0.01, memory=30
    )
    propagator = Propagator(problem, Course(10**9))
    propagator.begin()

    def held_after(steps):
        for _ in range(steps):
            propagator.advance()
            propagator.measure(propagator.reached)
        sys._clear_type_cache()  # it keeps up to 4096 names that numpy has looked up
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        assert abs(held_after(60) - held_after(200)) < 3000  # a number a step would be 3200
    finally:
        tracemalloc.stop()


def raising(G, U):
    return G if G.step != 7 else 1 / 0


def nonsense(G, U):
    return G * (np.nan if G.step == 7 else 1)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (raising, "raising failed at step 7. ZeroDivisionError"),
        (nonsense, "nonsense failed at step 7.* NaN"),
        (lambda G, U: 0.0, "<lambda> failed on the imaginary branch.* has to return a Slice"),
        (lambda G, U: negf.particle_hole(G, G), "statistics: -1 against 1"),
        (lambda G, U: G * (1 if G.step is negf.MATSUBARA else 1j), "not Hermitian"),
    ],
)
def test_a_faulty_self_energy_is_named_with_the_step(function, message):
    with pytest.raises(negf.RunError, match=message):
        propagate(10, K_SUM, function)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"iteration_limit": 3}, "thermal state did not converge: after 3 iterations"),
        ({"U_initial": 0.0, "U": 60.0}, "start-up, steps 0 to 5, did not converge.* halve h"),
        ({"tolerance": 1e-30}, r"Step \d+ did not converge.* raise the tolerance"),
    ],
)
def test_a_loop_that_does_not_converge_says_what_to_do(options, message):
    with pytest.raises(negf.ConvergenceError, match=message):
        propagate(10, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"memory": 10},
        {"ntau": 4},
        {"U": float("nan")},
        {"beta": -1.0},
        {"ramp_time": -2.0},
        {"filling": 2.5},
        {"passes": 0},
        {"passes": 2, "tolerance": 1e-6},
        {"mixing": 1.5},
        {"hartree": 1},
        {"self_energy": 5},
    ],
    ids=str,
)
def test_a_bad_argument_is_named_with_its_value(options):
    name, value = next(iter(options.items()))
    with pytest.raises(negf.InputError, match=f"{name} = {value}"):
        Problem(K_SUM, **{"U": 1.0, "beta": 2.0, "h": 0.1, **options})


def test_a_self_energy_may_keep_a_name_of_its_own():
    class Named(negf.SelfEnergy):
        def __init__(self):
            self._name = "mine"

    assert propagate(5, self_energy=Named())[0].problem.describe()["self_energy"] == "mine"
