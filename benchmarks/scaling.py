"""Beyond this machine: the parts of a step, the scaling that they imply, and how good `check` is.

The parts are measured. Every figure for more than two ranks is a model, with the network that
`hpcnegf.runs.estimates.model` assumes.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import hpcnegf as negf
from benchmarks.figures import Figure
from benchmarks.jobs import EXAMPLES, run_example
from hpcnegf.dynamics.course import Course
from hpcnegf.dynamics.probes.trust import Trust
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.parallel import threads, world
from hpcnegf.runs.estimates.model import Cost, TimeModel
from hpcnegf.runs.estimates.sizes import footprint
from hpcnegf.runs.plan import Plan

MEMORY, TIMED_STEPS = 200, 40
RANKS = (64, 512, 4096)

CHECKED = {
    "bethe-ksum": ("bethe-ksum", []),
    "steady-ipt at size 2^17": ("steady-ipt", [f"grid.size={2**17}"]),
    "anderson at size 2^18": ("anderson", [f"grid.size={2**18}"]),
    "pump-probe": ("pump-probe", []),
    "paper-quench, 3000 steps": ("paper-quench", ["time.steps=3000"]),
    "driven-chain with IPT": ("driven-chain", ["model.self_energy=ipt"]),
    "chain of 2000 points": ("driven-chain", ["lattice.points=2000", "time.steps=220"]),
}

# In a process of its own, because the estimate includes the start of the program.
FORECAST = """
import json, sys
from hpcnegf.analysis.forecast import forecast
from hpcnegf.inputs.tasks import load_input
found = forecast(load_input(sys.argv[1], sys.argv[2:]), ranks=1)
print(json.dumps([found.memory, found.seconds, found.need.checkpoint]))
"""


def measure(quick: bool) -> list[Figure]:
    compared = [f for case in list(CHECKED)[: 2 if quick else None] for f in _compare(case)]
    model = _measured_step(32 if quick else 256)
    return [*_parts(model), *_scaling(model), *compared]


def _problem(points: int) -> Problem:
    return Problem(negf.Lattice.bethe(points), U=1.5, U_initial=0, beta=5, h=0.04, memory=MEMORY)


def _measured_step(points: int) -> TimeModel:
    """A straight line through the costs of a window step with few and with many G_k."""
    few, many = _step(8), _step(points)
    each = (many["seconds"] - few["seconds"]) / (points - 8)
    step, messages = Cost(few["seconds"] - 8 * each, each), many["messages"]
    return TimeModel(Cost(0, 0), step, 1, many["passes"], messages, many["bytes"] / messages)


def _step(points: int) -> dict[str, float]:
    propagator, trust = Propagator(_problem(points), Course(MEMORY + TIMED_STEPS)), Trust()

    def counters() -> list[float]:
        return [time.process_time(), propagator.passes_made, world().messages, world().bytes_sent]

    readings = []
    with threads.serial_libraries():
        propagator.begin()
        trust.attach(propagator)
        for step in range(MEMORY + TIMED_STEPS + 1):
            if step > propagator.reached:
                propagator.advance()
            trust.sample(step)
            readings.append(counters())
    per_step = np.diff(readings[MEMORY:], axis=0).mean(axis=0)
    return dict(zip(("seconds", "passes", "messages", "bytes"), per_step, strict=True))


def _parts(model: TimeModel) -> list[Figure]:
    name = f"Window step at memory {MEMORY}"
    return [
        Figure(f"{name}: on every rank", 1e6 * model.step.serial, "µs"),
        Figure(f"{name}: for each G_k", 1e6 * model.step.each_point, "µs"),
        Figure(f"{name}: passes", model.passes, ""),
        Figure(f"{name}: messages", model.messages, "allreduces"),
        Figure(f"{name}: size of a message", model.message_bytes / 1e3, "kB"),
    ]


def _scaling(model: TimeModel) -> list[Figure]:
    figures = []
    for ranks in RANKS:
        for points in 10**4, 10**6:
            strong = model.seconds(points, 1) / (ranks * model.seconds(points, ranks))
            name = f"Model, strong scaling: {points} G_k on {ranks} ranks"
            figures.append(Figure(name, 100 * strong, "% efficiency"))
        weak = model.seconds(244, 1) / model.seconds(244 * ranks, ranks)
        name = f"Model, weak scaling: 244 G_k on each of {ranks} ranks"
        figures.append(Figure(name, 100 * weak, "% efficiency"))
    need = footprint(_problem(10**6), Plan(10_000)).of_rank(4096)
    return [*figures, Figure("Model: memory a rank, 10^6 G_k on 4096 ranks", need / 1e6, "MB")]


def _compare(case: str) -> list[Figure]:
    example, overrides = CHECKED[case]
    command = [sys.executable, "-c", FORECAST, EXAMPLES / f"{example}.toml", *overrides]
    one_thread = os.environ | {"HPCNEGF_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    memory, seconds, checkpoint = json.loads(subprocess.check_output(command, env=one_thread))
    with tempfile.TemporaryDirectory() as directory:
        usage = run_example(example, overrides, Path(directory))
        written = sum(path.stat().st_size for path in Path(directory).glob("checkpoint.h5"))
    factor = max(seconds / usage.cpu_seconds, usage.cpu_seconds / seconds)
    name = f"`check` on {case}"
    figures = [
        Figure(f"{name}: memory off by", 100 * abs(memory / usage.peak_bytes - 1), "%", at_most=20),
        Figure(f"{name}: time off by", factor, "times", at_most=2),
    ]
    if written:
        figures.append(
            Figure(f"{name}: checkpoint off by", 100 * abs(checkpoint / written - 1), "%")
        )
    return figures


if __name__ == "__main__":
    print(*measure(quick=False), sep="\n")
