import h5py
import numpy as np
import pytest

from hpcnegf import steady
from hpcnegf.arrays import dagger, largest
from hpcnegf.errors import AccuracyWarning, ConvergenceError, InputError, RunError
from hpcnegf.greens.density import quadrature_of
from hpcnegf.greens.diagrams import particle_hole, particle_particle
from hpcnegf.greens.slice import distance
from hpcnegf.inputs.tasks import load_input, resume_task, run_task
from hpcnegf.models.dos import Semicircle
from hpcnegf.models.fields import DCField
from hpcnegf.models.lattice import Lattice
from hpcnegf.models.reservoir import Reservoir
from hpcnegf.models.self_energy import SelfEnergy
from hpcnegf.numerics.distributions import occupation
from hpcnegf.runs.stopping import Stopped
from hpcnegf.steady import Bath, SteadyGrid
from tests.launching import hpcnegf

GRID = SteadyGrid(1024, 0.07)
MODEL = {"U": 2.3, "beta": 1.7}
BETHE = Lattice.bethe_closed_form(hopping=0.9)
SMALL = ["grid.size=2048", "grid.h=0.1"]


@pytest.fixture
def run(data, tmp_path):
    def run(*overrides, name="out", **options):
        config = load_input(data / "inputs/steady-ipt.toml", overrides)
        run_task(config, tmp_path / name, **options)
        return read(tmp_path / name)

    return run


def read(directory):
    with h5py.File(directory / "results.h5") as file:
        names = []
        file.visit(names.append)
        found = {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}
        return {**found, "status": file.attrs["status"]}


def second_born(G, U):
    return -particle_particle(G, U * particle_hole(G, G) * U)


def test_ipt_agrees_with_the_two_time_reference(run, data):
    results = run()
    table = np.loadtxt(data / "reference/steady-ipt.csv", delimiter=",", skiprows=1)
    rows = np.round(table[:, 0] / 0.02).astype(int)
    assert largest(results["green/retarded"][rows] - table[:, 1:3] @ [1, 1j]) < 1e-6
    assert largest(results["green/lesser"][rows] - table[:, 3:5] @ [1, 1j]) < 1e-6
    assert len(results["iteration/error"]) <= 20 and results["iteration/error"][-1] <= 1e-12
    omega, spectral = results["spectra/omega"], results["spectra/spectral"]
    assert np.trapezoid(spectral, omega) == pytest.approx(1, abs=1e-10)
    assert largest(results["spectra/occupied"] - occupation(omega, 10) * spectral) < 1e-10
    assert results["status"] == "finished" and results["iteration/converged"]


@pytest.mark.parametrize("method", ["spectral", "trapezoid"])
@pytest.mark.parametrize("self_energy", ["second-born", "ipt"])
def test_the_result_is_the_fixed_point_of_the_plain_loop(self_energy, method):
    grid, mu = SteadyGrid(2048, 0.04, method), 0.6
    state = steady.dmft(BETHE, grid, **MODEL, mu=mu, self_energy=self_energy, hartree=False)
    weiss = steady.dyson(0, 0.81 * state.G, mu=mu)
    sigma = second_born(weiss if self_energy == "ipt" else state.G, MODEL["U"])
    assert distance(state.weiss, weiss) < 1e-9 and distance(state.sigma, sigma) < 1e-9
    assert distance(state.G, steady.dyson(0, sigma + 0.81 * state.G, mu=mu)) < 1e-9


@pytest.mark.parametrize("method", ["spectral", "trapezoid"])
def test_mu_acts_once(method):
    """NESSi's example fills the band up to twice its μ."""
    grid = SteadyGrid(2**14, 0.05, method)
    state = steady.dmft(
        BETHE, grid, U=0.5, beta=1.7, mu=0.6, hartree=False, tolerance=1e-6, mixing=0.5
    )
    energies, weights = quadrature_of(Semicircle(1.8), beta=1.7, mu=0.6, max_time=0)
    assert state.density == pytest.approx(2 * weights @ occupation(energies - 0.6, 1.7), abs=0.005)


@pytest.mark.parametrize("self_energy", ["second-born", "ipt"])
def test_k_sum_meets_the_closed_form(self_energy):
    states = [
        steady.dmft(lattice, GRID, **MODEL, mu=0.6, self_energy=self_energy)
        for lattice in (BETHE, Lattice.bethe(90, hopping=0.9))
    ]
    assert distance(states[0].G, states[1].G) < 1e-10
    assert distance(states[0].weiss, states[1].weiss) < 1e-10


def two_orbitals(k, t):
    mixing = 0.4 + 0.3j * np.sin(k)
    return [[0.3 - np.cos(k), mixing], [np.conj(mixing), -0.5 + 0.7 * np.cos(k)]]


@pytest.mark.parametrize(
    "lattice",
    [
        Lattice.chain(24, 0.7),
        Lattice.square(8, 0.4),
        Lattice.cubic(4, 0.3),
        Lattice.table([-1.1, 0.2, 0.9], [1, 3, 2]),
        Lattice.from_dispersion(lambda x, y: 0.6 * np.cos(x) * np.cos(y) + 0.2, 4, 2),
        Lattice.from_hamiltonian(two_orbitals, np.linspace(0, 2 * np.pi, 8, endpoint=False)),
    ],
    ids=repr,
)
def test_every_lattice_reaches_its_filling_with_the_sum_of_its_points(lattice):
    state = steady.dmft(lattice, SteadyGrid(2048, 0.07), U=2.3, beta=0.9, filling=0.8)
    assert state.density == pytest.approx(0.8, abs=1e-12)
    hartree = 2.3 * np.diag(state.G.density_matrix().diagonal().real - 0.5)
    points = [
        weight * steady.dyson(H + hartree, state.sigma, mu=state.mu)
        for H, weight in zip(lattice.hamiltonian(0.0), lattice.weights, strict=True)
    ]
    assert distance(state.G, sum(points)) < 1e-10
    assert largest(state.G.spectral - dagger(state.G.spectral)) < 1e-14


def test_filling_and_mu_are_two_names_for_one_state():
    by_mu = steady.dmft(BETHE, GRID, **MODEL, mu=0.6, self_energy="ipt")
    by_filling = steady.dmft(BETHE, GRID, **MODEL, filling=by_mu.density, self_energy="ipt")
    assert by_filling.mu == pytest.approx(0.6, abs=1e-10)


def test_a_reservoir_sets_the_temperature_and_adds_its_self_energy():
    grid, reservoir = SteadyGrid(4096, 0.07), Reservoir(0.4, 22.0, beta=0.8)
    state = steady.dmft(BETHE, grid, **MODEL, hartree=False, mu=0.6, reservoir=reservoir)
    inside = np.abs(grid.omega) < 5
    omega, G = grid.omega[inside], state.G.retarded_omega[inside, 0, 0]
    g = 2 * (omega - 1j * np.sqrt(11**2 - omega**2)) / 11**2
    sigma = state.sigma.retarded_omega[inside, 0, 0]
    # The band edges of the reservoir decay as a power, and leave 1e-7 at the end of this grid.
    assert largest(G - 1 / (omega + 0.6 - sigma - 0.81 * G - 0.16 * g)) < 1e-6
    assert largest(state.G.distribution[inside] - occupation(omega, 0.8)) < 1e-6


@pytest.mark.parametrize("self_energy", ["second-born", "ipt"])
@pytest.mark.parametrize(
    ("lattice", "method"),
    [(BETHE, "spectral"), (BETHE, "trapezoid"), (Lattice.bethe(60, 0.9), "spectral")],
)
def test_two_temperatures_balance_what_flows_in_and_out(lattice, method, self_energy):
    grid, bath = SteadyGrid(4096, 0.04, method), Bath("gauss", 0.004, 4.0)
    options = {"hartree": False, "bath": bath, "reservoir": Reservoir(0.15, 40.0, beta=0.5)}
    state = steady.dmft(lattice, grid, **MODEL, mu=0.6, self_energy=self_energy, **options)
    inside = np.abs(grid.omega) < 4
    omega = grid.omega[inside]
    cold = 0.004 / np.pi * np.exp(-((omega * 0.4 / np.pi) ** 2))
    hot = 0.15**2 * Semicircle(20.0)(omega)
    for function, source in [(state.G, state.sigma), (state.weiss, 0.81 * state.G)]:
        inflow = cold * occupation(omega, 4.0) + hot * occupation(omega, 0.5)
        inflow = inflow + source.occupied[inside, 0, 0]
        rate = cold + hot + source.spectral[inside, 0, 0]
        assert largest(function.distribution[inside] - inflow / rate) < 1e-7
    assert distance(state.G, steady.impose_equilibrium(state.G, beta=MODEL["beta"])) > 1e-3


def test_lost_weight_does_not_move_half_filling():
    state = steady.dmft(BETHE, GRID, **MODEL, bath=Bath("constant", 0.02, 1.7))
    assert state.density < 1 - 1e-4
    assert largest(state.G.spectral - state.G.spectral[::-1]) < 1e-11


def test_rpa_departs_from_second_born_at_third_order():
    def gap(U):
        options = {"U": U, "beta": 1.7, "bias": 0.5, "cutoff": 3.0}
        sigmas = [steady.anderson(GRID, self_energy=s, **options) for s in ("rpa", "second-born")]
        bare = -particle_hole(sigmas[0].weiss, sigmas[0].weiss)
        third = U**3 * particle_particle(sigmas[0].weiss, steady.convolve(bare, bare))
        return distance(sigmas[0].sigma - sigmas[1].sigma, third)

    assert np.log2(gap(0.2) / gap(0.1)) == pytest.approx(4, abs=0.05)


def test_linear_mixing_reaches_the_same_state_more_slowly():
    fast, slow = (steady.dmft(BETHE, GRID, **MODEL, method=m) for m in ("anderson", "linear"))
    assert distance(fast.G, slow.G) < 1e-11 and len(fast.errors) < len(slow.errors)


def test_a_users_self_energy_from_a_module(run, tmp_path, monkeypatch):
    (tmp_path / "steady_born.py").write_text(
        "from hpcnegf.greens.diagrams import particle_hole, particle_particle\n"
        "def sigma(G, U):\n"
        "    return -particle_particle(G, U * particle_hole(G, G) * U)\n"
    )
    monkeypatch.chdir(tmp_path)
    theirs = run(*SMALL, "model.U=2", 'model.self_energy="steady_born:sigma"')
    ours = run(*SMALL, "model.U=2", 'model.self_energy="second-born"', name="ours")
    assert largest(theirs["green/lesser"] - ours["green/lesser"]) < 1e-12


def test_a_failed_loop_keeps_its_iterate_and_resumes_to_the_same_bits(run, tmp_path):
    whole = run(*SMALL, "model.filling=0.8", name="whole")
    with pytest.raises(ConvergenceError, match=r"(?s)after 5 iterations.*marked as not converged"):
        run(*SMALL, "model.filling=0.8", "iteration.limit=5")
    kept = read(tmp_path / "out")
    assert kept["status"] == "failed" and not kept["iteration/converged"]
    assert np.array_equal(kept["iteration/error"], whole["iteration/error"][:5])
    with pytest.raises(InputError, match="5 iterations already"):
        resume_task(tmp_path / "out", steps=4)
    with pytest.raises(ConvergenceError, match="after 10 iterations"):
        resume_task(tmp_path / "out")
    for _ in range(2):  # the second time, there is nothing left to do
        resume_task(tmp_path / "out", steps=100)
        resumed = read(tmp_path / "out")
        assert all(np.array_equal(resumed[name], whole[name]) for name in whole if name != "input")


def test_wall_time_stops_the_loop_with_a_checkpoint(run, tmp_path):
    with pytest.raises(Stopped):
        run(*SMALL, walltime=0.01)
    assert read(tmp_path / "out")["status"] == "unfinished"
    resume_task(tmp_path / "out")
    assert read(tmp_path / "out")["status"] == "finished"


def test_python_resumes_only_its_own_problem(tmp_path):
    with pytest.raises(ConvergenceError):
        steady.dmft(BETHE, GRID, **MODEL, limit=3, directory=tmp_path, resume=True)
    with pytest.raises(InputError, match=r"mu was 0\.0 and is now 0\.3"):
        steady.dmft(BETHE, GRID, **MODEL, mu=0.3, directory=tmp_path, resume=True)
    seen = []
    state = steady.dmft(BETHE, GRID, **MODEL, directory=tmp_path, resume=True, callback=seen.append)
    assert len(seen) == len(state.errors) - 3
    assert distance(state.G, steady.dmft(BETHE, GRID, **MODEL).G) == 0


def test_a_failing_self_energy_leaves_the_iterate_before_it(tmp_path):
    factors = [1, 1, np.nan]

    def flaky(G, U):
        return factors.pop(0) * second_born(G, U)

    with pytest.raises(RunError, match=r"flaky.* in iteration 3"):
        steady.dmft(BETHE, GRID, **MODEL, self_energy=flaky, directory=tmp_path)
    kept = read(tmp_path)
    assert len(kept["iteration/error"]) == 2 and np.isfinite(kept["green/lesser"]).all()


class WithState(SelfEnergy):
    def setup(self, system):
        self.phonon = system.window("phonon")


@pytest.mark.parametrize("points", [120, 150])
def test_a_revival_that_wraps_around_the_grid_is_reported(points):
    options = {"U": 4, "beta": 10, "filling": 0.8, "self_energy": "ipt"}
    with pytest.warns(AccuracyWarning, match="revives.*too few k-points"):
        steady.dmft(Lattice.bethe(points), SteadyGrid(2048, 0.1), **options)


def test_the_extra_energy_of_a_self_energy_counts_as_in_a_propagation():
    class WithExtra(SelfEnergy):
        def __call__(self, G, U):
            return second_born(G, U)

        def extra_energy(self, G, U):
            return 0.3 * U[G.step].real.item()

    plain, extra = (
        steady.dmft(BETHE, GRID, **MODEL, self_energy=s) for s in (second_born, WithExtra)
    )
    assert extra.interaction_energy - plain.interaction_energy == pytest.approx(0.69, abs=1e-12)


def test_too_few_points_are_reported():
    with pytest.warns(AccuracyWarning, match="too few k-points"):
        steady.dmft(Lattice.chain(6), GRID, U=0.7, beta=1.7)


@pytest.mark.parametrize(
    ("lattice", "options", "message"),
    [
        (Lattice.chain(8, field=DCField(0.3)), {}, "without a field"),
        (Lattice.chain(8), {"U": 0}, "sharp lines"),
        (BETHE, {"filling": 2.5}, "between 0 and 2"),
        (BETHE, {"filling": 0.5, "mu": 0.3}, "only one"),
        (BETHE, {"self_energy": "flex"}, "'ipt'"),
        (BETHE, {"bath": Bath("ohmic", 0.1, 1.7)}, "'gauss'"),
        (BETHE, {"mixing": 2}, "mixing"),
        (BETHE, {"hartree": 2}, "hartree = 2"),
        (BETHE, {"force": True, "resume": True}, "Give one"),
        (BETHE, {"resume": True}, "needs the `directory`"),
        (BETHE, {"self_energy": WithState()}, "WithState has state"),
        ("bethe", {}, "not a Lattice"),
    ],
)
def test_bad_input(lattice, options, message):
    with pytest.raises(InputError, match=message):
        steady.dmft(lattice, GRID, **{**MODEL, **options})


@pytest.mark.slow
def test_a_k_sum_fails_on_three_ranks_and_resumes_on_one(run, data, tmp_path):
    keys = [
        *SMALL,
        "lattice.closure=k-sum",
        "lattice.points=80",
        "model.beta=2",
        "model.filling=0.8",
    ]
    options = [word for key in [*keys, "iteration.limit=4"] for word in ("--set", key)]
    job = ["run", data / "inputs/steady-ipt.toml", "-o", tmp_path / "three", *options]
    assert hpcnegf(*job, ranks=3, status=1).stderr.count("has not converged") == 1
    resume_task(tmp_path / "three", steps=100)
    assert largest(read(tmp_path / "three")["green/lesser"] - run(*keys)["green/lesser"]) < 1e-11
