"""Second Born with a self-energy for each momentum: time, growth, two ranks and many.

Every figure for more than two ranks is a model, as in `scaling`.
"""

import re
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hpcnegf as negf
from benchmarks.figures import Figure
from benchmarks.jobs import Usage, run_input
from benchmarks.machine import matvec
from hpcnegf.dynamics.probes.momenta import Resolved
from hpcnegf.dynamics.probes.observables import Observables, Occupations
from hpcnegf.dynamics.probes.trust import Trust
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.greens.zone import TRANSFORMS, TRANSPOSES
from hpcnegf.inputs.tasks import load_input, task_module
from hpcnegf.parallel import threads, world
from hpcnegf.runs.estimates.model import Cost, TimeModel

INPUT = """\
task = "propagate"
lattice = { kind = "square", points = 8 }
model = { momentum_dependent = true, U = 2.0, beta = 5.0, mu = -0.6, hartree = false }
field = { shape = "gaussian", amplitude = 0.6, frequency = 3.0, center = 3.0, width = 0.7 }
time = { end = 20.0, accuracy = 2e-5 }
"""
LONG = ["time.end=100.0", "time.accuracy=1e-4", "time.memory_time=16.0"]
H_NESSI = 2.1e6
"""Matvecs of size 401 that H-NESSi 1.0.0 takes for this input."""
RANKS = (16, 64, 256, 1024, 4096)


class Job:
    def __init__(self, directory: Path) -> None:
        self.input, self._output = directory / "square.toml", directory / "run"
        self.input.write_text(INPUT)

    def run(self, *overrides: str, ranks: int = 1) -> Usage:
        return run_input(self.input, overrides, self._output, ranks)

    def results(self, *names: str) -> list[np.ndarray]:
        return [np.array(negf.Results(self._output)[name]) for name in names]

    def logged(self, *parts: str) -> float:
        """The seconds that the last run has given for these parts of itself."""
        log = (self._output / "run.log").read_text().rpartition("Time:")[2]
        found = (re.search(rf"{part} (?:(\d+) min )?([\d.]+) s", log) for part in parts)
        return sum(60 * int(match[1] or 0) + float(match[2]) for match in found)

    @property
    def solving(self) -> float:
        """Without the start of the program, the output and the checkpoints."""
        return self.logged("initial state", "steps")

    def share_of_transforms(self) -> Figure:
        share = 100 * self.logged(TRANSPOSES, TRANSFORMS) / self.solving
        return Figure("  transposes and FFTs", share, "% of solving", at_most=33.3)


def measure(quick: bool) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        job = Job(Path(name))
        yield from small(job)
        yield from growth(job, (8, 16, 32) if quick else (8, 16, 32, 64))
        yield from two_ranks(job, 24 if quick else 64)
        yield from many_ranks(job, 16 if quick else 32)


def small(job: Job) -> Iterator[Figure]:
    compared = "occupation", "total_energy", "interaction_energy", "current"
    job.run("time.accuracy=1e-8")
    exact, before = job.results(*compared), matvec(400)
    usage = min((job.run() for _ in range(3)), key=lambda usage: usage.seconds)
    matvecs = 2 * usage.seconds / (before + matvec(400))
    error = max(abs(a - b).max() for a, b in zip(job.results(*compared), exact, strict=True))
    yield Figure("8×8 to t = 20, the whole command", usage.seconds, "s")
    yield Figure("  in matvecs of size 401", matvecs, "matvecs", at_most=105_000)
    yield Figure("  against H-NESSi", H_NESSI / matvecs, "times", at_least=20)
    yield Figure("  its largest error", error, "", at_most=2e-5)
    yield Figure("  peak memory", usage.peak_bytes / 1e6, "MB")
    yield job.share_of_transforms()


def growth(job: Job, sides: tuple[int, ...]) -> Iterator[Figure]:
    costs = []
    for side in sides:
        job.run(f"lattice.points={side}", "time.end=10.0")
        costs.append(job.solving / (side**2 * np.log2(side**2)))
        yield Figure(f"{side}×{side} to t = 10, solving", job.solving, "s")
        yield Figure("  over Nk log₂Nk, against the first", costs[-1] / costs[0], "", at_most=1)
        yield job.share_of_transforms()


def two_ranks(job: Job, side: int) -> Iterator[Figure]:
    usages, solving = {}, {}
    for ranks in (1, 2):
        usages[ranks] = usage = job.run(f"lattice.points={side}", *LONG, ranks=ranks)
        solving[ranks] = job.solving
        yield Figure(f"{side}×{side} to t = 100 on {ranks}, the whole command", usage.seconds, "s")
        yield Figure("  peak memory of a rank", usage.peak_bytes / 1e9, "GB")
        yield job.share_of_transforms()
    speed = 100 * usages[1].seconds / (2 * usages[2].seconds)
    yield Figure("  of twice one rank's speed", speed, "%", at_least=85)
    yield Figure("  the same for the solving alone", 50 * solving[1] / solving[2], "%")


def many_ranks(job: Job, side: int) -> Iterator[Figure]:
    model = _measured_model(job, side)
    yield Figure("A pass: on every rank", 1e3 * model.step.serial, "ms")
    yield Figure("  for each G_k", 1e3 * model.step.each_point, "ms")
    yield Figure("  all-to-alls", model.transposes, "")
    yield Figure("  their data for each G_k", model.transposed_bytes / 1e3, "kB")
    yield Figure("  allreduces", model.messages, "")
    for side in (64, 256):
        points = side * (side // 2 + 1)
        for ranks in RANKS:
            efficiency = model.seconds(points, 1) / (ranks * model.seconds(points, ranks))
            yield Figure(f"Model: {side}×{side} on {ranks} ranks", 100 * efficiency, "% efficiency")
        fastest = min(2 ** np.arange(16), key=lambda ranks: model.seconds(points, ranks))
        yield Figure("  fastest on", fastest, "ranks")


def _measured_model(job: Job, side: int) -> TimeModel:
    """A straight line through the mean costs of a pass, with few and with many G_k."""
    (few, least, *_), (many, seconds, passes, *counted) = (_passes(job, n) for n in (2, side))
    each = (seconds - least) / (many - few)
    messages, sent, *traffic = counted
    cost = Cost(least - few * each, each)
    return TimeModel(Cost(0, 0), cost, passes, 1, messages, sent / messages, *traffic)


def _passes(job: Job, side: int) -> list[float]:
    """The G_k, the seconds of a pass, the passes, and what a pass sends."""
    config = load_input(job.input, [f"lattice.points={side}", *LONG])
    propagation, plan = task_module(config).check(config)
    propagator = Propagator(propagation.problem, plan.course)
    probes = Observables(1), Trust(1), Occupations(1), Resolved(1, None)

    def counters() -> np.ndarray:
        ranks, traffic = world(), propagator.scheme.zone.traffic
        return np.array([time.process_time(), ranks.messages, ranks.bytes_sent, *traffic])

    with threads.serial_libraries():
        propagator.begin()
        for probe in probes:
            probe.attach(propagator)
        before, first = counters(), propagator.passes_made
        for n in range(plan.last + 1):
            while n > propagator.reached:
                propagator.advance()
                for probe in probes:
                    probe.follow()
            for probe in probes:
                probe.sample(n)
    passes = propagator.passes_made - first
    seconds, *counted = (counters() - before) / passes
    return [propagation.problem.lattice.count, seconds, passes, *counted]
