"""How far a run goes and what it writes, as opposed to the physics of its `Problem`."""

import json
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from hpcnegf.arguments import instance, whole
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.spectra import Spectra
from hpcnegf.errors import InputError


@dataclass(frozen=True)
class Plan:
    steps: int
    every: int = 1
    occupation_every: int | None = None
    slices_every: int | None = None
    two_time: bool = False
    checkpoint_every: int | str = "15m"
    spectra: Spectra | None = None

    def __post_init__(self) -> None:
        whole("steps", self.steps)
        whole("every", self.every)
        instance("two_time", self.two_time, bool)
        for name in ("occupation_every", "slices_every"):
            if getattr(self, name) is not None:
                whole(name, getattr(self, name))
        if not isinstance(self.spectra, Spectra | None):
            raise InputError(
                f"spectra = {self.spectra!r} must be like Spectra(every=50, omega=(-6, 6, 241), "
                "probe_width=2.0)."
            )

    def check(self, problem: Problem, has_past: bool = False) -> None:
        if self.two_time and has_past:
            raise InputError(
                "two_time needs the imaginary branch, which a run that starts from another one "
                "does not have. Write slices with slices_every instead."
            )
        if self.two_time and problem.memory is not None and problem.memory < self.steps:
            raise InputError(
                f"two_time needs the whole history, but memory = {problem.memory} is less than "
                f"steps = {self.steps}. Leave out memory, or write slices with slices_every."
            )

    def to_json(self) -> str:
        return json.dumps(asdict(self), default=lambda value: np.asarray(value).tolist())

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored = json.loads(text)
        return cls(**stored | {"spectra": stored["spectra"] and Spectra(**stored["spectra"])})
