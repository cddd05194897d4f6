import re

import h5py
import numpy as np
import pytest
from scipy import integrate, special

from hpcnegf import steady
from hpcnegf.cli.main import main
from hpcnegf.errors import AccuracyWarning, InputError, RunError
from hpcnegf.greens.diagrams import particle_hole, particle_particle
from hpcnegf.greens.slice import distance
from hpcnegf.inputs.tasks import load_input, run_task
from hpcnegf.steady import SteadyGrid
from tests.launching import assert_same_run, hpcnegf

GRID = SteadyGrid(2048, 0.05)
CURRENTS = {
    6: [0.153075312762909, 0.473385377196116, 0.986198264772022, 1.956788265247449],
    0: [0.158287246343137, 0.599640861311256, 1.34131347259861, 1.985289406037607],
}
ENERGIES = [-0.524287196653248, -0.593573232684160, -0.567923769237221, -1.09e-9]


@pytest.fixture
def run(data, tmp_path):
    def run(*overrides):
        run_task(load_input(data / "inputs/anderson.toml", overrides), tmp_path / "out")
        return h5py.File(tmp_path / "out/results.h5")

    return run


@pytest.mark.parametrize("U", [6, 0])
def test_reference_values(run, U):
    with run(f"model.U={U}") as results:
        found = {name: values[()] for name, values in results["observables"].items()}
    assert found["bias"].tolist() == [0.5, 2, 6, 30]
    assert found["current"] == pytest.approx(CURRENTS[U], rel=0, abs=1e-10)
    assert found["current_right"] == pytest.approx(CURRENTS[U], rel=0, abs=1e-10)
    assert found["interaction_energy"] == pytest.approx(ENERGIES if U else [0] * 4, abs=1e-10)
    assert found["density"] == pytest.approx([1] * 4, abs=1e-12)


def test_trapezoid_gives_nessis_numbers(run):
    with run("leads.bias=2", "grid.h=0.01", "grid.size=16384", 'grid.method="trapezoid"') as f:
        found = [f["observables"][name][0] for name in ("density", "interaction_energy", "current")]
        assert f["green/time"].shape == (8192,) and f["spectra/omega"].shape == (16384,)
        for name in ("green/retarded", "self_energy/lesser", "weiss/retarded"):
            assert f[name].shape == (1, 8192)
        for name in ("spectral", "occupied", "distribution"):
            assert f["spectra"][name].shape == (1, 16384)
    expected = [0.999818893982, -0.592951311601, 0.473386688431]
    assert found == pytest.approx(expected, rel=0, abs=1e-11)


@pytest.mark.parametrize("bias", [1.7, -1.7])
def test_free_current_is_the_landauer_integral_and_follows_the_bias(bias):
    """NESSi's example gives the opposite sign."""
    beta, level, cutoff, sharpness = 4.0, 0.6, 4.0, 2.0

    def width(w):
        return special.expit(sharpness * (cutoff - w)) * special.expit(sharpness * (cutoff + w))

    def transmitted(w):
        shift = (
            -2 / np.pi * integrate.quad(width, -25, 25, weight="cauchy", wvar=w, epsabs=1e-13)[0]
        )
        window = special.expit(beta * (bias / 2 - w)) - special.expit(beta * (-bias / 2 - w))
        return 4 * width(w) ** 2 / ((w - level - shift) ** 2 + 4 * width(w) ** 2) * window

    energies = np.linspace(-9, 9, 181)
    landauer = np.trapezoid([transmitted(w) for w in energies], energies) / np.pi
    state = steady.anderson(
        GRID, U=0, beta=beta, bias=bias, level=0.8, mu=0.2, cutoff=cutoff, sharpness=sharpness
    )
    assert state.current == pytest.approx(landauer, abs=1e-10)
    assert np.sign(state.current) == np.sign(bias)


def test_hartree_term_shifts_the_level_by_the_free_density():
    common = {"beta": 4.0, "bias": 1.7, "self_energy": lambda G, U: 0 * G}
    shifted = steady.anderson(GRID, U=1.5, level=0.8, hartree=True, **common)
    excess = steady.anderson(GRID, U=0, level=0.8, **common).density / 2 - 0.5
    free = steady.anderson(GRID, U=0, level=0.8 + 1.5 * excess, **common)
    assert distance(shifted.G, free.G) < 1e-13
    assert shifted.interaction_energy == pytest.approx(1.5 * (free.density / 2 - 0.5) ** 2)


def test_a_users_self_energy_is_called_as_in_a_propagation():
    def mine(G, U):
        return -particle_particle(G, U * particle_hole(G, G) * U)

    common = {"U": 2.5, "beta": 4.0, "bias": 1.7, "level": 0.4}
    theirs = steady.anderson(GRID, self_energy=mine, **common)
    assert distance(theirs.G, steady.anderson(GRID, **common).G) < 1e-14


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda G, U: 1 / 0, "failed at bias 1.7: ZeroDivisionError"),
        (lambda G, U: np.nan * G, "not finite at bias 1.7"),
        (lambda G, U: G.retarded, "must be a SteadyFunction"),
        (lambda G, U: particle_hole(G, G), "statistics"),
    ],
)
def test_a_failing_self_energy_is_named(function, message):
    with pytest.raises(RunError, match=f"(?s)<lambda>.*{message}"):
        steady.anderson(GRID, U=2.5, beta=4.0, bias=1.7, self_energy=function)


def test_a_bath_catches_a_level_outside_of_the_leads():
    grid = SteadyGrid(2**15, 0.015)
    common = {"U": 0, "beta": 4.0, "bias": 1.7, "level": -7.0, "cutoff": 2.0, "sharpness": 6.0}
    with pytest.warns(AccuracyWarning, match="bound state"):
        steady.anderson(grid, **common)
    state = steady.anderson(grid, bath=steady.Bath("constant", 0.08, 4.0), **common)
    assert 1.9 < state.density < 2


@pytest.mark.parametrize(("size", "h"), [(1024, 0.03), (2048, 0.2), (64, 0.5)])
def test_a_poor_grid_is_reported_with_one_that_will_do(run, tmp_path, size, h):
    with pytest.warns(AccuracyWarning) as caught, run(f"grid.size={size}", f"grid.h={h}") as f:
        message = f["warnings"].asstr()[0]
    assert [str(warning.message) for warning in caught] == [message]
    assert message in (tmp_path / "out/run.log").read_text()
    size, h = re.search(r"size = (\d+) and h = (\d\.\d+)", message).groups()
    state = steady.anderson(SteadyGrid(int(size), float(h)), U=6, beta=20, bias=2)
    assert state.current == pytest.approx(CURRENTS[6][1], abs=1e-8)


@pytest.mark.parametrize(
    ("override", "message"), [("grid.size=1023", "even"), ('model.self_energy="flex"', "flex")]
)
def test_bad_input_leaves_no_directory(run, tmp_path, override, message):
    with pytest.raises(InputError, match=message):
        run(override)
    assert not (tmp_path / "out").exists()


def test_a_job_that_is_submitted_again_finds_its_results(data, tmp_path, capsys):
    job = ["run", str(data / "inputs/anderson.toml"), "-o", str(tmp_path / "out")]
    assert main([*job, "--resume"]) == main([*job, "--resume"]) == 0
    assert capsys.readouterr().out.count("finished already") == 1
    assert main([*job, "--resume", "--set=model.U=5"]) == 2
    assert "model.U was 6.0" in capsys.readouterr().err
    assert main(job) == 2
    assert "hpcnegf resume" not in capsys.readouterr().err  # there is no checkpoint


def test_more_ranks_than_biases(run, data, tmp_path):
    run("leads.bias=[0.5, 2]").close()
    job = ["run", data / "inputs/anderson.toml", "--set", "leads.bias=[0.5, 2]"]
    printed = hpcnegf(*job, "-o", tmp_path / "three", ranks=3).stdout
    assert printed.count("0.473385377196") == 1
    assert_same_run(tmp_path / "three", tmp_path / "out")
