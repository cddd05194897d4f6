"""What a benchmark reports, and how it is timed."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """One measured number, with the bound that it should meet, if any."""

    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    def __str__(self) -> str:
        verdict = ""
        if self.at_most is not None:
            verdict = f"at most {self.at_most:g}: {_met(self.value <= self.at_most)}"
        if self.at_least is not None:
            verdict = f"at least {self.at_least:g}: {_met(self.value >= self.at_least)}"
        return f"{self.name:<66}{self.value:>10.3g} {self.unit:<16}{verdict}".rstrip()


def _met(holds: bool) -> str:
    return "met" if holds else "MISSED"


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of several runs in seconds: other load only ever adds time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)
