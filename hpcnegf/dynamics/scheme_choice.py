"""The one place that knows which schemes there are. It imports only the one that is used."""

from hpcnegf.dynamics.problem import Problem
from hpcnegf.greens.scheme import Scheme
from hpcnegf.models.lattice import traits_of
from hpcnegf.schemes.multistep.settings import Settings


def scheme_for(problem: Problem, last: int) -> Scheme:
    """For a run up to the output `last`."""
    from hpcnegf.schemes.multistep.scheme import Multistep

    return Multistep(multistep_settings(problem), last, problem.lattice.size)


def checked_scheme_for(problem: Problem, last: int) -> Scheme:
    """It also refuses, or warns of, a resolution that is too coarse for the band or the field."""
    scheme, traits = scheme_for(problem, last), traits_of(problem.lattice)
    scheme.check(traits.rates(scheme.interval, last * scheme.interval, problem.mu))
    return scheme


def multistep_settings(problem: Problem) -> Settings:
    p = problem
    return Settings(p.h, p.beta, p.order, p.ntau, p.memory, p.tolerance, p.passes)
