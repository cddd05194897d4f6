"""How far a run goes and what it writes, as opposed to the physics of its `Problem`."""

import json
from dataclasses import KW_ONLY, asdict, dataclass
from typing import Any, Self

from hpcnegf.arguments import whole
from hpcnegf.durations import parse_duration
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.spectra import Spectra
from hpcnegf.errors import InputError
from hpcnegf.options import Instance, Option, Whole, check_options, flag, option, text


def _steps_or_duration(name: str, value: Any) -> int | str:
    if isinstance(value, str):
        parse_duration(value, name)
        return value
    try:
        return whole(name, value)
    except InputError:
        raise InputError(
            f'{name} = {value!r} must be a number of steps, or a wall time such as "15m".'
        ) from None


CHECKPOINT_EVERY = Option(
    "output.checkpoint_every",
    _steps_or_duration,
    'A number of steps, or a wall time such as `"90s"` or `"2h"`.',
    default="15m",
)
START_FROM = Option(
    "start.from",
    text,
    "A `steady-dmft` or `propagate` run directory. Its last state becomes step 0, in place of the "
    "thermal state.",
)


@dataclass(frozen=True)
class Plan:
    """The fields are arguments of `Simulation.run`."""

    steps: int = option("time.steps", Whole(), "Last step.")
    _: KW_ONLY
    every: int = option(
        "output.every", Whole(), "Steps between two rows of observables.", default=1
    )
    occupation_every: int | None = option(
        "output.occupation_every",
        Whole(),
        "The same for the k-resolved occupation.",
        default=None,
        like="output.every",
    )
    slices_every: int | None = option(
        "output.slices_every", Whole(), "Steps between two files of time slices.", default=None
    )
    two_time: bool = option(
        "output.two_time",
        flag,
        "For a run without truncation: write all of G and Σ to `two_time.h5`.",
        default=False,
    )
    checkpoint_every: int | str = CHECKPOINT_EVERY.field()
    spectra: Spectra | None = option(
        "spectra",
        Instance(Spectra, "Spectra(every=50, omega=(-6, 6, 241), probe_width=2.0)"),
        default=None,
    )

    def __post_init__(self) -> None:
        check_options(self)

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
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored = json.loads(text)
        return cls(**stored | {"spectra": stored["spectra"] and Spectra(**stored["spectra"])})
