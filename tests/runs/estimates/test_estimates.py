import tracemalloc

import pytest

from hpcnegf import Lattice, Reservoir, Simulation
from hpcnegf.dynamics.course import Course
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.runs.estimates.model import Cost, TimeModel
from hpcnegf.runs.estimates.sizes import footprint, local_windows
from hpcnegf.runs.plan import Plan
from hpcnegf.schemes.multistep.functions import Window

pytestmark = pytest.mark.filterwarnings("ignore::hpcnegf.errors.AccuracyWarning")

MODEL = {"U": 0.6, "beta": 1.5, "h": 0.05}


@pytest.mark.parametrize("lattice", [Lattice.bethe(2), Lattice.bethe_closed_form([0.1])])
@pytest.mark.parametrize("self_energy", ["second-born", "ipt", "rpa"])
@pytest.mark.parametrize("reservoir", [None, Reservoir(0.3, 6.0)])
def test_every_window_of_a_run_is_counted(lattice, self_energy, reservoir):
    problem = Problem(lattice, self_energy, reservoir=reservoir, **MODEL)
    state = Propagator(problem, Course(20)).loop.state().values()
    assert local_windows(problem) + 1 == sum(isinstance(part, Window) for part in state)


@pytest.mark.parametrize(("steps", "U_initial"), [(70, 0.0), (70, 0.3), (60, 0.3)])
def test_the_checkpoint_has_the_estimated_size(tmp_path, steps, U_initial):
    options = {"lattice": Lattice.bethe(24), "memory": 60, "U_initial": U_initial, **MODEL}
    Simulation(**options).run(steps, tmp_path, quiet=True)
    estimated = footprint(Problem(**options), Plan(steps)).checkpoint
    assert (tmp_path / "checkpoint.h5").stat().st_size == pytest.approx(estimated, rel=0.15)


def test_each_point_takes_the_estimated_memory():
    def peak(points):
        problem = Problem(Lattice.bethe(points), memory=100, **MODEL)
        tracemalloc.start()
        propagator = Propagator(problem, Course(200))
        propagator.begin()
        propagator.advance()
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used, footprint(problem, Plan(200)).each_point

    peak(1)
    (few, _), (many, estimated) = peak(100), peak(300)
    assert (many - few) / 200 == pytest.approx(estimated, rel=0.2)


def test_the_model_scales_until_the_serial_part_and_the_messages_remain():
    model = TimeModel(Cost(0, 0), Cost(1e-3, 1e-4), 10, passes=3, messages=3, message_bytes=1e4)
    assert model.seconds(1000, 1) == pytest.approx(10 * 0.101)
    assert model.seconds(1000, 1, threads=4) == pytest.approx(10 * 0.026)
    assert model.step_seconds(1000, 1024) == pytest.approx(1.1e-3 + 3 * (40e-6 + 4e-6), rel=1e-4)


def test_an_all_to_all_is_bound_by_a_rank_then_by_its_node_and_then_by_latency():
    model = TimeModel(Cost(0, 0), Cost(0, 0), 1, 1, 0, 0, transposes=4, transposed_bytes=2.5e5)
    assert model.step_seconds(1024, 1) == 0
    assert model.step_seconds(1024, 16) == pytest.approx(15e6 / 5e9 + 8 * 15 * 2e-6)
    assert model.step_seconds(1024, 128) == pytest.approx(64e6 / 25e9 + 4 * 127 * 2e-6)
    assert model.step_seconds(1024, 8192) == pytest.approx(4 * 8191 * 2e-6, rel=0.01)
