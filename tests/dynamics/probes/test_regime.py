"""The warnings about an approximation that does not suit the interaction."""

import numpy as np
import pytest

import hpcnegf as negf
from tests.mott import AFM, BETHE, run

MODEL = {"end": 0.3, "beta": 1.0, "accuracy": 1e-4}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"self_energy": "ipt", "U_initial": 2.0, "U": 6.0}, "6 times .* Mott regime"),
        ({"self_energy": "second-born", "U_initial": 6.0, "U": 2.0}, "Mott regime"),
        ({"self_energy": "second-born", "U": 3.0, "hopping_factor": 0.5}, "6 times"),
        ({"U": 1.0}, "only 1 times .* weakly correlated"),
        ({"U": 4.0, "lattice": negf.Lattice.square(4)}, "only 2 times"),
    ],
    ids=str,
)
def test_a_run_outside_of_its_regime_warns(model, message):
    with pytest.warns(negf.RegimeWarning, match=message) as caught:
        results = run(**MODEL, **model)
    assert list(results.warnings) == [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    "model",
    [
        {"self_energy": "ipt", "U": 4.0},
        {"self_energy": "second-born", "U": 6.0, "filling": 0.2},
        {"self_energy": "mean-field", "U": 6.0, **AFM},
        {"U": lambda t: 6 + 5 * np.sin(20 * np.pi * t / 3)},
    ],
    ids=["moderate", "dilute", "ordered mean field", "a drive through small U"],
)
def test_others_do_not(model):
    assert not run(**MODEL, **model).warnings


def test_a_resumed_run_and_an_evolution_warn_too(tmp_path):
    simulation = negf.Simulation(BETHE, "nca", U_initial=1.0, U=6.0, beta=1.0)
    for work in (
        lambda: simulation.run(end=0.1, directory=tmp_path, quiet=True),
        lambda: simulation.resume(tmp_path, end=0.2, quiet=True),
        lambda: list(simulation.evolve(end=0.1)),
    ):
        with pytest.warns(negf.RegimeWarning, match="only 1 times"):
            work()
