"""How much memory and disk a propagation needs, from the sizes of its arrays."""

import math

from hpcnegf.dynamics.detector import detector_for
from hpcnegf.dynamics.phonon_contacts import contacts_of
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.scheme_choice import multistep_settings, small_scheme
from hpcnegf.dynamics.spectra import has_cuts
from hpcnegf.greens.two_time import TwoTimeFunction
from hpcnegf.models.hubbard import SecondBorn
from hpcnegf.models.lattice import recorded_count, traits_of
from hpcnegf.models.reservoir import is_thermal
from hpcnegf.models.self_energy import System, Workspace, overrides, set_up
from hpcnegf.numerics.axis import is_dense
from hpcnegf.runs.estimates.model import Footprint
from hpcnegf.runs.estimates.momenta import series_for_each_momentum
from hpcnegf.runs.plan import Plan

_PROGRAM = 212e6  # Python with numpy, numba, HDF5 and the kernels loaded
_COMPLEX, _REAL = 16, 8
_SLICES_IN_FLIGHT = 6  # arrays as long as a slice that a pass makes for each G_k
_OBSERVABLES = 16


def footprint(problem: Problem, plan: Plan, *, has_past: bool = False) -> Footprint:
    """`has_past` is for a run that starts from another, and so has no imaginary branch."""
    lattice, element = problem.lattice, _COMPLEX * problem.lattice.size**2
    memory = window_memory(problem, plan.last, has_past)
    lags, nodes = memory + 1, 0 if has_past else _nodes(problem)
    local_kept, points_kept = keeps_mixed(problem, plan)
    local_mixed = lags * nodes * element * local_kept
    points_mixed = (problem.order + 2) * nodes * element * points_kept
    convolver = (
        nodes * element * points_kept * (nodes if is_dense(nodes, lattice.size, True) else 2)
    )
    windows = local_windows(problem)
    triangle, tiles = lags * (lags + 1) * element, window_bytes(memory) * lattice.size**2
    if plan.last > memory:  # the mixed component is gone by the last checkpoint
        stored = (lattice.count + windows) * (triangle + nodes * element)
    else:
        stored = windows * (triangle + local_mixed) + lattice.count * (triangle + points_mixed)
    each = tiles + points_mixed + convolver + _SLICES_IN_FLIGHT * (lags + nodes) * element
    return with_output(problem, plan, windows * (tiles + local_mixed) + triangle, each, stored)


def with_output(
    problem: Problem,
    plan: Plan,
    local: float,
    each_point: float,
    checkpoint: float,
    each_follower: float | None = None,
) -> Footprint:
    """Add the program, the lattice, the G_k for tr-ARPES and the results to a scheme's bytes."""
    lattice = problem.lattice
    by_k, others = _series(plan, lattice.size)
    by_k += series_for_each_momentum(problem, plan)
    if (model := traits_of(lattice).model) is not None:
        by_k += by_k[:1] * (lattice.size > 1)  # the occupations of the bands
        each_point += _COMPLEX * len(model.hoppings)
    if detector := detector_for(problem, plan.course):
        assert plan.spectra is not None
        followers = detector.count * (each_follower or each_point)
        checkpoint += followers * (
            1 if each_follower else checkpoint / (lattice.count * each_point)
        )
        each_point += followers / lattice.count
        lengths = {"path": plan.spectra.omega[2], "map": len(plan.spectra.map_energies or ())}
        values = sum(len(cut.momenta) * lengths[name] for name, cut in detector.cuts.items())
        others += _REAL * values * (2 + 2 * lattice.size) * plan.last / plan.spectra.every
        local += 4 * _COMPLEX * values * lattice.size**2
    grid_arrays = sum(array.nbytes for array in traits_of(lattice).datasets().values())
    return Footprint(
        points=lattice.count,
        shared=_PROGRAM + 2 * grid_arrays + local,
        each_point=each_point,
        series_each_point=by_k,
        checkpoint=checkpoint,
        results=grid_arrays + others + recorded_count(lattice) * sum(by_k),
    )


def window_memory(problem: Problem, steps: int, has_past: bool) -> int:
    return multistep_settings(problem).window_memory(steps, has_past)


def keeps_mixed(problem: Problem, plan: Plan) -> tuple[bool, bool]:
    """Whether the local functions, and whether the G_k, have a mixed component at first."""
    reservoir = problem.reservoir
    has_kernel = bool(problem.initial_interaction or problem.V) or (
        reservoir is not None and is_thermal(reservoir, problem.beta)
    )
    has_kernel = has_kernel or bool(problem.phonon or problem.phonon_bath or problem.atom)
    if problem.lattice.is_closed_form:
        return True, has_kernel
    return (has_kernel or plan.two_time,) * 2


def own_windows(problem: Problem) -> int:
    """How many two-time functions the self-energy keeps, other than for each momentum."""
    has_none = type(problem.diagrams) is SecondBorn or not overrides(problem.diagrams, "setup")
    if problem.momentum_dependent or (has_none and not (problem.phonon or problem.phonon_bath)):
        return 0
    workspace = Workspace(small_scheme(problem, problem.h or 0.01 / problem.unit))
    set_up(problem.diagrams, system := System(problem.lattice, problem.mu, workspace))
    contacts_of(problem, system)
    windows = (state for state in workspace.state.values() if isinstance(state, TwoTimeFunction))
    return math.ceil(sum(window.size**2 for window in windows) / problem.lattice.size**2)


def local_windows(problem: Problem) -> int:
    return kernel_windows(problem) + own_windows(problem)


def kernel_windows(problem: Problem) -> int:
    """G, Σ and the kernels that are made from them."""
    return 2 + problem.lattice.is_closed_form + 3 * bool(problem.reservoir)


def _nodes(problem: Problem) -> int:
    if problem.ntau:
        return problem.ntau + 1
    return len(multistep_settings(problem).grid(problem.cutoff()).tau)


def window_bytes(memory: int) -> int:
    from hpcnegf.schemes.multistep import costs  # late, since it loads numba

    return costs.window_bytes(memory)


def _series(plan: Plan, size: int) -> tuple[tuple[float, ...], float]:
    """The bytes of each k-resolved dataset for one k, and those of all other datasets."""
    by_k = [_REAL * size * (plan.last / (plan.occupation_every or plan.every) + 1)]
    local = _REAL * _OBSERVABLES * (plan.last / plan.every + 1)
    if plan.spectra is not None and not has_cuts(plan.spectra):
        spectrum = _REAL * plan.spectra.omega[2] * plan.last / plan.spectra.every
        local += 2 * spectrum
        by_k += [spectrum] if plan.spectra.probe_width else []
    return tuple(by_k), local
