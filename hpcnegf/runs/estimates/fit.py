"""Refusing a propagation that would run out of memory.

A run on panels shortens a window of its own choice to what fits. So it is refused only if the
shortest window, or the one that its input asks for, is too large.
"""

import math

from hpcnegf.dynamics.problem import Problem
from hpcnegf.parallel import world
from hpcnegf.parallel.memory import require_room
from hpcnegf.runs.estimates import sizes
from hpcnegf.runs.plan import Plan

_QUICKLY_MERGED = 10_000


def require_fit(problem: Problem, plan: Plan, *, has_past: bool = False) -> None:
    """On every node of this job. Collective."""
    with world().together():
        require_fit_on(problem, plan, has_past, world().size, world().node_size)


def require_fit_on(
    problem: Problem, plan: Plan, has_past: bool, ranks: int, ranks_on_node: int
) -> None:
    if problem.h is None:
        from hpcnegf.runs.estimates import panel_sizes

        panels = panel_sizes.fewest_panels(problem, plan)
        need = panel_sizes.PanelSizes(problem, plan, has_past).footprint(panels, panels)
        history, remedy = _of_panels(problem, plan, panel_sizes.least_memory_time(problem, plan))
    else:
        need = sizes.footprint(problem, plan, has_past=has_past)
        history, remedy = _of_steps(problem, plan)
    what = f"A run of {need.points} G_k with {history}"
    require_room(need.of_rank(ranks), what, remedy, ranks_on_node)


def require_fit_unbuilt(
    points: int, dimensions: int, memory: int | None, ranks: int, ranks_on_node: int
) -> None:
    """Refuse at once what is far too large: merging a huge grid would itself take minutes.

    `memory` is in steps, or None for a run on panels.
    """
    symmetries = 2**dimensions * math.factorial(dimensions)
    share = points**dimensions // symmetries // ranks
    if share <= _QUICKLY_MERGED:
        return
    what = f"A run with lattice.points = {points}"
    if memory is None:
        from hpcnegf.runs.estimates.panel_sizes import least_point_bytes

        each, remedy = least_point_bytes(), "Take fewer points or more nodes."
    else:
        what += f" and a memory of {memory} steps"
        each = sizes.window_bytes(memory)
        remedy = "Take fewer points, a shorter memory or more nodes."
    require_room(share * each, what, f"That is a lower bound. {remedy}", ranks_on_node)


def _of_steps(problem: Problem, plan: Plan) -> tuple[str, str]:
    history = f"memory = {problem.memory}"
    if problem.memory is None:
        history = f"steps = {plan.last} and no `memory`"
    remedy = (
        "The need grows with a rank's G_k and the square of the memory: take fewer lattice "
        "points, more nodes or a shorter `memory`."
    )
    if problem.ntau:
        remedy += f" Leaving out ntau = {problem.ntau} also saves room."
    return history, remedy


def _of_panels(problem: Problem, plan: Plan, least_memory: float) -> tuple[str, str]:
    remedy = "That is a lower bound. Take fewer lattice points or more nodes"
    if plan.two_time:
        return f"two_time up to end = {plan.end:g}", f"{remedy}, or write slices instead."
    if problem.memory_time:
        history = f"memory_time = {problem.memory_time:g} and end = {plan.end:g}"
        return history, f"{remedy}, or leave out memory_time: the run then keeps what fits."
    if least_memory:
        history = f"the memory time {least_memory:.3g} that the probe needs"
        return history, f"{remedy}, or a shorter spectra.probe_width."
    return "the shortest possible memory", f"{remedy}."
