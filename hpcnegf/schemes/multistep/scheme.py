"""The scheme as a propagation sees it. Its steps are whole numbers, and are also its outputs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.record import Decay, Record
from hpcnegf.greens.scheme import Measure, Scheme, Setting, Sources, Stretch
from hpcnegf.greens.slice import Slice
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import TwoTimeFunction, store_of
from hpcnegf.schemes.multistep import compiling
from hpcnegf.schemes.multistep.functions import Window
from hpcnegf.schemes.multistep.grid import Grid
from hpcnegf.schemes.multistep.integrals import StepIntegrals
from hpcnegf.schemes.multistep.past import WindowPast
from hpcnegf.schemes.multistep.points import WindowPoints
from hpcnegf.schemes.multistep.settings import Settings
from hpcnegf.schemes.multistep.step_size import check_step
from hpcnegf.schemes.multistep.stretches import Front, OneStep, StartUp
from hpcnegf.schemes.multistep.trust import WindowJudge

_PYTHON_COST = 100**2  # the Python in a step takes about as long as a memory of 100


class Multistep(Scheme):
    """For a run of so many `steps`, with matrices of this `size`."""

    grid: Grid
    follows_jumps = False

    def __init__(self, settings: Settings, steps: int, size: int) -> None:
        self._settings, self._steps, self._size = settings, steps, size
        self.interval = self.lag_step = settings.h
        self.memory = settings.memory

    @property
    def reached(self) -> int:
        return self._front.step

    def describe(self) -> str:
        return f"h = {self.interval:g}, memory {self.memory or 'unlimited'}"

    def name_output(self, n: int) -> str:
        return f"step {n}"

    def spell(self, option: str, outputs: int) -> str:
        return f"{option} = {outputs}"

    def check(self, rates: Mapping[str, float]) -> None:
        check_step(self.interval, rates)

    def cost(self, n: int) -> float:
        """The work of one step grows like the square of the history."""
        filling = min(n, self.memory or n)
        return filling**3 / 3 + (n - filling) * filling**2 + n * _PYTHON_COST

    def checkpoint_size(self, n: int) -> float:
        return (min(n, self.memory or n) + 1) ** 2

    def has_to_compile(self) -> bool:
        return not compiling.is_warm()

    def load_kernels(self) -> None:
        compiling.load_kernels()

    def new_grid(self, cutoff: float) -> Grid:
        return self._settings.grid(cutoff)

    def allocate(self, has_past: bool) -> None:
        self._memory = self._settings.window_memory(self._steps, has_past)
        self._windows: list[Window] = []
        # The predictor extrapolates these two from whole slices.
        G, sigma = (self._window(size=self._size, whole_slices=self.grid.order) for _ in range(2))
        self.G, self.sigma, self.mean_field = G, sigma, self.new_time_function(self._size)
        self._front = Front(self._settings, G, sigma, self.mean_field)

    def new_function(self, size: int, statistics: int) -> Window:
        return self._window(size=size, statistics=statistics)

    def new_time_function(self, size: int) -> TimeFunction:
        return TimeFunction(self.grid, np.zeros((size, size)), memory=self._memory)

    def new_points(
        self, count: int, H: TimeFunction, kernel: TwoTimeFunction, weights: Array | None
    ) -> WindowPoints:
        return WindowPoints(self._window(size=self._size, batch=count), H, kernel, weights)

    def open(self) -> Stretch:
        return StartUp(self._front) if self.reached < 0 else OneStep(self._front)

    def require_bounded(self, size: float) -> None:
        self._front.require_bounded(size, self.reached)

    def values_at(self, n: int, measure: Measure) -> dict[str, Any]:
        return measure(n)

    def slice_at(self, function: TwoTimeFunction, n: int, finely: bool = False) -> Slice:
        return function[n]

    def history(self, function: TimeFunction) -> Array:
        return function.by_lag(self.reached, self._memory + 1)

    def new_integrals(self, sources: Sources) -> StepIntegrals:
        return StepIntegrals(sources)

    def new_judge(self, setting: Setting) -> WindowJudge:
        return WindowJudge(self._front, setting)

    def check_past(self, source: str) -> None:
        if self.memory is None:
            raise InputError(
                f"A run that starts from {source} has an endless past, so it needs a `memory`. "
                "Give the number of steps within which the self-energy decays."
            )

    def open_past(self, origin: Record | Decay) -> Sequence[int]:
        for window in self._windows:
            store_of(window).forget_start(0)
        self._front.step = 0
        return range(-self._memory, 1)

    def age(self, time: float) -> int:
        return round(-time / self.interval)

    def past_lags(self) -> tuple[Grid, int]:
        return self.grid, self._memory + 1

    def fill_past(self, function: TwoTimeFunction, values: Slice) -> None:
        for step in store_of(function).branches():
            function[step] = values.at(step)

    def repeat_newest(self, function: TwoTimeFunction) -> None:
        self.fill_past(function, function[0])

    def hold_past(self, function: TimeFunction, value: Array) -> None:
        for step in range(-self._memory, 1):
            function[step] = value

    def past_in(self, record: Record) -> WindowPast:
        return WindowPast(record, self.interval, self.memory or 0)

    def save(self, writer: Writer) -> None:
        super().save(writer)
        writer.put("largest_change", self._front.largest_change)

    def load(self, reader: Reader) -> None:
        self.reset_as_stored(reader, has_past=not reader.get("local/extent")[3])
        self._front.step = int(reader.get("step"))
        self._front.largest_change = float(reader.get("largest_change"))

    def _window(self, **options: Any) -> Window:
        self._windows.append(Window(self.grid, self._memory, **options))
        return self._windows[-1]
