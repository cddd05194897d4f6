"""Users' own self-energies, restarts, ranks, instabilities and refusals."""

import runpy
import sys

import numpy as np
import pytest

import hpcnegf as negf
from hpcnegf.analysis.differences import differences
from hpcnegf.analysis.forecast import forecast
from hpcnegf.cli.main import main
from hpcnegf.inputs.tasks import load_input
from hpcnegf.parallel import world
from tests.launching import ROOT, assert_same_run, datasets, hpcnegf, python

PULSE = negf.GaussianPulse(0.7, 2.2, 0.8, 0.4)
MODEL = {"U": 1.3, "mu": -0.45, "beta": 2.5, "momentum_dependent": True, "accuracy": 1e-4}
INPUT = """
task = "propagate"
[model]
self_energy = "gw"
momentum_dependent = true
U = 1.3
V = 0.2
filling = 0.8
beta = 2.5
[lattice]
kind = "chain"
points = {points}
[field]
shape = "gaussian"
amplitude = 0.7
frequency = 2.2
center = 0.8
width = 0.4
[reservoir]
coupling = 0.4
bandwidth = 7.0
[time]
end = 1.5
accuracy = 1e-4
memory_time = 2.0
[spectra]
every = 10
omega = [-4, 4, 9]
"""
IN_SMALL_ROUNDS = """
import sys
from hpcnegf.cli.main import main
from hpcnegf.parallel import transpose
from hpcnegf.greens import zone
transpose.THREAD_BYTES, transpose.MESSAGE_BYTES, zone._CHUNK = 6000, 0, 100
sys.exit(main(sys.argv[1:]))
"""


def simulation(self_energy="second-born", lattice=None, **options):
    lattice = lattice or negf.Lattice.chain(4, 0.9, PULSE)
    return negf.Simulation(lattice, self_energy, **MODEL | options)


def own_second_born(G, U):
    chi = negf.particle_hole(G, G)
    return -negf.particle_particle(G, U * chi * U)


class Screened(negf.SelfEnergy):
    def setup(self, system):
        self.v = system.potential(lambda q: 0.4 * np.cos(q))
        self.P, self.F, self.chi = (
            system.window(name, statistics=negf.BOSON) for name in ("P", "F", "chi")
        )

    def __call__(self, G, U):
        v, P = U + self.v, -2 * negf.particle_hole(G, G)
        self.P[G.step], self.F[G.step] = P, -P * v
        negf.vie2(self.chi, self.F, self.P, G.step)
        return negf.particle_particle(G, v * self.chi[G.step] * v)

    def observables(self, G, U):
        return {"fluctuation": self.chi[G.step].density_matrix()[0, 0].real}


class Migdal(negf.SelfEnergy):
    def setup(self, system):
        self.D = system.window("phonon", size=2, statistics=negf.BOSON)
        self.Pi = system.window("polarisation", size=2, statistics=negf.BOSON)

    def __call__(self, G, g):
        self.Pi[G.step] = -2 * g * negf.particle_hole(G, G) * g * [[1, 0], [0, 0]]
        negf.dyson(self.D, 0.8, self.Pi, G.step, metric=negf.PHONON_METRIC)
        return negf.particle_particle(G, g * self.D[G.step].element(0, 0) * g)


@pytest.mark.parametrize(
    ("own", "built_in", "V"), [(own_second_born, "second-born", 0.0), (Screened(), "gw", 0.2)]
)
def test_a_users_self_energy_is_the_built_in_one_and_can_be_resumed(tmp_path, own, built_in, V):
    for name, self_energy in (("own", own), ("built-in", built_in)):
        model = simulation(self_energy, V=V, U_initial=0.7, ramp_time=0.5)
        model.run(end=1.0, directory=tmp_path / name, quiet=True)
        results = model.resume(tmp_path / name, end=2.0, quiet=True)
    found = negf.Results(tmp_path / "own")
    for name in ("occupation", "total_energy", "structure_factor"):
        np.testing.assert_allclose(found[name], results[name], 0, 1e-12)
    if V:
        mean = found.structure_factor @ found.lattice.weights
        np.testing.assert_allclose(found.fluctuation, mean, 0, 1e-12)


def test_a_phonon_for_each_momentum_is_the_local_one_on_a_single_site():
    options = {"U": 0.4, "U_initial": 0.3, "hartree": False, "accuracy": 1e-6}
    options |= {"lattice": negf.Lattice.chain(1, 0.3), "reservoir": negf.Reservoir(0.7, 5.0)}
    resolved, local = (
        simulation(Migdal(), momentum_dependent=flag, **options).run(end=1.5, quiet=True)
        for flag in (True, False)
    )
    np.testing.assert_allclose(resolved.interaction_energy, local.interaction_energy, 0, 1e-6)


def test_V_may_be_any_function_of_q():
    given, sampled = (
        simulation("rpa", V=V).run(end=0.6, quiet=True) for V in (0.2, lambda q: 0.4 * np.cos(q))
    )
    np.testing.assert_allclose(sampled.total_energy, given.total_energy, 0, 1e-12)


@pytest.mark.filterwarnings("ignore:A.k, ω, t. has ripples")
def test_the_resolved_datasets_come_as_labelled_arrays_and_in_states():
    model = simulation("gw", negf.Lattice.square(3, 0.9))
    results = model.run(end=0.4, interval=0.2, spectra=negf.Spectra(2, (-4, 4, 9)), quiet=True)
    chi = results.to_xarray().resolved_susceptibility
    assert chi.dims == ("resolved_time", "kx", "ky", "omega")
    assert np.array_equal(
        chi[0, 1, 2], results.resolved.susceptibility[0, results.lattice.index[5]]
    )
    states = [state.structure_factor for state in model.evolve(end=0.4, interval=0.2)]
    np.testing.assert_allclose(states, results.structure_factor, 0, 1e-4)


@pytest.mark.mpi
@pytest.mark.parametrize("points", [2, 12])
def test_ripples_of_the_G_k_give_one_warning_on_all_ranks_and_after_a_restart(tmp_path, points):
    """The local G has dephased on 12 points, and not on 2, where a third rank has no G_k."""
    model = simulation("second-born", negf.Lattice.chain(points, 3.0), U=0.3, accuracy=1e-3)
    directory, spectra = world().broadcast(tmp_path), negf.Spectra(20, (-4, 4, 9))
    with pytest.warns(negf.AccuracyWarning) as first:
        model.run(end=2.0, interval=0.1, spectra=spectra, directory=directory, quiet=True)
    with pytest.warns(negf.AccuracyWarning) as second:
        results = model.resume(directory, end=2.1, quiet=True)  # it records no further spectrum
    (text,) = (str(warning.message) for warning in first)
    assert text.startswith("A(k, ω, t) has ripples of period 3.1, because |G_k^R| is still")
    assert [str(warning.message) for warning in second] == results.warnings == [text]
    assert world().broadcast(text) == text


def test_a_run_that_was_stopped_goes_on_to_the_bit(tmp_path, monkeypatch):
    from hpcnegf.runs.stopping import Schedule

    def stop(self, step, save, size):
        if step > 25:
            save()
            raise negf.Stopped(step, "test")

    model = simulation("t-matrix", V=0.2, memory_time=1.5, reservoir=negf.Reservoir(1.5, 9.0))
    with pytest.warns(negf.AccuracyWarning):
        model.run(end=5.0, directory=tmp_path / "whole", quiet=True)
        with monkeypatch.context() as patch, pytest.raises(negf.Stopped):
            patch.setattr(Schedule, "after_step", stop)
            model.run(end=5.0, directory=tmp_path / "parts", quiet=True)
        model.resume(tmp_path / "parts", quiet=True)
    assert_same_run(tmp_path / "parts", tmp_path / "whole")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hpcnegf.errors.AccuracyWarning")
@pytest.mark.parametrize(("points", "ranks"), [(2, (3, 1)), (7, (2, 3))], ids=str)
def test_a_restart_on_other_ranks_and_in_other_rounds_gives_the_same_run(tmp_path, points, ranks):
    """With two points, a rank has none."""
    (path := tmp_path / "input.toml").write_text(INPUT.format(points=points))
    assert main(["run", str(path), "-o", str(tmp_path / "serial")]) == 0
    assert main(["resume", str(tmp_path / "serial"), "--end", "4"]) == 0
    python("-c", IN_SMALL_ROUNDS, "run", path, "-o", tmp_path / "parallel", ranks=ranks[0])
    hpcnegf("resume", tmp_path / "parallel", "--end", 4, ranks=ranks[1])
    assert "resolved/susceptibility" in datasets(tmp_path / "serial/results.h5")
    assert_same_run(tmp_path / "parallel", tmp_path / "serial", 1e-8)


@pytest.mark.parametrize(
    ("self_energy", "options", "q"),
    [("gw", {"U": 0.3, "V": 2.0}, r"\(1\)"), ("t-matrix", {"U": -9.0}, r"\(0\)")],
)
def test_an_instability_is_reported_with_its_momentum(self_energy, options, q):
    options |= {"mu": 0.0, "beta": 20.0, "iteration_limit": 20}
    model = simulation(self_energy, negf.Lattice.chain(16, 0.9), **options)
    with pytest.raises(negf.ConvergenceError, match=f"unstable at q = π·{q}"):
        model.run(end=1.0, quiet=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hpcnegf.errors.AccuracyWarning")
def test_check_counts_what_is_kept_for_each_momentum(tmp_path):
    (path := tmp_path / "input.toml").write_text(INPUT.format(points=40))
    overrides = ["spectra.omega=[-4, 4, 201]", "time.end=4.0", "time.memory_time=inf"]
    found = forecast(load_input(path, overrides), ranks=1)
    assert main(["run", str(path), "-o", str(tmp_path), *(f"--set={x}" for x in overrides)]) == 0
    for name in ("results", "checkpoint"):
        written = sum(values.nbytes for values in datasets(tmp_path / f"{name}.h5").values())
        assert getattr(found.need, name) == pytest.approx(written, rel=0.3), name
    assert found.model.transposing_seconds(40, 4) > found.model.transposing_seconds(40, 1) == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hpcnegf.errors.AccuracyWarning")
def test_a_finer_grid_is_compared_at_the_momenta_that_both_have(tmp_path):
    (path := tmp_path / "input.toml").write_text(INPUT.format(points=3))
    command = ["converge", str(path), "-o", str(tmp_path), "--set=output.occupation_every=3"]
    assert main([*command, "--vary", "points"]) == 0
    base, finer = (negf.Results(tmp_path / name) for name in ("base", "points"))
    found = differences(base, finer)
    for name in ("structure_factor", "resolved/susceptibility"):
        assert found[name].largest == abs(base[name] - finer[name][:, ::2]).max()


def test_a_susceptibility_that_diverges_in_time_is_reported_with_its_momentum():
    class WithoutFeedback(Screened):
        def __call__(self, G, U):
            return 0 * super().__call__(G, U)

    options = {"U": -4.0, "U_initial": 0.0, "mu": 0.0, "beta": 8.0, "accuracy": 1e-2}
    model = simulation(WithoutFeedback(), negf.Lattice.chain(6, 0.9), hartree=False, **options)
    with pytest.raises(negf.ConvergenceError, match=r"run is unstable at q = π·\(1\)"):
        model.run(end=1.5, quiet=True)  # in the last panel


@pytest.mark.parametrize(
    ("kind", "function", "message"),
    [
        ("site_factor", lambda x, y: x, r"differs from f\(−r\)"),
        ("site_factor", lambda x, y: x**2, "less symmetry"),
        ("site_factor", lambda x, y: 1 / np.hypot(x, y), "at r = 0"),
        ("site_factor", lambda r: r**2, "2 components of r"),
        ("potential", lambda x, y: [[1, 1j], [1j, 1]], "Hermitian matrix"),
    ],
)
def test_a_factor_that_does_not_fit_is_refused(kind, function, message):
    class Misfit(negf.SelfEnergy):
        def setup(self, system):
            getattr(system, kind)(function)

    with pytest.raises(negf.InputError, match=message):
        simulation(Misfit(), negf.Lattice.square(4)).run(end=0.2, quiet=True)


def from_hamiltonian(momenta, period=1.0, weights=None):
    return negf.Lattice.from_hamiltonian(lambda k, t: np.cos(k / period), momenta, weights)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lattice": negf.Lattice.bethe(4)}, "needs a grid of momenta"),
        ({"lattice": from_hamiltonian([0.3, 1.9, 4.0])}, "uniform grid"),
        ({"lattice": from_hamiltonian([0, np.pi, 2 * np.pi])}, "uniform grid"),
        ({"lattice": from_hamiltonian([0, np.pi], weights=[1, 2])}, "equal weights"),
        ({"lattice": from_hamiltonian([0, np.pi], period=2.0)}, "period 2π"),
        ({"self_energy": "ipt"}, "local problem"),
        ({"h": 0.1, "accuracy": None}, "only to a given accuracy"),
        ({"V": 0.3, "momentum_dependent": False}, "needs momentum_dependent"),
        ({"V": np.sin}, r"differs from V\(−q\)"),
        ({"V": lambda q: 1 / q**2}, "at q = 0"),
        ({"V": lambda x, y: x}, "function of 1 components"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(negf.InputError, match=message):
        simulation(**options)


def test_a_potential_has_to_have_the_point_group_and_V_lowers_it():
    class Uniaxial(negf.SelfEnergy):
        def setup(self, system):
            system.potential(lambda x, y: np.cos(x))

    with pytest.raises(negf.InputError, match="less symmetry"):
        simulation(Uniaxial(), negf.Lattice.square(4)).run(end=0.2, quiet=True)
    model = simulation(Uniaxial(), negf.Lattice.square(4), V=lambda x, y: 0.1 * np.cos(x))
    assert len(model.run(end=0.2, quiet=True).lattice.weights) == 9


def test_no_run_starts_from_another_if_either_has_momenta(tmp_path):
    for flag in (True, False):
        path = tmp_path / str(flag)
        simulation(momentum_dependent=flag).run(end=0.2, directory=path, quiet=True)
        with pytest.raises(negf.InputError, match="with `resume`"):
            simulation(momentum_dependent=not flag, start_from=path).run(end=0.2)


@pytest.mark.slow
def test_flex_conserves_energy_and_melts_the_spin_fluctuations(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["flex", str(tmp_path), "--quick"])
    monkeypatch.setattr(negf.Results, "plot", lambda self: None)
    runpy.run_path(str(ROOT / "drivers/flex.py"), run_name="__main__")
    results = negf.Results(tmp_path)
    S = results.structure_factor[:, results.lattice.index].reshape(-1, 4, 4)
    assert S[0, 2, 2] == S[0].max() > 1.2 * S[-1, 2, 2]
    assert abs(results.trust.energy_drift).max() < 1e-4 < 0.05 < results.absorbed_energy[-1]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A.k, ω, t. has ripples")
def test_the_resolved_datasets_are_drawn():
    results = simulation("gw").run(end=1.0, spectra=negf.Spectra(5, (-4, 4, 9)), quiet=True)
    figure = results.plot(panels=["structure_factor", "dispersion", "susceptibility"], times=[0.5])
    drawn = [axes.collections[0].get_array() for axes in figure.axes]
    along = results.lattice.index[[2, 3, 0, 1, 2]]
    assert np.array_equal(drawn[0], results.structure_factor[:, along])
    of_the_grid = drawn[1].T[:: (drawn[1].shape[1] - 1) // 4]  # the others are filled in
    assert np.array_equal(of_the_grid, results.resolved.spectral[0, along].clip(0))
    assert np.array_equal(drawn[2].T, abs(results.resolved.susceptibility[0, along].imag))
