"""Filling the functions of a propagation from the checkpoint of another.

The two may differ in their discretisation, and in which k-points a field lets them merge.
"""

from typing import Any

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.dynamics.loop import Loop
from hpcnegf.dynamics.problem import Problem
from hpcnegf.errors import InputError
from hpcnegf.greens.scheme import Past
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.lattice_merging import first_members
from hpcnegf.storage.checkpoint import Checkpoint
from hpcnegf.storage.files import read_hdf5
from hpcnegf.storage.layout import RESULTS

# A jump of the vector potential is a kick that the scheme follows to first order only.
_DOUBTFUL_KICK, _UNUSABLE_KICK = 1e-3, 0.1
_DOUBTFUL_TAIL, _UNUSABLE_TAIL = 1e-2, 0.1


class Continuation:
    """Whatever can be refused is refused on construction. Nothing here is collective."""

    def __init__(
        self, problem: Problem, past: Past, checkpoint: Checkpoint, described: dict[str, Any]
    ) -> None:
        self._problem, self._past, self._checkpoint = problem, past, checkpoint
        self._directory = checkpoint.path.parent
        kernels = ("sigma", "local") if problem.lattice.is_closed_form else ("sigma",)
        self._held, self._tail = past.edge(kernels)
        if self._tail > _UNUSABLE_TAIL:
            raise InputError(self._short_past_in_words())
        self._kick = self._jump_of_potential()
        if self._kick > _UNUSABLE_KICK:
            raise InputError(f"{self._kick_in_words()} Let this field begin where that one ends.")
        traits = traits_of(problem.lattice)
        is_same = described["lattice"] == traits.describe() and traits.model is None
        self._old_points = np.arange(problem.lattice.count) if is_same else self._match_points()

    def fill(self, loop: Loop) -> list[str]:
        """Fill the functions up to t = 0, and return any doubts."""
        past, mine = self._past, self._old_points[loop.closure.share]
        with read_hdf5(self._checkpoint.path) as file:
            for name, state in loop.state().items():
                if isinstance(state, TimeFunction):
                    past.fill_time_function(state, name)
                elif not name.startswith("reservoir/"):  # those are known exactly
                    past.fill(state, file, name, np.zeros(1, int) if state.batch is None else mine)
        loop.set_past_interaction(past.interaction())
        if loop.subtraction:
            loop.subtraction.load(self._checkpoint)
        return self._doubts()

    def _jump_of_potential(self) -> float:
        field, has_old = self._problem.lattice.field, "vector_potential" in self._checkpoint
        new = 0.0 if field is None else field.vector_potential(0.0)
        return largest(np.subtract(new, self._checkpoint.get("vector_potential") if has_old else 0))

    def _kick_in_words(self) -> str:
        return (
            f"The vector potential at t = 0 differs by {self._kick:.2g} from that at the end of "
            f"the run in {self._directory}."
        )

    def _match_points(self) -> Array:
        """For each of our points, the one of the old run that stands for all of its momenta."""
        traits = traits_of(self._problem.lattice)
        index = traits.as_given.index
        assert index is not None  # only lattices with momenta have a field to differ in
        try:
            with read_hdf5(self._directory / RESULTS) as results:
                old_index = results["lattice/index"][()]
                propagated = results.get("lattice/propagated", np.unique(old_index))[()]
        except (OSError, KeyError) as error:
            raise InputError(
                f"{self._directory / RESULTS} cannot be read ({error}). Write it anew with "
                f"`hpcnegf resume {self._directory}`."
            ) from None
        matched: Array = old_index[first_members(index)]
        needed = matched if traits.twins is None else matched[traits.twins[0]]
        is_held = np.isin(needed, propagated).all()
        if traits.model is not None and not is_held:
            raise InputError(
                f"The run in {self._directory} has used a symmetry that this one lacks, so it "
                "holds too few G_k. Repeat it with point_group = false."
            )
        if not (np.array_equal(matched[index], old_index) and is_held):
            raise InputError(
                f"The field of the run in {self._directory} has told k-points apart that this "
                "run merges. Give this run a field along the same direction, however weak."
            )
        return np.searchsorted(propagated, needed)

    def _short_past_in_words(self) -> str:
        return (
            f"The run in {self._directory} holds a past of only {self._held}, where "
            f"the kernel still has {self._tail:.1g} of its size. Give that run a later end and "
            "more memory, or this one less memory."
        )

    def _doubts(self) -> list[str]:
        doubts = []
        if self._kick > _DOUBTFUL_KICK:
            doubts.append(f"{self._kick_in_words()} That is a kick; let the pulse come later.")
        if self._tail > _DOUBTFUL_TAIL:
            doubts.append(self._short_past_in_words())
        return doubts
