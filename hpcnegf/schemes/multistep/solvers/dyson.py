"""Which solver takes an equation at which step."""

from hpcnegf.greens.grid import MATSUBARA, Step
from hpcnegf.schemes.multistep.solvers.equation import Equation
from hpcnegf.schemes.multistep.solvers.matsubara import solve_matsubara
from hpcnegf.schemes.multistep.solvers.startup import solve_startup
from hpcnegf.schemes.multistep.solvers.stepping import solve_one_step
from hpcnegf.schemes.multistep.solvers.whole_contour import solve_after_startup

_SHORT = 200
"""A batch of smaller matrices is solved faster step by step."""


def solve(equation: Equation, step: Step) -> None:
    G, order = equation.G, equation.G.grid.order
    if step is None:
        G.require_whole()
        if G.matsubara is not None:
            solve_matsubara(equation)
        solve(equation, 0)
        if G.count > 1 and G.newest * G.size < _SHORT:
            for each in range(order + 1, G.newest + 1):
                solve_one_step(equation, each)
        elif G.newest > order:
            solve_after_startup(equation)
    elif step is MATSUBARA:
        G.writes += 1
        solve_matsubara(equation)
    elif G.in_startup(step):
        for function in (G, equation.kernel, equation.source or G):
            function.require_holds(order, order + 1)
        G.writes += 1
        solve_startup(equation)
    else:
        solve_one_step(equation, step)
