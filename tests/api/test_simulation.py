import dataclasses
import inspect
import signal

import h5py
import numpy as np
import pytest

from hpcnegf.api.simulation import Simulation
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.spectra import Spectra
from hpcnegf.errors import AccuracyWarning, InputError
from hpcnegf.greens.diagrams import particle_hole, particle_particle
from hpcnegf.models.fields import GaussianPulse
from hpcnegf.models.lattice import Lattice
from hpcnegf.models.reservoir import Reservoir
from hpcnegf.runs.stopping import Stopped
from hpcnegf.storage import series
from tests.launching import assert_same_run, datasets, python, shared

# These runs are far too short and coarse to be accurate, which is beside the point here.
pytestmark = pytest.mark.filterwarnings("ignore::hpcnegf.errors.AccuracyWarning")

H, STEPS = 0.05, 40
PULSE = GaussianPulse(amplitude=0.4, frequency=2.5, center=0.8, width=0.4)
OUTPUT = {
    "every": 3,
    "occupation_every": 2,
    "slices_every": 8,
    "spectra": Spectra(4, (-4, 5, 10), 0.12),
    "quiet": True,
}


def born(G, U):
    return -particle_particle(G, U * particle_hole(G, G) * U)


MODELS = {
    "own": lambda: {"lattice": Lattice.bethe(5), "self_energy": born, "U_initial": 0},
    "ipt": lambda: {"lattice": Lattice.bethe_closed_form([-0.4, 0.9]), "self_energy": "ipt"},
    "rpa": lambda: {"lattice": Lattice.chain(4, field=PULSE), "self_energy": "rpa"},
    "bath": lambda: {"lattice": Lattice.bethe(3), "reservoir": Reservoir(0.5, 6.0), "memory": None},
}


def simulation(model="own", stop_at=(), **changes):
    """A signal comes during each of the steps `stop_at`."""
    pending = list(stop_at)

    def U(t):
        if pending and round(t / H) == pending[0]:
            pending.pop(0)
            signal.raise_signal(signal.SIGUSR1)
        return 0.9 + 0.2 * t

    settings = {"U": U, "beta": 2.5, "h": H, "mu": 0.2, "memory": 20}
    return Simulation(**settings | MODELS[model]() | changes)


@pytest.mark.mpi
@pytest.mark.parametrize("model", MODELS)
def test_stops_on_the_contour_and_in_the_window_change_no_bit(tmp_path, model):
    whole, chain, stops = (
        shared(tmp_path) / "whole",
        shared(tmp_path) / "chain",
        [6, 19, 20, 21, 32],
    )
    simulation(model).run(STEPS, whole, **OUTPUT)
    for step in stops:
        with pytest.raises(Stopped) as stop:
            simulation(model, [step]).run(STEPS, chain, resume=True, **OUTPUT)
        assert (stop.value.step, stop.value.reason) == (step, "SIGUSR1")
    simulation(model).resume(chain, quiet=True)
    assert_same_run(chain, whole)


@pytest.mark.parametrize("model", ["own", "bath"])
def test_extending_a_finished_run_changes_no_bit(tmp_path, model):
    simulation(model).run(STEPS, tmp_path / "whole", **OUTPUT)
    simulation(model).run(2, tmp_path / "parts", **OUTPUT | {"spectra": None})
    assert len(datasets(tmp_path / "parts/results.h5")["observables/time"]) == 1
    simulation(model).resume(tmp_path / "parts", steps=STEPS, quiet=True)
    parts, whole = datasets(tmp_path / "parts/results.h5"), datasets(tmp_path / "whole/results.h5")
    assert all(np.array_equal(parts[name], whole[name]) for name in parts)


@pytest.mark.mpi
def test_segments_give_the_same_results(tmp_path, monkeypatch):
    inline, joined = shared(tmp_path) / "inline", shared(tmp_path) / "joined"
    simulation().run(STEPS, inline, **OUTPUT)
    monkeypatch.setattr(series, "INLINE_BYTES", 500)
    with pytest.raises(Stopped):
        simulation(stop_at=[29]).run(STEPS, joined, checkpoint_every=7, **OUTPUT)
    simulation().resume(joined, quiet=True)
    assert not (inline / "segments").exists()
    assert len(list(joined.glob("segments/spectra-photoemission-*"))) > 1
    assert_same_run(joined, inline)


def test_the_two_time_file_of_a_resumed_run_is_whole(tmp_path):
    options = {"two_time": True, "quiet": True}
    simulation(memory=None).run(14, tmp_path / "whole", **options)
    with pytest.raises(Stopped):
        simulation(memory=None, stop_at=[9]).run(14, tmp_path / "chain", **options)
    simulation(memory=None).resume(tmp_path / "chain", quiet=True)
    chain, whole = (datasets(tmp_path / name / "two_time.h5") for name in ("chain", "whole"))
    assert whole["G/tv"].any()
    assert all(np.array_equal(chain[name], whole[name]) for name in whole)


def test_a_missing_segment_is_not_passed_over_in_silence(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "INLINE_BYTES", 100)
    simulation().run(10, tmp_path, quiet=True)
    next(tmp_path.glob("segments/*")).unlink()
    with pytest.warns(AccuracyWarning, match="Missing segment files: 1"):
        simulation().resume(tmp_path, steps=12, quiet=True)


def test_resuming_with_other_settings_is_refused(tmp_path):
    simulation().run(10, tmp_path, quiet=True)
    with pytest.raises(InputError, match=r"beta was 2\.5 and is now 3"):
        simulation(beta=3).resume(tmp_path, steps=12)
    with pytest.raises(InputError, match="self_energy was"):
        simulation(self_energy="rpa").resume(tmp_path, steps=12)
    with pytest.raises(InputError, match="every was 1 and is now 2"):
        simulation().run(12, tmp_path, every=2, resume=True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"steps": 0}, "steps = 0"),
        ({"steps": 1e3}, "steps = 1000.0"),
        ({"every": -1}, "every = -1"),
        ({"slices_every": 0}, "slices_every = 0"),
        ({"checkpoint_every": "often"}, "checkpoint_every = 'often'"),
        ({"walltime": -3}, "walltime = -3"),
        ({"two_time": True}, "two_time needs the whole history"),
        ({"two_time": "no"}, "two_time = 'no'"),
        ({"spectra": {"every": 3, "omega": (-4, 5, 10)}}, "spectra = "),
        ({"force": True, "resume": True}, "Give one"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        simulation().run(**{"steps": STEPS, "directory": tmp_path / "run"} | options)
    assert not list(tmp_path.iterdir())


def test_a_run_with_a_past_keeps_its_source_and_has_no_two_time_file(tmp_path):
    simulation(U=0.9, U_initial=0.9).run(25, tmp_path / "first", quiet=True)
    later = simulation(U=0.9, U_initial=None, start_from=tmp_path / "first")
    with pytest.raises(InputError, match="which it starts from"):
        later.run(10, tmp_path / "first", force=True)
    with pytest.raises(InputError, match="needs the imaginary branch"):
        later.run(10, tmp_path / "second", two_time=True)
    assert [path.name for path in tmp_path.iterdir()] == ["first"]


def test_the_arguments_are_those_of_the_problem():
    parameters = dict(inspect.signature(Simulation).parameters)
    del parameters["start_from"]
    for field in dataclasses.fields(Problem):
        default = parameters.pop(field.name).default
        is_required = field.default is dataclasses.MISSING
        assert default == (inspect.Parameter.empty if is_required else field.default)
    assert not parameters


@pytest.mark.slow
def test_a_script_needs_no_directory_and_ends_with_75_when_stopped(tmp_path):
    script = (
        "import hpcnegf as negf\n"
        "simulation = negf.Simulation(negf.Lattice.bethe(4), U=0.5, beta=2.0, h=0.05)\n"
        "print(len(simulation.run(8, quiet=True)['observables/time']))\n"
        "simulation.run(100, 'kept', walltime=0.01, quiet=True)\n"
        "print('not reached')"
    )
    job = python("-c", script, ranks=2, cwd=tmp_path, env={"TMPDIR": str(tmp_path)}, status=75)
    assert job.stdout.replace("\n", "") == "99"
    assert not list(tmp_path.glob("hpcnegf-*"))


@pytest.mark.parametrize("memory", [3, 21])
def test_occupations_that_lag_are_recorded_at_their_steps(tmp_path, memory):
    """A slice at every step makes the G_k keep up."""
    lattice = Lattice.bethe_closed_form([-0.4, 0.9])
    model = Simulation(lattice, U=1.2, U_initial=0, beta=3.0, h=H, order=1, memory=memory)
    lagging = model.run(steps=43, directory=tmp_path / "lagging", quiet=True)
    prompt = model.run(steps=43, directory=tmp_path / "prompt", slices_every=1, quiet=True)
    assert lagging.occupation.shape == (44, 2)
    assert np.array_equal(lagging.occupation, prompt.occupation)
    with h5py.File(tmp_path / "prompt/slices/t35.h5") as file:
        assert np.array_equal(file["Gk/les"][:, 0, 0, 0].imag, lagging.occupation[35])
