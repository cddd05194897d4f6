"""What a propagation needs of a way to step in time.

A scheme holds the functions, and covers time by *stretches*. A stretch has one or several *steps*,
which are solved together. A step is whatever the scheme's functions take as an index. If it stands
for several times, its slices and values have an axis of times, after that of a batch.

Results are asked for at the *outputs* n = 0, 1, …, whose times are n·interval. All ranks call each
method together, and every decision rests on values that all of them have.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, dagger
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.convolution import convolution_density_matrix
from hpcnegf.greens.grid import ContourGrid, Step, axis_of, timeline_of
from hpcnegf.greens.record import Decay, Record
from hpcnegf.greens.slice import Parts, Slice
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import TwoTimeFunction
from hpcnegf.numerics.lehmann_axis import LehmannAxis
from hpcnegf.parallel import world

Measure = Callable[[Step], dict[str, Any]]
"""Values by name at a step. If that has several times, they are along the first axis."""


class Stretch(ABC):
    """The piece of time that is being solved. Its `str` names it in a message."""

    steps: Sequence[Step]
    """In order. Solving an equation at the last one solves it at all."""
    slices: list[Slice]
    """The present local G at each step, from `guess` on."""
    is_first: bool = False
    """Whether it follows on the thermal state."""

    @abstractmethod
    def guess(self, solve: Callable[[], None], with_sigma: bool) -> None:
        """Store a first G, and Σ if asked. `solve` finds G from the Σ that is stored."""

    def follow(self, time_local: Callable[[Slice], Array]) -> None:  # noqa: B027
        """Learn of a term that may depend on `G.time` in any way, for a slice at a single time."""

    @abstractmethod
    def has_converged(self) -> bool:
        """Judge the pass just made. If there is no hope, raise a ConvergenceError with advice."""

    @abstractmethod
    def close(self) -> bool:
        """Move on; or reject the stretch, so that `Scheme.open` offers a shorter one."""


class Points(ABC):
    """This rank's G_k. They are either solved in every pass, or only follow once Σ is known."""

    function: TwoTimeFunction
    """The batch. It is up to date after `catch_up`."""

    @property
    def state(self) -> Any:
        """What a checkpoint saves."""
        return self.function

    @abstractmethod
    def solve(self, steps: Sequence[Step], mu: float) -> None:
        """At the steps of a stretch, or at [MATSUBARA]."""

    @abstractmethod
    def partial_sums(self, step: Step) -> Parts:
        """This rank's share of Σ_k w_k G_k, in parts [part, ...] that ranks add up apart."""

    @abstractmethod
    def follow(self, steps: Sequence[Step], mu: float) -> None:
        """As `solve`, but it may be put off."""

    @property
    def behind(self) -> int:
        """How many outputs have been put off."""
        return 0

    def catch_up(self) -> None:  # noqa: B027
        """Solve what `follow` has put off."""

    @property
    @abstractmethod
    def newest(self) -> Step:
        """The last step that is solved."""

    @abstractmethod
    def density_matrices(self, step: Step) -> Array:
        """[k, ..., d, d]."""

    def collisions(self, kernel: TwoTimeFunction, step: Step) -> Array:
        """[k, ..., d, d]: ρ of kernel∗G_k."""
        return convolution_density_matrix(kernel, self.function, step)

    @abstractmethod
    def probed_lesser(self, n: int, envelope: Array, W: Array | None = None) -> Array:
        """[k, lag]: Σ_t S(t) S(t − lag) tr W G_k^<(t, t − lag), for S up to n.

        The times and the lags are `lag_step` apart. W is real and symmetric, and by default 1.
        """

    def probed_retarded(self, n: int, envelope: Array, W: Array) -> Array:
        """The same of G_k^R. Only points with a history have it."""
        raise NotImplementedError

    def probed_spectra(
        self, n: int, envelope: Array, step: float, omega: Array, some: slice
    ) -> Array:
        """[k, ω, d, d] of some points: −i Σ S(t) S(t′) e^{iω(t − t′)} G_k^<(t, t′)."""
        by_lag = -1j * self.probed_matrices(n, envelope, some)
        count, lags, d, _ = by_lag.shape
        phases = np.exp(1j * step * np.outer(omega, np.arange(lags)))
        phases[:, 0] /= 2
        half = (phases @ by_lag.reshape(count, lags, d * d)).reshape(count, len(omega), d, d)
        return half + dagger(half)

    def probed_matrices(self, n: int, envelope: Array, some: slice) -> Array:
        """[k, lag, d, d]: as `probed_lesser`, without the trace."""
        d = self.function.size
        entries = [
            self.probed_lesser(n, envelope, W)[some] for W in np.eye(d * d).reshape(-1, d, d)
        ]
        return np.stack(entries, axis=-1).reshape(-1, len(envelope), d, d)


class Sources(ABC):
    """What puts energy or particles in: U(t), heat, inflow, other parameters, and last the band."""

    pair_count = 3
    """The sources before the band."""
    has_moving_band: bool
    pairs_hold_the_band: bool

    @abstractmethod
    def pairs(self, step: Step) -> Array:
        """[..., f or x, pair], for ∫ f dx: `pair_count` sources, then each component of A."""

    @abstractmethod
    def band(self, step: Step) -> tuple[Array, Array]:
        """ρ_k transposed and H_k, as [k, ..., d, d]: the work is the sum over k of ∫ tr ρ dH."""

    @abstractmethod
    def sum_over_k(self, values: Array) -> Array:
        """Of values[k, :], for both spins."""


class Integrals(ABC):
    """What the sources have put in."""

    def cover(self) -> None:  # noqa: B027
        """Call it after every stretch, and after `load`."""

    @abstractmethod
    def up_to(self, n: int) -> Array:
        """From t = 0. Call it for every n."""

    @abstractmethod
    def predicted(self, pair: int, step: Step) -> Any:
        """f at a new step, from its past; None if that is too short."""

    @abstractmethod
    def is_accurate(self, n: int) -> bool:
        """Whether the integrals up to n have the scheme's full order."""

    @abstractmethod
    def save(self, writer: Writer, name: str) -> None: ...

    @abstractmethod
    def load(self, reader: Reader, name: str) -> None: ...


@dataclass(frozen=True)
class Kernel:
    """A function that has to decay within the memory."""

    name: str
    function: TwoTimeFunction
    is_self_energy: bool


@dataclass(frozen=True)
class Setting:
    """What a `Judge` has to know of the model."""

    kernels: Sequence[Kernel]
    energy_scale: float
    drift_limit: float
    """The error of an occupation from which a result is doubtful."""
    has_k_grid: bool
    may_jump: bool
    """Whether U(t) is a function of the user's."""
    is_conserving: bool


class Judge(ABC):
    """The scheme's own account of its errors, and its advice."""

    @abstractmethod
    def watch(self, n: int, excess: float) -> None:
        """Call it for every n. By now, energy or density have drifted by `excess` limits."""

    @abstractmethod
    def row(self) -> dict[str, Any]:
        """Values to record under `trust/`."""

    @abstractmethod
    def constants(self) -> dict[str, Any]:
        """Datasets under `trust/` that are written once."""

    @abstractmethod
    def summary(self) -> str: ...

    @abstractmethod
    def warnings(self, drift: str, excess: float) -> list[str]:
        """`drift` words what is not conserved, if anything, at `excess` times its limit."""

    @abstractmethod
    def save(self, writer: Writer) -> None: ...

    @abstractmethod
    def load(self, reader: Reader) -> None: ...


class Past(ABC):
    """The record of another propagation, as the times before t = 0. Not collective."""

    @abstractmethod
    def edge(self, names: Sequence[str]) -> tuple[str, float]:
        """How much it holds, in words, and if we need more, what is left of these there."""

    @abstractmethod
    def interaction(self) -> Array:
        """U at the ages 1, 2, … of `Scheme.age`."""

    @abstractmethod
    def fill(self, function: TwoTimeFunction, file: Any, name: str, indices: Array) -> None:
        """From the open HDF5 file. `indices` picks a stored function for each of a batch."""

    @abstractmethod
    def fill_time_function(self, function: TimeFunction, name: str) -> None: ...


class Scheme(ABC):
    """Making one is cheap. It has a grid and functions from `reset` or `load` on."""

    interval: float
    lag_step: float
    """A whole fraction of it, at which functions are smooth enough for a Fourier integral."""
    memory: int | None
    """How many outputs back the user has cut the history off, if at all."""
    follows_jumps: bool
    """Whether U or A may jump at the end of a past, with no loss of order."""

    grid: ContourGrid
    G: TwoTimeFunction
    sigma: TwoTimeFunction
    mean_field: TimeFunction

    @property
    @abstractmethod
    def reached(self) -> int:
        """The last output that is solved, or −1."""

    def time(self, n: int) -> float:
        """n·interval, but for a last output that comes early."""
        return n * self.interval

    # Before any work

    @abstractmethod
    def describe(self) -> str:
        """Its settings, in a few words."""

    @abstractmethod
    def name_output(self, n: int) -> str:
        """As users of this scheme know it."""

    @abstractmethod
    def spell(self, option: str, outputs: int) -> str:
        """The setting for so many outputs, in place of "steps" or of "memory"."""

    @abstractmethod
    def check(self, rates: Mapping[str, float]) -> None:
        """Refuse, or warn of, settings that cannot follow these frequencies, named by cause."""

    @abstractmethod
    def cost(self, n: int) -> float:
        """A measure of the work up to an output."""

    @abstractmethod
    def checkpoint_size(self, n: int) -> float:
        """A positive measure that grows as a checkpoint does."""

    def has_to_compile(self) -> bool:
        """Not collective."""
        return False

    def load_kernels(self) -> None:  # noqa: B027
        """Get compiled code ready, if there is any."""

    # Functions

    def reset(self, cutoff: float, nodes: Array | None = None, has_past: bool = False) -> None:
        """Begin anew, on a grid with this cut-off of the imaginary axis."""
        self.grid = self.new_grid(cutoff)
        if isinstance(axis := axis_of(self.grid), LehmannAxis):
            agreed = world().broadcast(axis.first_half) if nodes is None else nodes
            timeline_of(self.grid).use_nodes(agreed)
        self.allocate(has_past)

    @abstractmethod
    def new_grid(self, cutoff: float) -> ContourGrid: ...

    @abstractmethod
    def allocate(self, has_past: bool) -> None:
        """Forget all functions, and make G, Σ and the mean field."""

    @abstractmethod
    def new_function(self, size: int, statistics: int) -> TwoTimeFunction: ...

    @abstractmethod
    def new_time_function(self, size: int) -> TimeFunction:
        """Zero until it is assigned. It reaches as far back as the two-time functions."""

    @abstractmethod
    def new_points(
        self, count: int, H: TimeFunction, kernel: TwoTimeFunction, weights: Array | None
    ) -> Points:
        """Without `weights` they are never summed."""

    def new_followers(self, count: int, H: TimeFunction, kernel: TwoTimeFunction) -> Points:
        """Further G_k, which are never summed and have no say in the memory."""
        return self.new_points(count, H, kernel, None)

    # Stepping

    @abstractmethod
    def open(self) -> Stretch:
        """The next stretch of time."""

    @abstractmethod
    def require_bounded(self, size: float) -> None:
        """Raise a ConvergenceError with advice if an entry of a G_k this large is divergence."""

    # Output, at the outputs that the last stretch has reached

    @abstractmethod
    def values_at(self, n: int, measure: Measure) -> dict[str, Any]: ...

    @abstractmethod
    def slice_at(self, function: TwoTimeFunction, n: Step, finely: bool = False) -> Slice:
        """With lags that are an interval apart, or `lag_step`; or the Matsubara component."""

    @abstractmethod
    def history(self, function: TimeFunction) -> Array:
        """[age, d, d] at `reached` and at the earlier times that it holds, for its `Record`."""

    @abstractmethod
    def new_integrals(self, sources: Sources) -> Integrals: ...

    @abstractmethod
    def new_judge(self, setting: Setting) -> Judge: ...

    # Starting with a past, in place of the thermal state

    def check_past(self, source: str) -> None:  # noqa: B027
        """Refuse settings with which no run can start from another."""

    @abstractmethod
    def open_past(self, origin: Record | Decay) -> Sequence[Step]:
        """Make room for the times up to 0 in all functions. Return the steps that can be set."""

    def close_past(self) -> None:  # noqa: B027
        """All functions are filled."""

    @abstractmethod
    def age(self, time: float) -> int:
        """The place of a time before 0 among those that the scheme holds, from 1 for the newest."""

    @abstractmethod
    def past_lags(self) -> tuple[Any, int]:
        """A grid with a step `h`, and the number of its lags that `fill_past` needs."""

    @abstractmethod
    def fill_past(self, function: TwoTimeFunction, values: Slice) -> None:
        """With values that depend on t − t′ alone, on `past_lags`."""

    @abstractmethod
    def repeat_newest(self, function: TwoTimeFunction) -> None:
        """Fill the past of such a function from its newest step."""

    @abstractmethod
    def hold_past(self, function: TimeFunction, value: Array) -> None:
        """Fill it with a constant."""

    @abstractmethod
    def past_in(self, record: Record) -> Past: ...

    # Checkpoints. The functions are saved by their owners, through their stores.

    def save(self, writer: Writer) -> None:
        writer.put("step", self.reached)
        writer.put("cutoff", self.grid.cutoff)
        if isinstance(axis := axis_of(self.grid), LehmannAxis):
            writer.put("lehmann_nodes", axis.first_half)

    @abstractmethod
    def load(self, reader: Reader) -> None:
        """Call `reset_as_stored`, and go to where the stored run was."""

    def reset_as_stored(self, reader: Reader, has_past: bool) -> None:
        nodes = reader.get("lehmann_nodes") if "lehmann_nodes" in reader else None
        self.reset(float(reader.get("cutoff")), nodes, has_past)
