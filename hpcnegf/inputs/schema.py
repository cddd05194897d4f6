"""The keys of an input file: their types, ranges and defaults, task by task.

Rules that tie several physical arguments together belong to the classes that take them.
"""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from hpcnegf.durations import parse_duration


def _as_whole(value: Any) -> Any:
    """Let 1e4 stand for 10000."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _as_triple(value: Any) -> Any:
    if not isinstance(value, list) or len(value) != 3:
        raise ValueError("must be [min, max, count]")
    return tuple(value)


def _as_interval(value: Any) -> Any:
    value = _as_whole(value)
    if isinstance(value, str):
        parse_duration(value, "output.checkpoint_every")
    elif type(value) is not int or value < 1:
        raise ValueError('must be a number of steps, or a wall time such as "15m"')
    return value


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1, lt=2**62), BeforeValidator(_as_whole)]
Numbers = Annotated[list[float], BeforeValidator(_as_list)]
SomeNumbers = Annotated[list[float], Field(min_length=1), BeforeValidator(_as_list)]
Fraction = Annotated[float, Field(gt=0, le=1)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, defer_build=True, validate_default=True
    )

    def _takes(self, choice: str, needs: set[str], allows: set[str]) -> None:
        """Check the keys that depend on a choice made in the same section."""
        faults = []
        if unused := self.model_fields_set - needs - allows:
            faults.append(f"does not use {_listed(unused)}")
        if missing := needs - self.model_fields_set:
            faults.append(f"needs {_listed(missing)}")
        if faults:
            keys = _listed(needs | allows)
            raise ValueError(f"{choice} {', and '.join(faults)}. Its keys are {keys}")


def _listed(keys: set[str]) -> str:
    return ", ".join(f"`{key}`" for key in sorted(keys))


class LatticeSection(Section):
    kind: Literal["bethe", "chain", "square", "cubic", "table"]
    hopping: float | None = None
    points: Count | None = None
    file: str | None = None
    closure: Literal["k-sum", "closed-form"] = "k-sum"
    energies: Numbers | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        kind, common = f'kind = "{self.kind}"', {"kind", "closure"}
        if self.closure == "closed-form":
            if self.kind != "bethe":
                raise ValueError(f'closure = "closed-form" is for "bethe"; {kind} needs "k-sum"')
            self._takes('closure = "closed-form"', set(), common | {"hopping", "energies"})
            self.energies = self.energies or []
        elif self.kind == "table":
            self._takes(kind, {"file"}, common)
        else:
            self._takes(f'{kind} with closure = "k-sum"', {"points"}, common | {"hopping"})
        if self.hopping is None and self.kind != "table":
            self.hopping = 1.0
        return self


class FieldSection(Section):
    shape: Literal["gaussian", "dc", "table"]
    amplitude: float | None = None
    frequency: float | None = None
    center: float | None = None
    width: Positive | None = None
    file: str | None = None
    direction: SomeNumbers | None = None

    _NEEDS: ClassVar = {
        "gaussian": {"amplitude", "frequency", "center", "width"},
        "dc": {"amplitude"},
        "table": {"file"},
    }

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self._takes(f'shape = "{self.shape}"', self._NEEDS[self.shape], {"shape", "direction"})
        return self


class ModelSection(Section):
    U: float
    beta: Positive
    mu: float = 0.0
    self_energy: str = "second-born"
    hartree: bool = True


class AndersonModel(ModelSection):
    hartree: bool = False
    level: float = 0.0


class LatticeModel(ModelSection):
    filling: Annotated[float, Field(gt=0, lt=2)] | None = None

    @model_validator(mode="after")
    def _mu_or_filling(self) -> Self:
        if {"mu", "filling"} <= self.model_fields_set:
            raise ValueError(
                f"mu = {self.mu} and filling = {self.filling} are both given; keep one"
            )
        return self


class PropagateModel(LatticeModel):
    U_initial: float | None = None
    ramp_time: NonNegative = 0.0


class TimeSection(Section):
    h: Positive
    steps: Count
    memory: Count | None = None
    order: Annotated[int, Field(ge=1, le=5), BeforeValidator(_as_whole)] = 5
    tolerance: Positive | None = None
    passes: Count | None = None
    ntau: Count | None = None


class StartSection(Section):
    directory: str = Field(alias="from")


class LeadsSection(Section):
    bias: SomeNumbers
    cutoff: Positive = 10.0
    sharpness: Positive = 3.0


class BathSection(Section):
    kind: Literal["constant", "gauss"]
    eta: NonNegative
    cutoff: Positive | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.kind == "constant":
            self._takes('kind = "constant"', {"eta"}, {"kind"})
        return self


class ReservoirSection(Section):
    coupling: float
    bandwidth: Positive
    beta: Positive | None = None


class GridSection(Section):
    size: Count
    h: Positive
    method: Literal["spectral", "trapezoid"] = "spectral"


class IterationSection(Section):
    tolerance: Positive | None = None
    limit: Count | None = None
    mixing: Fraction | None = None


class SteadyIteration(IterationSection):
    tolerance: Positive = 1e-12
    limit: Count = 500
    mixing: Fraction = 0.8
    method: Literal["anderson", "linear"] = "anderson"


class CheckpointOutput(Section):
    checkpoint_every: Annotated[int | str, BeforeValidator(_as_interval)] = "15m"


class OutputSection(CheckpointOutput):
    every: Count = 1
    occupation_every: Count | None = None
    two_time: bool = False
    slices_every: Count | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.occupation_every = self.occupation_every or self.every
        return self


class SpectraSection(Section):
    every: Count
    omega: Annotated[tuple[float, float, Count], BeforeValidator(_as_triple)]
    probe_width: Positive | None = None


class Task(Section):
    task: str
    model: ModelSection
    reservoir: ReservoirSection | None = None

    @model_validator(mode="after")
    def _reservoir_temperature(self) -> Self:
        if self.reservoir and self.reservoir.beta is None:
            self.reservoir.beta = self.model.beta
        return self


class Propagate(Task):
    lattice: LatticeSection
    model: PropagateModel
    time: TimeSection
    field: FieldSection | None = None
    start: StartSection | None = None
    iteration: IterationSection = Field(default_factory=IterationSection)
    output: OutputSection = Field(default_factory=OutputSection)
    spectra: SpectraSection | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.field and self.lattice.kind in ("bethe", "table"):
            raise ValueError(
                f'[field] acts on momenta, and lattice.kind = "{self.lattice.kind}" has none. '
                'Take "chain", "square" or "cubic", or remove [field]'
            )
        if self.model.U_initial is None and self.start is None:
            self.model.U_initial = self.model.U
        return self


class SteadyTask(Task):
    grid: GridSection
    bath: BathSection | None = None

    @model_validator(mode="after")
    def _bath_cutoff(self) -> Self:
        if self.bath and self.bath.kind == "gauss" and self.bath.cutoff is None:
            self.bath.cutoff = math.pi / (10 * self.grid.h)
        return self


class Anderson(SteadyTask):
    model: AndersonModel
    leads: LeadsSection


class SteadyDMFT(SteadyTask):
    lattice: LatticeSection
    model: LatticeModel
    iteration: SteadyIteration = Field(default_factory=SteadyIteration)
    output: CheckpointOutput = Field(default_factory=CheckpointOutput)


TASKS: dict[str, type[Task]] = {
    "propagate": Propagate,
    "anderson": Anderson,
    "steady-dmft": SteadyDMFT,
}
