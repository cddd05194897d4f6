"""How far a run goes and what it writes, as opposed to the physics of its `Problem`."""

import json
from dataclasses import KW_ONLY, asdict, dataclass, replace
from typing import Any, Self

from hpcnegf.arguments import whole
from hpcnegf.durations import parse_duration
from hpcnegf.dynamics.course import Course, last_output
from hpcnegf.dynamics.problem import TWO_FORMS, Problem, require_one_form
from hpcnegf.dynamics.spectra import Spectra, has_cuts, highest_frequency, in_solver_units
from hpcnegf.errors import InputError
from hpcnegf.models.lattice import traits_of
from hpcnegf.options import POSITIVE, Instance, Option, Whole, check_options, flag, option, text

_MOST_OUTPUTS = 10**9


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
    "A `steady-dmft` or `propagate` run directory. Its last state becomes t = 0, in place of the "
    "thermal state.",
)


@dataclass(frozen=True)
class Plan:
    """The fields are arguments of `Simulation.run`."""

    steps: int | None = option(
        "time.steps", Whole(at_most=_MOST_OUTPUTS), "With `h`: the last step.", default=None
    )
    _: KW_ONLY
    end: float | None = option("time.end", POSITIVE, "The last time.", default=None)
    interval: float | None = option(
        "output.interval",
        POSITIVE,
        "With `end`: the output times are 0, `interval`, 2·`interval`, …, `end`. The other keys "
        "count them as steps.",
        default=None,
        otherwise="about 0.1 over the hopping",
    )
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
        of_accuracy = [name for name in ("end", "interval") if getattr(self, name) is not None]
        require_one_form(of_accuracy, ["steps"] * (self.steps is not None))
        if self.steps is None and self.end is None:
            raise InputError(f"The run has neither an `end` nor `steps`. {TWO_FORMS}")

    @property
    def last(self) -> int:
        """The last output, of a plan that is complete."""
        if self.steps is not None:
            return self.steps
        assert self.end and self.interval
        return last_output(self.end, self.interval)

    @property
    def course(self) -> Course:
        has_slices = self.slices_every is not None
        return Course(self.last, self.end, self.interval, self.spectra, has_slices, self.two_time)

    def completed(self, problem: Problem) -> Self:
        """In the solvers' units and with the interval filled in, if it is of the problem's form."""
        if self.steps is not None and problem.h is None:
            raise InputError(f"`steps` needs a step size `h`. {TWO_FORMS}")
        require_one_form(["end"] * (self.end is not None), ["h"] * (problem.h is not None))
        if self.spectra and (spectra := in_solver_units(self.spectra, problem.users_units)):
            return replace(self, spectra=spectra).completed(problem)
        if self.end is None or self.interval is not None:
            return self
        hopping = traits_of(problem.lattice).energy_unit or abs(problem.interaction(0))
        hopping = hopping or problem.unit
        return replace(self, interval=float(f"{min(0.1 / hopping, self.end / 10):.1g}"))

    def extended(self, steps: int | None, end: float | None) -> Self:
        """With a new last step or time, if either is given."""
        if self.end is None and end is not None:
            raise InputError(f"end = {end} does not fit a run with a step size `h`. Give `steps`.")
        if self.end is not None and steps is not None:
            raise InputError(f"steps = {steps} does not fit a run to a given accuracy. Give `end`.")
        plan = replace(
            self, steps=self.steps if steps is None else steps, end=self.end if end is None else end
        )
        if (
            self.end
            and plan.end
            and plan.last == self.last
            and abs(plan.end / self.end - 1) > 1e-12
        ):
            raise InputError(
                f"end = {plan.end:g} lies in the same interval as the run's own end, {self.end:g}. "
                f"Give that, or a time after {self.last * (self.interval or 0):g}."
            )
        return plan

    def check(self, problem: Problem, has_past: bool = False) -> None:
        if self.end is not None and self.last > _MOST_OUTPUTS:
            raise InputError(
                f"end = {self.end:g} and interval = {self.interval:g} make {self.last:.2g} output "
                f"times, and the limit is {_MOST_OUTPUTS:.0e}. Give an earlier end or a longer "
                "interval."
            )
        self._require_scales(problem)
        if self.two_time and self.end and (problem.memory_time or self.end) < self.end:
            raise InputError(
                f"two_time needs the whole history, but memory_time = {problem.memory_time:g} is "
                f"less than end = {self.end:g}. Leave it out, or write slices with slices_every."
            )
        if has_cuts(self.spectra) and has_past:
            raise InputError(
                "The G_k of a spectra.path or a map have no past in the run that this one starts "
                "from. Make one run of the two, or leave those keys out."
            )
        if self.two_time and has_past:
            raise InputError(
                "two_time needs the imaginary branch, which a run that starts from another one "
                "does not have. Write slices with slices_every instead."
            )
        if self.two_time and problem.memory is not None and problem.memory < self.last:
            raise InputError(
                f"two_time needs the whole history, but memory = {problem.memory} is less than "
                f"steps = {self.steps}. Leave out memory, or write slices with slices_every."
            )

    def _require_scales(self, problem: Problem) -> None:
        if problem.h is not None:
            problem.scale.require_step("h", problem.h)
        if self.end is None:
            return
        problem.scale.require_end(self.end)
        if self.spectra is not None:
            highest, width = highest_frequency(self.spectra), self.spectra.probe_width
            problem.scale.require_frequency(f"spectra.omega up to {highest:g}", highest)
            if width:
                what = f"One over spectra.probe_width = {width:g}"
                problem.scale.require_frequency(what, 1 / width)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored = json.loads(text)
        return cls(**stored | {"spectra": stored["spectra"] and Spectra(**stored["spectra"])})


class WithHistory(Plan):
    """Of a run that takes a history over, and so keeps one even without a Σ(t, t′)."""

    @property
    def course(self) -> Course:
        return replace(super().course, has_history=True)
