"""An Anderson impurity between two biased leads, with Σ built once from its U = 0 function."""

import time
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from hpcnegf.arguments import positive, real
from hpcnegf.arrays import largest
from hpcnegf.durations import format_duration
from hpcnegf.inputs.config import Config
from hpcnegf.models.dos import Box
from hpcnegf.models.hubbard import SelfEnergyLike
from hpcnegf.models.reservoir import Reservoir
from hpcnegf.parallel import world
from hpcnegf.runs import steady_output as output
from hpcnegf.schemes.steady.accuracy import Assessment, assess, halvings_to_reach
from hpcnegf.schemes.steady.bath import Bath
from hpcnegf.schemes.steady.dyson import convolution_density_matrix, dyson
from hpcnegf.schemes.steady.equilibrium import equilibrium
from hpcnegf.schemes.steady.function import SteadyFunction
from hpcnegf.schemes.steady.grid import SteadyGrid
from hpcnegf.steady.model import SteadyModel, SteadyState
from hpcnegf.storage.directory import PathLike, RunDirectory


def anderson(
    grid: SteadyGrid,
    *,
    U: float,
    beta: float,
    bias: float,
    level: float = 0.0,
    mu: float = 0.0,
    cutoff: float = 10.0,
    sharpness: float = 3.0,
    self_energy: SelfEnergyLike = "second-born",
    hartree: bool = False,
    bath: Bath | None = None,
    reservoir: Reservoir | None = None,
) -> SteadyState:
    """The steady state of an impurity at `level` − `mu`, between Fermi levels at ±`bias`/2.

    Each lead is a flat band of height 1/π up to ±`cutoff`, with edges of width 1/`sharpness`.
    `self_energy` is "second-born", "rpa" or a function f(G, U).
    """
    impurity = Impurity(
        grid=grid, U=U, beta=beta, mu=mu, self_energy=self_energy, hartree=hartree, bath=bath,
        reservoir=reservoir, level=level, cutoff=cutoff, sharpness=sharpness,
    )  # fmt: skip
    state, assessment = impurity.solve(real("bias", bias))
    assessment.warn()
    return state


@dataclass(frozen=True, kw_only=True)
class Impurity(SteadyModel):
    level: float
    cutoff: float
    sharpness: float

    def __post_init__(self) -> None:
        super().__post_init__()
        real("level", self.level)
        positive("cutoff", self.cutoff)
        positive("sharpness", self.sharpness)

    def solve(self, bias: float) -> tuple[SteadyState, Assessment]:
        left, right = self._lead(bias / 2), self._lead(-bias / 2)
        leads = left + right
        bare, bare_assessment = self._dyson(self.level, leads)
        sigma = self.correlation(bare, f"at bias {bias:g}")
        G, assessment = self._dyson(self.level + self.mean_field(bare), leads + sigma)
        current, current_right = _inflow(left, G), -_inflow(right, G)
        state = self.state(G, sigma, bare, current=current, current_right=current_right)
        assessment = assessment.worst(bare_assessment).at_temperature(self.beta)
        return state, self._with_room_for_leads(assessment)

    @cached_property
    def _band(self) -> Box:
        return Box(self.cutoff, sharpness=self.sharpness, height=1 / np.pi)

    def _lead(self, fermi_level: float) -> SteadyFunction:
        return equilibrium(self.grid, self._band, beta=self.beta, mu=fermi_level, check=False)

    def _dyson(self, level: Any, sigma: SteadyFunction) -> tuple[SteadyFunction, Assessment]:
        bath = self.surroundings if self.surroundings.distributions else None
        G = dyson(level, sigma, mu=self.mu, bath=bath, check=False)
        return G, assess(G, sigma, reach=largest(level - self.mu), bath=bath)

    def _with_room_for_leads(self, assessment: Assessment) -> Assessment:
        """A grid that cuts off the leads cannot tell how wide they are, but we know."""
        if not assessment.halvings:
            return assessment
        edge = self.cutoff + 10 / self.sharpness
        needed = halvings_to_reach(self.grid, 2 * edge if self.U else edge)
        return replace(assessment, halvings=max(assessment.halvings, needed))


def _inflow(lead: SteadyFunction, G: SteadyFunction) -> float:
    """The current from a lead into the impurity, for both spins."""
    return float(4 * convolution_density_matrix(lead, G)[0, 0].imag)


def check(config: Config) -> Impurity:
    """Refuse what `run` would refuse, without any work."""
    leads = {"cutoff": config.leads.cutoff, "sharpness": config.leads.sharpness}
    return Impurity(**output.model_arguments(config), level=config.model.level, **leads)


def run(
    config: Config, directory: PathLike, *, walltime: float | None = None, force: bool = False
) -> None:
    """The task "anderson": each rank solves its share of the biases.

    A bias takes milliseconds, so there is no checkpoint and `walltime` has nothing to stop.
    """
    impurity, biases, started = check(config), config.leads.bias, time.perf_counter()
    with RunDirectory.create(directory, task="anderson", input=config.to_json(), force=force) as d:
        with world().together():
            mine = [_solve_for_file(impurity, biases[i]) for i in world().share(len(biases))]
        solved = [entry for part in world().gather(mine) for entry in part]  # on rank 0 alone
        rows = [row for row, _ in solved]
        worst = world().on_root(lambda: reduce(Assessment.worst, [found for _, found in solved]))
        content = {path: np.array([row[path] for row in rows]) for row in rows[:1] for path in row}
        output.write_results(d, impurity.grid, content, worst)
        d.say(_table(rows))
        d.say(f"finished in {format_duration(time.perf_counter() - started)}")
        output.report_accuracy(d, worst)


def _solve_for_file(impurity: Impurity, bias: float) -> tuple[dict[str, Any], Assessment]:
    state, assessment = impurity.solve(bias)
    transport = {
        "observables/bias": bias,
        "observables/current": state.current,
        "observables/current_right": state.current_right,
    }
    return output.datasets(state, assessment) | transport, assessment


def _table(rows: list[dict[str, Any]]) -> str:
    columns = ("bias", "current", "density", "interaction_energy")
    lines = ["".join(f"{name:>20}" for name in columns)]
    lines += ["".join(f"{row[f'observables/{name}']:>20.12g}" for name in columns) for row in rows]
    return "\n".join(lines)
