import math
import tracemalloc

import numpy as np
import pytest

from hpcnegf import GaussianPulse, Lattice, Simulation
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.runs.estimates import panel_timing
from hpcnegf.runs.estimates.model import Cost
from hpcnegf.runs.estimates.panel_sizes import PanelSizes, fewest_panels
from hpcnegf.runs.estimates.panel_timing import Rehearsal
from hpcnegf.runs.plan import Plan
from hpcnegf.schemes.panels.costs import window_edges

pytestmark = pytest.mark.filterwarnings("ignore::hpcnegf.errors.AccuracyWarning")

MODEL = {"U": 1.3, "beta": 1.5, "accuracy": 1e-3}


def rehearsed(options, end):
    problem = Problem(**options)
    plan = Plan(end=end, interval=0.5)
    return Rehearsal(problem, plan, problem.lattice), PanelSizes(problem, plan)


@pytest.mark.parametrize(("memory_time", "U_initial"), [(None, 0.0), (9.0, 0.4), (math.inf, 0.4)])
def test_the_run_has_the_foreseen_panels_and_checkpoint(tmp_path, memory_time, U_initial):
    options = {"lattice": Lattice.bethe(24), "memory_time": memory_time, "U_initial": U_initial}
    options, end = options | MODEL, 20.0 if memory_time else 120.0
    run = Simulation(**options).run(directory=tmp_path, end=end, interval=0.5, quiet=True)
    rehearsal, sizes = rehearsed(options, end)
    outlook = rehearsal.outlook(rehearsal.memory_time)
    assert outlook.panels == pytest.approx(len(run.trust.panel_edges) - 1, rel=0.1)
    assert fewest_panels(Problem(**options), Plan(end=end, interval=0.5)) <= outlook.most
    need = sizes.footprint(outlook.most, outlook.last, outlook.last < outlook.panels)
    tolerance = 0.15 if memory_time else 0.4  # a free choice may differ by a panel
    size = (tmp_path / "checkpoint.h5").stat().st_size
    assert size == pytest.approx(need.checkpoint, rel=tolerance)


def test_a_fast_pulse_beyond_the_rehearsal_adds_its_panels(monkeypatch):
    monkeypatch.setattr(panel_timing, "_BUDGET", -1)
    pulse = GaussianPulse(0.3, frequency=25.0, center=12.0, width=1.2)
    options = {"lattice": Lattice.chain(3, field=pulse), "memory_time": 3.0, **MODEL, "U": 0.0}
    rehearsal, _ = rehearsed(options, 20.0)
    assert rehearsal.reached < 6  # before the pulse
    edges = Simulation(**options).run(end=20.0, quiet=True).trust.panel_edges
    assert len(edges) > 1.5 * 20 / np.diff(edges).max()
    assert rehearsal.outlook(3.0).panels == pytest.approx(len(edges) - 1, rel=0.3)


def test_a_memory_time_that_the_rehearsal_has_not_reached_is_extrapolated(monkeypatch):
    options = {"lattice": Lattice.bethe_closed_form(), "U_initial": 0.0, **MODEL, "accuracy": 1e-6}
    monkeypatch.setattr(panel_timing, "_SETTLED", 1.2)
    settled, _ = rehearsed(options, 40.0)
    monkeypatch.setattr(Rehearsal, "_is_over", lambda self, began: len(self._solved) == 4)
    brief, _ = rehearsed(options, 40.0)
    assert settled.has_chosen
    assert not brief.has_chosen
    assert brief.reached < brief.memory_time
    assert 0.5 < brief.memory_time / settled.memory_time < 3


@pytest.mark.parametrize("U_initial", [0.0, 0.4])
def test_each_point_takes_the_estimated_memory(U_initial):
    def peak(points):
        problem = Problem(Lattice.bethe(points), U_initial=U_initial, **MODEL | {"U": 0.2})
        plan = Plan(end=12.0, interval=0.5)
        tracemalloc.start()
        propagator = Propagator(problem, plan.course)
        propagator.begin()
        while propagator.reached < plan.last:
            propagator.advance()
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        panels = len(window_edges(propagator.scheme.G)) - 1
        return used, PanelSizes(problem, plan).footprint(panels, panels).each_point

    peak(1)
    (few, _), (many, estimated) = peak(70), peak(140)
    assert (many - few) / 70 == pytest.approx(estimated, rel=0.2)


def test_a_brief_rehearsal_does_not_take_its_thermal_terms_for_the_square_law(monkeypatch):
    """Each pass is given the same time, as where the imaginary branch is all of the work."""
    monkeypatch.setattr(Rehearsal, "_is_over", lambda self, began: len(self._solved) == 3)
    rehearsal, _ = rehearsed({"lattice": Lattice.bethe(4), **MODEL, "beta": 20.0}, 300.0)
    solved = vars(rehearsal)["_solved"]
    solved[:] = [
        one._replace(passes=n, cost=Cost(0, n)) for one, n in zip(solved, (30, 30, 10), strict=True)
    ]
    outlook = rehearsal.outlook(20 * rehearsal.reached / 3)
    assert 18 < outlook.most < 24
    assert 2 < outlook.model.step.each_point / 10 < 4  # the square law alone would give 25
