"""How much memory and disk a run on panels needs, given the panels in its window."""

import math
from pathlib import Path

from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.scheme_choice import keeps_no_history, panel_settings, scheme_for
from hpcnegf.dynamics.start import origin_in
from hpcnegf.greens.record import Record
from hpcnegf.models.lattice import traits_of
from hpcnegf.runs.estimates import sizes
from hpcnegf.runs.estimates.model import Footprint
from hpcnegf.runs.estimates.momenta import held_for_each_momentum
from hpcnegf.runs.plan import Plan
from hpcnegf.schemes.panels.costs import FEWEST_PANELS, NODES, first_length, past_size, tile_bytes

_LONGEST_PANEL = 1.3  # times the first guess
# Copies of a panel's rows: for the guesses and diagrams, and for each G_k.
_LOCAL_ROWS, _POINT_ROWS = 30, 0.5
_SQUARES_IN_A_CONVOLUTION = 3
# In the NCA: for a block that is solved, for any block, and for the kernel that each G_k has.
_ROWS_OF_A_BLOCK, _ROWS_OF_DIAGRAMS, _ROWS_OF_A_KERNEL = 14, 5, 5.0
_WAVE_COPIES = 20, 28  # of ψ, ρ, H and its gradient on a panel; without and with dipoles


class PanelSizes:
    """`has_past` is for a run that starts from another. `count_past` then adds what that holds."""

    def __init__(self, problem: Problem, plan: Plan, has_past: bool = False) -> None:
        self._problem, self._plan, self.past = problem, plan, 0
        scheme = scheme_for(problem, plan.course)
        self._nodes = 0 if has_past else len(scheme.new_grid(problem.cutoff()).tau)
        self._windows = sizes.local_windows(problem)
        self._convolves = self._windows > sizes.kernel_windows(problem)
        self._histories, self._rows = held_for_each_momentum(problem)
        self._local_rows, self._guessed = float(_LOCAL_ROWS), 1.0
        if atom := problem.atom:
            solved = (
                sum(count * d**2 for count, d in atom.distinct.shapes) / problem.lattice.size**2
            )
            self._windows += math.ceil(solved) + (-1 if problem.lattice.is_closed_form else 2)
            self._local_rows += solved * (
                _ROWS_OF_A_BLOCK + _ROWS_OF_DIAGRAMS / atom.distinct.share
            )
            self._guessed += solved
            self._convolves, self._rows = problem.lattice.count > 0, _ROWS_OF_A_KERNEL

    def count_past(self, directory: Path) -> None:
        """Collective."""
        with origin_in(directory) as origin:
            self.past = past_size(panel_settings(self._problem, self._plan.course), origin)
            if isinstance(origin, Record) and origin.is_whole and (axis := origin.axis()):
                self._nodes = 2 * len(axis[1])

    def footprint(self, most: float, last: float, is_cut_off: bool = True) -> Footprint:
        """With the `most` panels in the window at any time, and the `last` at the end."""
        if keeps_no_history(self._problem, self._plan.course):
            return self._of_wave_functions()
        if not is_cut_off:
            most, last = most + self.past, last + self.past
        most = max(most, self.past + 1)
        lattice, windows = self._problem.lattice, self._windows
        local_kept, points_kept = sizes.keeps_mixed(self._problem, self._plan)
        tiles, rows = tile_bytes(most, lattice.size), most * tile_bytes(1, lattice.size)
        mixed = 16 * NODES * self._nodes * lattice.size**2  # of one panel
        local = windows * (tiles + 2 * most * mixed * local_kept) + self._local_rows * rows
        local += 2 * _SQUARES_IN_A_CONVOLUTION * tiles * self._convolves
        # The mixed rows are copied as they grow; later in the step, their terms take a few rows.
        passing = max(most * mixed, 3 * mixed + rows)
        each = tiles + _POINT_ROWS * rows + (most * mixed + passing) * points_kept
        each += self._histories * (tiles + most * mixed * points_kept)
        each += self._rows * (rows + mixed * points_kept)
        functions = lattice.count * (1 + self._histories)
        stored = (functions + windows) * tile_bytes(last, lattice.size)
        guesses = 10 * self._guessed + lattice.count * self._problem.momentum_dependent
        stored += guesses * last * tile_bytes(1, lattice.size)
        if not is_cut_off:
            stored += last * mixed * (windows * local_kept + functions * points_kept)
        return sizes.with_output(self._problem, self._plan, local, each, stored)

    def _of_wave_functions(self) -> Footprint:
        problem, plan, size = self._problem, self._plan, self._problem.lattice.size
        panel, local = 16 * NODES * size**2, _LOCAL_ROWS * tile_bytes(1, size)
        each = _WAVE_COPIES[traits_of(problem.lattice).has_dipoles] * panel
        follower = (_LONGEST_PANEL * fewest_panels(problem, plan) + 4) * panel
        return sizes.with_output(
            problem, plan, local, each, problem.lattice.count * panel, follower
        )


def least_memory_time(problem: Problem, plan: Plan) -> float:
    """What the input asks for, whatever the kernels do."""
    settings = panel_settings(problem, plan.course)
    return min(settings.memory_time or settings.needs.least_memory, settings.end)


def fewest_panels(problem: Problem, plan: Plan) -> int:
    """A lower bound on those in the window."""
    settings = panel_settings(problem, plan.course)
    length = _LONGEST_PANEL * first_length(settings)
    asked = math.ceil(least_memory_time(problem, plan) / length)
    return min(max(asked, FEWEST_PANELS), math.ceil(settings.end / length))


def least_point_bytes() -> float:
    """Of a G_k in the shortest window that a long run can have."""
    return tile_bytes(FEWEST_PANELS)
