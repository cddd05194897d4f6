"""Filling the windows of a propagation from the checkpoint of another.

The two may differ in h, memory and order, and in which k-points a field lets them merge.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.dynamics.loop import Loop
from hpcnegf.dynamics.problem import Problem
from hpcnegf.errors import InputError
from hpcnegf.greens.time_function import TimeFunction, values_of
from hpcnegf.greens.two_time import store_of
from hpcnegf.models.lattice_merging import first_members
from hpcnegf.numerics.interpolation import polynomial
from hpcnegf.schemes.multistep.functions import Window
from hpcnegf.storage.checkpoint import Checkpoint
from hpcnegf.storage.files import read_hdf5
from hpcnegf.storage.layout import RESULTS

# A jump of the vector potential is a kick that the scheme follows to first order only.
_DOUBTFUL_KICK, _UNUSABLE_KICK = 1e-3, 0.1
_DOUBTFUL_TAIL, _UNUSABLE_TAIL = 1e-2, 0.1


class Continuation:
    """Whatever can be refused is refused on construction. Nothing here is collective."""

    def __init__(self, problem: Problem, checkpoint: Checkpoint, described: dict[str, Any]) -> None:
        self._problem, self._checkpoint = problem, checkpoint
        self._directory = checkpoint.path.parent
        self._step, self._stride = int(checkpoint.get("step")), problem.h / described["h"]
        self._held, self._tail = self._edge_of_the_past()
        if self._tail > _UNUSABLE_TAIL:
            raise InputError(self._short_past_in_words())
        self._kick = self._jump_of_potential()
        if self._kick > _UNUSABLE_KICK:
            raise InputError(f"{self._kick_in_words()} Let this field begin where that one ends.")
        is_same = described["lattice"] == problem.lattice._describe()
        self._old_points = np.arange(problem.lattice.count) if is_same else self._match_points()

    def fill(self, loop: Loop) -> list[str]:
        """Fill the windows, whose newest step is 0, and return any doubts."""
        share = loop.closure.share
        with read_hdf5(self._checkpoint.path) as file:
            for name, state in loop.state().items():
                if isinstance(state, TimeFunction):
                    self._fill_function(state, name, loop.system.G.memory)
                elif not name.startswith("reservoir/"):  # those are known exactly
                    indices = [0] if state.batch is None else self._old_points[share]
                    (store_of(state) if isinstance(state, Window) else values_of(state)).load(
                        _Recut(file, name, state, indices, self._stride), name
                    )
        past = self._resampled(self._checkpoint.get("U_by_lag"), loop.system.G.memory + 1)
        loop.set_past_interaction(past[1:])
        return self._doubts()

    def _fill_function(self, function: TimeFunction, name: str, memory: int) -> None:
        first = int(self._checkpoint.get(f"{name}/first_step"))
        by_lag = self._checkpoint.get(f"{name}/values")[: self._step - first + 1][::-1]
        if len(by_lag):  # a function that was never assigned has no values
            for step, value in enumerate(self._resampled(by_lag, memory + 1)[::-1], -memory):
                function[step] = value

    def _resampled(self, by_lag: Array, count: int) -> Array:
        """The oldest value holds for all earlier times."""
        return polynomial(by_lag, np.minimum(self._stride * np.arange(count), len(by_lag) - 1))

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
        index = self._problem.lattice.index
        assert index is not None  # only lattices with momenta have a field to differ in
        try:
            with read_hdf5(self._directory / RESULTS) as results:
                old_index = results["lattice/index"][()]
        except (OSError, KeyError) as error:
            raise InputError(
                f"{self._directory / RESULTS} cannot be read ({error}). Write it anew with "
                f"`hpcnegf resume {self._directory}`."
            ) from None
        matched: Array = old_index[first_members(index)]
        if not np.array_equal(matched[index], old_index):
            raise InputError(
                f"The field of the run in {self._directory} has told k-points apart that this "
                "run merges. Give this run a field along the same direction, however weak."
            )
        return matched

    def _edge_of_the_past(self) -> tuple[int, float]:
        """How many of our steps the old run holds and, if we need more, what is left there."""
        _, reach, longest, _ = map(int, self._checkpoint.get("local/extent"))
        last = min(reach, longest - 1)
        held = int(last / self._stride + 1e-9)
        if held >= (self._problem.memory or 0):
            return held, 0.0
        kernels = ("sigma", "local") if self._problem.lattice.is_closed_form else ("sigma",)
        rows = [self._checkpoint.get(f"{name}/rows")[0, :, : last + 1] for name in kernels]
        return held, max(largest(row[:, last * 9 // 10 :]) / (largest(row) or 1) for row in rows)

    def _short_past_in_words(self) -> str:
        return (
            f"The run in {self._directory} holds a past of only {self._held} of our steps, where "
            f"the kernel still has {self._tail:.1g} of its size. Give that run more steps and "
            "memory, or this one less memory."
        )

    def _doubts(self) -> list[str]:
        doubts = []
        if self._kick > _DOUBTFUL_KICK:
            doubts.append(f"{self._kick_in_words()} That is a kick; let the pulse come later.")
        if self._tail > _DOUBTFUL_TAIL:
            doubts.append(self._short_past_in_words())
        return doubts


class _Recut:
    """A Reader that offers a stored window as if it had the shape of `target` and ended at 0."""

    def __init__(self, file: Any, name: str, target: Window, indices: Any, stride: float) -> None:
        self._file, self._name, self._indices, self._stride = file, name, indices, stride
        _, self._reach, self._longest, _ = map(int, file[f"{name}/extent"])
        self._extent = np.array([0, -store_of(target).oldest, target.memory + 1, False])
        self._ages, self._lags = _positions(-store_of(target).oldest, target.memory + 1)

    def __contains__(self, path: str) -> bool:
        return path.endswith(("/extent", "/rows")) and path in self._file

    def get(self, path: str) -> Array:
        return self._extent if path.endswith("/extent") else self._function(path, 0)

    def get_rows(self, path: str, put: Callable[[int, Array], None]) -> None:
        for position, index in enumerate(self._indices):
            put(position, self._function(path, index))

    def _function(self, path: str, index: int) -> Array:
        """[1, component, position, d, d] in the target's packing."""
        rows = self._file[path][index]
        if abs(self._stride - 1) < 1e-12:
            return self._picked(rows, self._ages, self._lags)[None]
        own, conjugate = f"{self._name}/rows", f"{self._name}/conjugate/rows"
        mirror = rows
        if conjugate in self._file:
            mirror = self._file[own if path == conjugate else conjugate][index]
        return self._interpolated(rows, mirror)[None]

    def _picked(self, rows: Array, ages: Array, lags: Array) -> Array:
        """The stored values at these places."""
        ages, lags, factors = _nearest_held(ages, lags, self._reach, self._longest)
        lengths = _row_lengths(self._reach, self._longest)
        return rows[:, (lengths.cumsum() - lengths)[ages] + lags] * factors[:, None, None]

    def _interpolated(self, rows: Array, mirror: Array) -> Array:
        """G^< and G^> − G^< are smooth across t = t′, so the square is interpolated by axis."""
        count = min(self._reach + 1, self._longest)
        first, second = np.triu_indices(count)
        square = np.empty((2, count, count, *rows.shape[-2:]), complex)
        square[:, second, first] = -dagger(self._picked(mirror, first, second - first))
        square[:, first, second] = self._picked(rows, first, second - first)
        ages = self._stride * np.arange(self._extent[1] + 1)
        ages = ages[ages <= count - 1 + 1e-9]
        square = polynomial(polynomial(square, ages, axis=1), ages, axis=2)
        first, lags, factors = _nearest_held(self._ages, self._lags, len(ages) - 1, len(ages))
        return square[:, first, first + lags] * factors[:, None, None]


def _nearest_held(ages: Array, lags: Array, reach: int, longest: int) -> tuple[Array, Array, Array]:
    """The stored place, and a factor, that stand in for each of these places.

    Before the oldest time, each lag keeps its oldest value. Lags that were never held fade out
    from the last one: a jump to zero would throw the predictor off.
    """
    last = min(reach, longest - 1)
    held_lags = np.minimum(lags, last)
    return (
        np.minimum(ages, reach - held_lags),
        held_lags,
        np.exp(10 * (held_lags - lags) / (last + 1)),
    )


def _row_lengths(reach: int, longest: int) -> Array:
    return np.minimum(np.arange(reach + 1, 0, -1), longest)


def _positions(reach: int, longest: int) -> tuple[Array, Array]:
    """The age and the lag of each entry of a packed window."""
    lengths = _row_lengths(reach, longest)
    ages = np.repeat(np.arange(reach + 1), lengths)
    return ages, np.arange(len(ages)) - (lengths.cumsum() - lengths)[ages]
