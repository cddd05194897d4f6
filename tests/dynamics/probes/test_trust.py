import re
import warnings

import numpy as np
import pytest

import hpcnegf as negf
from tests.launching import assert_same_run, datasets, hpcnegf, python

BETHE = negf.Lattice.bethe_closed_form([0.1, 0.6])
QUENCH = {"U_initial": 0.0, "U": 1.5, "beta": 5.0, "h": 0.08}


def run(steps, lattice=BETHE, directory=None, **model):
    """The results, which must hold the warnings that were issued."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = negf.Simulation(lattice, **QUENCH | model).run(steps, directory, quiet=True)
    assert [str(one.message) for one in caught] == results.warnings
    return results


def suggested(key, results):
    (warning,) = results.warnings
    return float(re.findall(rf"\b{key} = ([\d.]*\d)", warning)[-1])


def test_a_short_memory_is_warned_of_and_the_suggested_one_is_enough():
    short, whole = run(200, memory=30), run(200)
    assert "the hybridisation still has" in short.warnings[0]
    enough = run(200, memory=int(suggested("memory", short)))
    assert enough.warnings == whole.warnings == []
    assert np.abs(short.occupation - whole.occupation).max() > 1e-2
    assert np.abs(enough.occupation - whole.occupation).max() < 1e-3


@pytest.mark.parametrize(
    ("culprit", "model"),
    [
        ("Σ", {"memory": 20}),
        ("the reservoir's Σ", {"U": 0, "memory": 40, "reservoir": negf.Reservoir(0.6, 5.0)}),
        ("G, which makes the Weiss field,", {"U": 0.4, "memory": 45, "self_energy": "ipt"}),
    ],
)
@pytest.mark.slow
def test_the_function_that_has_not_decayed_is_named(culprit, model):
    (warning,) = run(110, negf.Lattice.bethe(8), **model).warnings
    assert f"cuts it off, {culprit} still has" in warning


def test_the_revival_on_a_coarse_grid_asks_for_more_points():
    coarse, fine = (run(150, negf.Lattice.bethe(n), U=0.8, memory=110) for n in (7, 14))
    assert "Take more k-points" in coarse.warnings[0]
    assert suggested("memory", coarse) < 110
    assert fine.warnings == []


def test_a_large_step_is_warned_of_and_the_suggested_one_is_enough():
    coarse = run(40, U=4.0, h=0.1)
    assert coarse.warnings[0].startswith("The time step is too large: the energy drifts by")
    h = suggested("h", coarse)
    assert run(round(4 / h), U=4.0, h=h).warnings == []


def test_no_alarm_where_nothing_has_to_decay_or_to_be_conserved():
    assert run(60, negf.Lattice.chain(4), U=0, memory=12).warnings == []
    ipt = run(40, U=2.5, h=0.05, self_energy="ipt")
    assert np.abs(ipt.trust.energy_drift).max() > 5e-3
    assert ipt.warnings == []


def test_the_records_match_the_slices(tmp_path):
    simulation = negf.Simulation(negf.Lattice.bethe(12), **QUENCH, memory=59)
    results = simulation.run(70, tmp_path, every=5, slices_every=70, quiet=True)
    slices = moduli_in(tmp_path / "slices" / "t70.h5")
    np.testing.assert_array_equal(results.trust.green_lesser, slices["G/les"])
    np.testing.assert_array_equal(results.trust.self_energy_retarded, slices["S/ret"])
    np.testing.assert_allclose(results.trust.lag, 0.08 * np.arange(60))
    sigma = np.maximum(slices["S/ret"], slices["S/les"])
    assert results.trust.kernel_tail[-1] == sigma[-6:].max() / sigma.max()
    assert not results.trust.kernel_tail[results.time < 4.7].any()
    drift = results.total_energy - results.total_energy[0]
    np.testing.assert_array_equal(results.trust.energy_drift, drift)


def moduli_in(path):
    return {name: np.abs(data).ravel() for name, data in datasets(path).items()}


@pytest.mark.filterwarnings("ignore:Where memory")
def test_a_resumed_run_keeps_its_books_and_its_verdict(tmp_path):
    lattice = negf.Lattice.chain(4, field=negf.DCField(0.6))
    model = {"memory": 20, "ramp_time": 3.0, "reservoir": negf.Reservoir(0.5, 5.0)}
    whole = run(60, lattice, tmp_path / "whole", **model)
    simulation = negf.Simulation(lattice, **QUENCH | model)
    simulation.run(33, tmp_path / "parts", quiet=True)
    for _ in range(2):  # the second time there is no step left to make
        parts = simulation.resume(tmp_path / "parts", steps=60, quiet=True)
        assert_same_run(parts.directory, whole.directory)
        assert parts.warnings == whole.warnings != []


SHAKEN = """
import sys, numpy as np, hpcnegf as negf
H = lambda k, t: [[np.cos(k), 0.4j * np.sin(t)], [-0.4j * np.sin(t), -0.3]]
lattice = negf.Lattice.from_hamiltonian(H, [0.3, 1.7])
negf.Simulation(lattice, U=0.8, beta=2.0, h=0.05).run(20, sys.argv[1])
"""


@pytest.mark.slow
def test_the_work_of_a_general_hamiltonian_is_the_same_on_more_ranks_than_points(tmp_path):
    for ranks in (1, 3):
        python("-c", SHAKEN, tmp_path / str(ranks), ranks=ranks)
    assert_same_run(tmp_path / "3", tmp_path / "1")
    assert abs(negf.Results(tmp_path / "3").absorbed_energy[-1]) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes", "is_doubtful"),
    [
        ("paper-quench", ["time.steps=900", "time.memory=200"], True),
        ("paper-quench", ["time.steps=900"], False),
        ("bethe-ksum", [], False),
        ("driven-chain", [], False),
    ],
)
def test_the_verdict_on_the_reference_inputs(data, tmp_path, name, changes, is_doubtful):
    settings = [word for change in changes for word in ("--set", change)]
    job = hpcnegf("run", data / "inputs" / f"{name}.toml", "-o", tmp_path, *settings)
    assert "Largest drift: energy" in job.stdout
    assert ("Try memory = " in job.stderr) == bool(negf.Results(tmp_path).warnings) == is_doubtful
