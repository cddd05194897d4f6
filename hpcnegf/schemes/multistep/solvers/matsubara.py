"""The equation on the imaginary branch."""

from hpcnegf.greens.matsubara import solve_dyson, solve_volterra
from hpcnegf.schemes.multistep.solvers.equation import Equation


def solve_matsubara(equation: Equation) -> None:
    G, source = equation.G, equation.source
    out, kernel = G.require_matsubara(), equation.kernel.require_matsubara()
    if source is None:
        solve_dyson(G.grid, G.statistics, -equation.initial_local(), equation.metric, kernel, out)
    else:
        solve_volterra(G.grid, G.statistics, kernel, source.require_matsubara(), out)
