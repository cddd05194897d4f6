"""Telling the user how far a run is: a bar on a screen, and plain lines in logs."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from hpcnegf.durations import format_duration
from hpcnegf.parallel import world
from hpcnegf.runs.bars import kind_of_bar
from hpcnegf.storage.directory import RunDirectory

FIRST_LINE_SECONDS = 5.0  # the interval doubles from here
_LONGEST_INTERVAL = 300.0
_BAR_SECONDS = 0.2


class Progress:
    """Reports steps after `first` up to `last`. `describe(step)` words the state of the run.

    `position(step)` words how far it is. `cost(step)` is a measure of the work up to a step, for
    the time that is left.
    """

    def __init__(
        self,
        directory: RunDirectory,
        first: int,
        last: int,
        cost: Callable[[int], float],
        position: Callable[[int], str],
        describe: Callable[[int], str],
    ) -> None:
        self._position = position
        self._directory, self._last, self._cost, self._describe = directory, last, cost, describe
        self._kind_of_bar: Any = world().is_root and not directory.quiet and kind_of_bar()
        self._bar: Any = None
        self._marks = [(time.monotonic(), first)] * 2  # of the last two lines
        self._interval = FIRST_LINE_SECONDS
        self._due = 0.0 if world().is_root else math.inf

    def update(self, step: int) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + _BAR_SECONDS
        if now - self._marks[-1][0] >= self._interval:
            line = f"{self._count(step, now)}, {self._describe(step)}"
            (self._directory.log if self._kind_of_bar else self._directory.say)(line)
            self._marks = [self._marks[-1], (now, step)]
            self._interval = min(2 * self._interval, _LONGEST_INTERVAL)
        if self._kind_of_bar:
            self._draw(step, self._count(step, now))

    def close(self) -> None:
        """Take the bar off the screen, before anything else is printed."""
        if self._bar is not None:
            with suppress(OSError):
                self._bar.close()

    def _count(self, step: int, now: float) -> str:
        since, earlier = self._marks[0]
        done, left = (
            self._cost(step) - self._cost(earlier),
            self._cost(self._last) - self._cost(step),
        )
        text = f"{self._position(step)} ({100 * step // self._last}%)"
        return f"{text}, {format_duration((now - since) * left / done)} left" if done else text

    def _draw(self, step: int, text: str) -> None:
        with suppress(OSError):  # the run outlives its terminal
            self._bar = self._bar or self._kind_of_bar(self._last)
            self._bar.show(step, text)
