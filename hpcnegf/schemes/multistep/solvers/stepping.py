"""One step after the start-up, on the contour or in the window."""

from hpcnegf.numerics.compiled.lanes import WIDTH
from hpcnegf.schemes.multistep.solvers.contour_step import ContourStep
from hpcnegf.schemes.multistep.solvers.equation import Equation
from hpcnegf.schemes.multistep.solvers.step_inputs import solve_shares
from hpcnegf.schemes.multistep.solvers.window_step import WindowStep, solve_in_window


def solve_one_step(equation: Equation, step: int) -> None:
    G = equation.G
    G.require_writable(step)
    if step <= G.newest:
        G.require_holds(step, G.full_lags(step))
    if G.on_contour(step):
        work = ContourStep(equation, step)
        G.move_to(step)
        G.writes += 1
        solve_shares(G, work.lags, work)
    else:
        solve_in_window([WindowStep(equation, step)], is_backlog=False)


class Backlog:
    """The next steps of a function that nothing waits for, such as a G_k that only follows.

    The steps of one block of tiles are solved in a single pass over main memory. The result has
    the same bits whenever `solve` is called.
    """

    def __init__(self) -> None:
        self._steps: list[WindowStep] = []

    def __len__(self) -> int:
        return len(self._steps)

    def add(self, equation: Equation, step: int) -> None:
        """Take a copy of what this step needs. The backlog is solved when it is full."""
        G = equation.G
        if G.on_contour(step):
            solve_one_step(equation, step)
            return
        G.require_writable(step - len(self))
        self._steps.append(WindowStep(equation, step))
        if (step + 1) % WIDTH == 0 or len(self) > G.memory:  # all stay in the window
            self.solve()

    def solve(self) -> None:
        steps, self._steps = self._steps, []
        if steps:
            solve_in_window(steps, is_backlog=True)
